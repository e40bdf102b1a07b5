"""What every kind of input file offers, and how a header is told from the lines above it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from jaxprice.messages import InputError

MAX_COLUMNS = 1000
MAX_TITLE_LINES = 100
NO_CONTRACT = "no contract"
"""As a row's fault: it is a title, a total or the like. It keeps its place, so that chunks keep theirs."""

Recognise = Callable[[str], str | None]
"""Gives the field that a column's name stands for, if any."""


class Piece(NamedTuple):
    """Some rows of a file, and the share of the file that ends with them.

    The columns are named by position, since a header may repeat a name. One more column follows
    them: it is null, except where a row is so malformed that it says why.
    """

    table: pa.Table
    done: float


@dataclass
class Source:
    """A table on disk that can be read from its start any number of times, in bounded memory."""

    name: str
    files: list[Path]
    header: list[str]
    types: list[pa.DataType]
    pieces: Callable[[], Iterator[Piece]]
    title: str = ""  # Whatever stands above the header.
    delimiter: str | None = None  # Only text files have one, and all their columns are text.
    warnings: set[str] = field(default_factory=set)
    percentages: tuple[int, ...] = ()  # Columns of numbers that come as text, to keep their percent signs.
    copies: object = None  # Keeps any temporary files alive.

    def empty(self) -> pa.Table:
        return positional([pa.nulls(0, type_) for type_ in self.types])

    def chunks(self, rows: int, max_bytes: int = 1 << 28) -> Iterator[Piece]:
        """The table in pieces of `rows` rows, or fewer if they are very wide. At least one."""
        held, any_yet, start = self.empty(), False, 0.0
        for table, done in self.pieces():
            held = pa.concat_tables([held, table]) if len(held) else table
            while len(held) >= rows or held.nbytes > max_bytes:
                chunk, held, any_yet = held.slice(0, rows), held.slice(rows), True
                yield Piece(chunk, done - (done - start) * len(held) / max(len(table), 1))
            start = done
        if len(held) or not any_yet:
            yield Piece(held, 1.0)


def positional(columns: Sequence[pa.Array], faults: pa.Array | None = None) -> pa.Table:
    """The table of a `Piece`."""
    arrays = [*columns, pa.nulls(len(columns[0]), pa.string()) if faults is None else faults]
    return pa.Table.from_arrays(arrays, names=[str(i) for i in range(len(arrays))])


def header_score(cells: Sequence[str], recognise: Recognise) -> int:
    """How many different fields a line names. The line with the most is the header."""
    return len({recognise(cell) for cell in cells[:MAX_COLUMNS]} - {None})


def check_width(name: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width:,} columns, and the limit is {MAX_COLUMNS:,}.")
