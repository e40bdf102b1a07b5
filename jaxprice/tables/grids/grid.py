"""The cells of a file, before it is known where its table starts."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from jaxprice.messages import InputError

MAX_COLUMNS = 1000
MAX_TITLE_LINES = 100


class Piece(NamedTuple):
    """Some rows of a file, and the share of the file that ends with them.

    The columns are named by position, since a header may repeat a name. One more column follows
    them: it is null, except where a row is so malformed that it says why.
    """

    table: pa.Table
    done: float


class Stamp(NamedTuple):
    """A file as it is now. Another process can tell whether it sees the same one."""

    path: Path
    size: int
    changed: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        found = path.stat()
        return cls(path.absolute(), found.st_size, found.st_mtime_ns)

    def holds(self) -> bool:
        return os.access(self.path, os.R_OK) and Stamp.of(self.path) == self


class RowGroup(NamedTuple):
    """Rows that can be read without those before them, by any process that sees their file."""

    rows: int
    file: Stamp
    number: int
    read: Callable[[list[int]], Iterator[pa.Table]]
    """Gives the file's groups of those numbers, as the tables of pieces. It can be pickled."""


class Rows(NamedTuple):
    """A header, and what is below it. That can be read any number of times, in bounded memory."""

    header: list[str]
    types: list[pa.DataType]
    pieces: Callable[[], Iterator[Piece]]
    percentages: tuple[int, ...] = ()
    """Columns of numbers that come as text, to keep their percent signs."""
    row_groups: Sequence[RowGroup] = ()
    """The same rows as the pieces have, if the file is so divided."""

    @classmethod
    def of(cls, header: list[str], table: pa.Table) -> "Rows":
        return cls(header, table.schema.types[:-1], lambda: iter([Piece(table, 1.0)]))


@dataclass
class CellGrid:
    """A text file has one for each delimiter that it might use, and a workbook one for each sheet."""

    name: str
    head: list[list[str]]
    """The first lines."""
    below: Callable[[int], Rows]
    """With that line as the header."""
    lines: Callable[[], Iterable[list[str]]] | None = None
    """All of them. A file that states its columns has only a header and rows."""
    delimiter: str | None = None
    """Only a text file has one, and all its columns are text."""
    sheet: str | None = None
    files: list[Path] = field(default_factory=list)
    warnings: set[str] = field(default_factory=set)

    @classmethod
    def of_columns(cls, name: str, rows: Rows) -> "CellGrid":
        if not rows.header:
            raise InputError(f"{name} has no columns.")
        return cls(name, [rows.header], lambda _: rows)


def positional(columns: Sequence[pa.Array], faults: pa.Array | None = None) -> pa.Table:
    """The table of a `Piece`."""
    arrays = [*columns, pa.nulls(len(columns[0]), pa.string()) if faults is None else faults]
    return pa.Table.from_arrays(arrays, names=[str(i) for i in range(len(arrays))])


def fitted(cells: list[str], width: int, delimiter: str) -> list[str]:
    """A row of that width, and a fault if it had another: its cells may have slipped."""
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    if len(cells) == width:
        return [*cells, ""]
    padded = cells + [""] * (width - len(cells))
    fault = f"the header has {width} cells and this row has {len(cells)}"
    return [*padded[: width - 1], delimiter.join(padded[width - 1 :]), fault]


def text_table(rows: Sequence[Sequence[str]], width: int) -> pa.Table:
    """That of a `Piece`, from rows that end with their faults."""
    columns = [pa.array([row[i] or None for row in rows], pa.string()) for i in range(width + 1)]
    return positional(columns[:-1], columns[-1])


def check_width(name: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width:,} columns, and the limit is {MAX_COLUMNS:,}.")
