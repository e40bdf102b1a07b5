"""Chunks that are known by their place in a table's row groups, and are read by whoever works on them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from jaxprice.messages import InputError
from jaxprice.tables.grids.grid import RowGroup


@dataclass(frozen=True)
class Excerpt:
    """So many `rows` of the `groups`, after the first `skipped`. It iterates over chunks of that `size`."""

    groups: tuple[RowGroup, ...]
    skipped: int
    rows: int
    size: int

    def __len__(self) -> int:
        return -(-self.rows // self.size)

    def __iter__(self) -> Iterator[pa.Table]:
        tables, held, skip = self._tables(), None, self.skipped
        for start in range(0, self.rows, self.size):
            rows = min(self.size, self.rows - start)
            while held is None or len(held) < rows:
                if (table := next(tables, None)) is None:
                    raise InputError(
                        "The input has fewer rows than it states, or changed while it was being read."
                    )
                table, skip = table.slice(skip), max(skip - len(table), 0)
                held = pa.concat_tables([held, table]) if held else table
            yield held.slice(0, rows)
            held = held.slice(rows)

    def _tables(self) -> Iterator[pa.Table]:
        for read, groups in itertools.groupby(self.groups, lambda group: group.read):
            yield from read([group.number for group in groups])

    @property
    def skips_little(self) -> bool:
        return self.skipped < self.size

    def is_visible(self) -> bool:
        """Whether this process sees the files."""
        return all(file.holds() for file in {group.file for group in self.groups})

    def then(self, following: "Excerpt") -> "Excerpt":
        """With the rows that come next."""
        new = following.groups[bool(following.skipped) :]
        return replace(self, groups=self.groups + new, rows=self.rows + following.rows)


def excerpts(groups: Sequence[RowGroup], size: int) -> Iterator[tuple[Excerpt, float]]:
    """One for each chunk, with the share of the table that ends with it."""
    groups = [group for group in groups if group.rows]
    ends = np.cumsum([group.rows for group in groups])
    for start in range(0, total := int(ends[-1]), size):
        stop = min(start + size, total)
        first, last = np.searchsorted(ends, [start, stop - 1], side="right")
        skipped = start - int(ends[first]) + groups[first].rows
        yield Excerpt(tuple(groups[first : last + 1]), skipped, stop - start, size), stop / total
