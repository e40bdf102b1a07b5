"""What a worker makes of a chunk: its results, as nearly written as they can be, and how its rows went."""

import io
import os
import secrets
import time
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.atomic import naming, start_flushing
from jaxprice.runs.stream import Chunk
from jaxprice.tables.finding.excerpts import Excerpt
from jaxprice.writing.writers import encoded, format_writer


@dataclass
class Tally:
    """How the rows went, and the first that failed: its number from 1, and its message."""

    rows: int = 0
    failed: Counter[str] = field(default_factory=Counter)
    first: tuple[int, str] | None = None

    @classmethod
    def of(cls, table: pa.Table) -> "Tally":
        tally = cls(len(table))
        if "status" in table.column_names and pc.any(failed := pc.not_equal(table["status"], "ok")).as_py():
            counts = table["status"].filter(failed).value_counts().to_pylist()
            row = pc.index(failed, True).as_py()
            tally.failed.update({count["values"]: count["counts"] for count in counts})
            tally.first = row + 1, table["message"][row].as_py()
        return tally

    def add(self, later: "Tally") -> None:
        if later.first and not self.first:
            self.first = self.rows + later.first[0], later.first[1]
        self.rows += later.rows
        self.failed.update(later.failed)


class Draft(NamedTuple):
    """A part's file, which is whole and on the disk but does not have its name yet."""

    path: Path
    crc32: int

    @classmethod
    def of(cls, contents: bytes | memoryview, drafts: Path) -> "Draft":
        path = drafts / secrets.token_hex(8)
        with naming(drafts.parent, path), path.open("xb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
            start_flushing(file)
        return cls(path, zlib.crc32(contents))


class FinishedPart(NamedTuple):
    number: int
    contents: Any
    """For a folder, a `Draft` or the bytes of one. For a file, what its writer takes."""
    tally: Tally
    watched: pa.Table
    seconds: float


class UnseenError(Exception):
    """A worker does not have the command's files."""


@dataclass(frozen=True)
class PartMaker:
    """The job of a run. An excerpt gives a part for each of its chunks, and any other input one."""

    compute: Callable[[Any], pa.Table]
    watched: tuple[str, ...]
    """The columns that the command wants to see."""
    format: str | None
    drafts: Path | None
    """Where parts wait for their names, if the output is a folder."""

    def __call__(self, chunk: Chunk) -> list[FinishedPart]:
        unread, seen = isinstance(chunk.input, Excerpt), self.drafts and os.access(self.drafts, os.W_OK)
        if unread and not (seen and chunk.input.is_visible()):
            raise UnseenError
        parts = []
        for number, input_ in enumerate(chunk.input if unread else [chunk.input], chunk.number):
            start, table = time.monotonic(), self.compute(input_)
            contents = self._contents(table, bool(seen))
            seconds = time.monotonic() - start
            parts.append(FinishedPart(number, contents, Tally.of(table), table.select(self.watched), seconds))
        return parts

    def _contents(self, table: pa.Table, seen: bool) -> Any:
        if self.drafts is None or self.format is None:
            return encoded(table, self.format)
        with format_writer(file := io.BytesIO(), self.format) as write:
            write(table)
        return Draft.of(file.getbuffer(), self.drafts) if seen else file.getvalue()
