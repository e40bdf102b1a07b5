"""The fields of one chunk: each from its cells, else a setting, else its default, with each fault noted."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.messages import InputError, Setting, quoted
from jaxprice.tables.formats.cells import blank, column, flags, for_distinct, trimmed
from jaxprice.tables.layouts.chains import read_symbols
from jaxprice.tables.layouts.layout import Layout
from jaxprice.tables.parsing import fields
from jaxprice.tables.parsing.dates import Moments, read_moments
from jaxprice.tables.parsing.fields import CHOICES
from jaxprice.tables.parsing.numbers import has_percent_sign, read_numbers

Rows = np.ndarray | bool
"""A mask of rows, or all, or none."""


class Columns:
    def __init__(self, piece: pa.Table, layout: Layout) -> None:
        self.layout = layout
        self.table, malformed = layout.arrangement.apply(piece)
        self.size = len(self.table)
        self.cells = {field: column(self.table, position) for field, position in layout.columns.items()}
        self.faults: dict[int, str] = {}
        self._hopeless = np.zeros(self.size, bool)
        self.fail(flags(malformed.is_valid()), lambda row: malformed[row].as_py())
        self._hopeless = flags(
            malformed.is_valid()
        )  # One cause is enough for a row whose cells have slipped.
        if layout.from_symbol:
            parts = read_symbols(self.cells["symbol"])
            self.cells |= {field: parts[field] for field in layout.from_symbol}
            if layout.from_symbol != ("ticker",):
                unread = flags(parts["kind"].is_null())
                self.check("symbol", unread, "an OCC symbol")
                self._hopeless = self._hopeless | unread

    def fail(self, rows: np.ndarray, describe: Callable[[int], str]) -> None:
        for row in np.flatnonzero(rows & ~self._hopeless).tolist():
            causes = (self.faults.get(row), describe(row))
            self.faults[row] = "; ".join(dict.fromkeys(filter(None, causes)))

    def check(self, field: str, lacking: np.ndarray, expected: str = "a number") -> None:
        """Fails the rows that lack a field, or the whole file if it has no such column."""
        if not (lacking & ~self._hopeless).any():
            return
        if (cells := self.text(field)) is None:
            raise missing_column(self.layout.name, field)
        name, texts = self.layout.header(field), cells.to_numpy(zero_copy_only=False)
        if self.layout.decimals.get(field) == ",":
            expected += " with a decimal comma"
        self.fail(
            lacking,
            lambda row: (
                f"{name} is not {expected}: {quoted(texts[row])}" if texts[row] else f"{name} is empty"
            ),
        )

    def text(self, field: str) -> pa.Array | None:
        cells, given = self.cells.get(field), self.layout.given.get(field)
        if cells is None:
            return None if given is None else pa.repeat(given, self.size)
        return trimmed(cells) if given is None else pc.if_else(blank(cells), given, trimmed(cells))

    def empty(self, field: str) -> np.ndarray:
        if field in self.layout.given or field in self.layout.unknown:
            return np.zeros(self.size, bool)
        return blank(self.cells[field]) if field in self.cells else np.ones(self.size, bool)

    def words(self, field: str, default: np.ndarray | float = np.nan) -> np.ndarray:
        codes = self._read(field, lambda cells: for_distinct(cells, partial(fields.code, field)), default)
        self.check(field, np.isnan(codes), CHOICES[field])
        return codes

    def numbers(self, field: str, needed: Rows = True, default: np.ndarray | float = np.nan) -> np.ndarray:
        def read(cells: pa.Array) -> np.ndarray:
            values = read_numbers(cells, self.layout.decimals.get(field, "."), self.layout.header(field))
            divisor = self.layout.divisors.get(field)
            return np.where(has_percent_sign(cells), values, values / divisor) if divisor else values

        values = self._read(field, read, default)
        self.check(field, needed & np.isnan(values))
        return values

    def _read(
        self, field: str, read: Callable[[pa.Array], np.ndarray], default: np.ndarray | float
    ) -> np.ndarray:
        if field in self.layout.given:
            default = read_given(field, self.layout.given[field])
        if field not in self.cells:
            return np.broadcast_to(self.layout.unknown.get(field, default), self.size)
        values = read(self.cells[field])
        return np.where(blank(self.cells[field]), default, values) if np.isnan(values).any() else values

    def moments(self, field: str, needed: Rows = True) -> Moments | None:
        layout = self.layout
        cells = self.text(field) if field in layout.given else self.cells.get(field)
        if cells is None:
            return None
        moments = read_moments(cells, layout.day_first, layout.header(field))
        self.check(field, needed & np.isnan(moments.seconds), "a date")
        if field != "date" or "time" not in self.cells:
            return moments
        text = pc.binary_join_element_wise("1970-01-01", trimmed(self.cells["time"]), " ")
        clock = read_moments(text, None, layout.header("time"))
        added = ~moments.timed & ~self.empty("time")
        self.check("time", needed & added & np.isnan(clock.seconds), "a time of day")
        return Moments(*(np.where(added, a + b, a) for a, b in zip(moments, clock, strict=True)))


def read_given(field: str, text: str) -> float:
    """The number or the word that a setting gives."""
    value = fields.code(field, text) if field in CHOICES else read_numbers(pa.array([text]), ".", field)[0]
    if np.isnan(value):
        raise InputError(Setting(field), f" must be {CHOICES.get(field, 'a number')}, not {quoted(text)}.")
    return float(value)


def missing_column(name: str, field: str) -> InputError:
    return InputError(
        f"{name} has no column {field}; give ",
        Setting(field),
        " for every row, or name the column with ",
        Setting("column", {field: "NAME"}),
        ".",
    )
