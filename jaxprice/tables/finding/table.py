"""A table, with what stood around it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from jaxprice.tables.finding.excerpts import Excerpt, excerpts
from jaxprice.tables.grids.grid import MAX_COLUMNS, Piece, RowGroup, positional
from jaxprice.tables.vendors import NOBODY, Vendor

Recognise = Callable[[str], str | None]
"""Gives the field that a column's name stands for, if any."""


@dataclass
class Table:
    """It has one contract in each row, and no name twice. Its first fields are those of `Rows`."""

    header: list[str]
    types: list[pa.DataType]
    pieces: Callable[[], Iterator[Piece]]
    percentages: tuple[int, ...]
    row_groups: Sequence[RowGroup]
    name: str
    files: list[Path]
    delimiter: str | None
    title: str = ""
    """The lines outside it."""
    vendor: Vendor = NOBODY
    warnings: set[str] = field(default_factory=set)
    two_sided: bool = False
    """Whether each line held a call and a put, and became two rows."""
    kept: np.ndarray | None = None
    """Which of a broker's lines became rows."""
    copies: object = None
    """Keeps any temporary files alive."""

    def chunks(self, rows: int, max_bytes: int = 1 << 28) -> Iterator[Piece]:
        """In pieces of `rows` rows, or fewer if they are very wide. At least one."""
        held, any_yet, start = positional([pa.nulls(0, type_) for type_ in self.types]), False, 0.0
        for table, done in self.pieces():
            held = pa.concat_tables([held, table]) if len(held) else table
            while len(held) >= rows or held.nbytes > max_bytes:
                chunk, held, any_yet = held.slice(0, rows), held.slice(rows), True
                yield Piece(chunk, done - (done - start) * len(held) / max(len(table), 1))
            start = done
        if len(held) or not any_yet:
            yield Piece(held, 1.0)

    def unread_chunks(self, rows: int) -> Iterator[tuple[Excerpt | pa.Table, float]]:
        """As excerpts, if the table has row groups."""
        return excerpts(self.row_groups, rows) if any(x.rows for x in self.row_groups) else self.chunks(rows)

    def first(self, rows: int) -> pa.Table:
        return next(self.chunks(rows)).table

    def whole(self) -> pa.Table:
        return pa.concat_tables(piece.table for piece in self.chunks(1 << 20))


def header_score(cells: Sequence[str], recognise: Recognise) -> int:
    """How many different fields a line names. The line with the most is the header."""
    return len({recognise(cell) for cell in cells[:MAX_COLUMNS]} - {None})


def distinct(names: Sequence[str]) -> list[str]:
    taken: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = name.strip() or f"column_{position}"
        while name in taken:
            name = f"{name}_{position}"
        taken[name] = None
    return list(taken)
