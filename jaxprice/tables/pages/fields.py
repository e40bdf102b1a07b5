"""The fields of one chunk: each from its cells, else a setting, else its default, with each fault noted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.messages import InputError, Setting, quoted
from jaxprice.tables.finding.asides import TOTAL
from jaxprice.tables.layouts import Layout
from jaxprice.tables.layouts.conventions import read_given
from jaxprice.tables.parsing.cells import blank, column, flags, for_distinct, matches, trimmed
from jaxprice.tables.parsing.dates import Moments, at_times_of_day, read_durations, read_moments
from jaxprice.tables.parsing.names import CHOICES, STOCK, code
from jaxprice.tables.parsing.numbers import has_percent_sign, read_numbers
from jaxprice.tables.parsing.symbols import read_symbols
from jaxprice.years import DAY

Mask = np.ndarray | bool
"""Of rows: some, or all, or none."""
PLAIN_TICKER = r"(?i)^[A-Z][A-Z./-]{0,6}$"


class MissingField(InputError):
    field: str


class Fields:
    """`holding` marks the rows that hold the underlying itself. They need no terms and no model."""

    def __init__(self, piece: pa.Table, layout: Layout) -> None:
        self.layout, self.size, self.cells = layout, len(piece), layout.cells(piece)
        self.table = pa.Table.from_arrays(piece.columns[:-1], layout.names)
        malformed = column(piece, len(layout.names))
        # One cause is enough for a row whose cells have slipped.
        self._hopeless = flags(malformed.is_valid())
        self.faults = {row: malformed[row].as_py() for row in np.flatnonzero(self._hopeless).tolist()}
        self.symbols = read_symbols(self.cells["symbol"]) if "symbol" in self.cells else {}
        self.cells |= {field: self.symbols[field] for field in layout.from_symbol}
        self.kind = self._kinds()
        self._excused = self.holding = self.kind >= STOCK
        if self.symbols and blank(self.cells["ticker"]).any():
            names = pc.if_else(self.holding, trimmed(self.cells["symbol"]), self.symbols["ticker"])
            self.cells["ticker"] = pc.if_else(
                blank(self.cells["ticker"]), names, trimmed(self.cells["ticker"])
            )
        if set(layout.from_symbol) - {"ticker"}:
            unread = flags(self.symbols["kind"].is_null()) & ~self.holding
            self.check("symbol", unread, "an option's symbol")
            self._hopeless = self._hopeless | unread
        self.check("kind", np.isnan(self.kind), CHOICES["kind"])

    def _kinds(self) -> np.ndarray:
        """A row with none is known by its asset class, or is stock if it has a ticker and no terms."""
        kinds, statement = self._read("kind", partial(_codes, "kind"), np.nan), self.layout.vendor.statement
        if not np.isnan(kinds).any():
            return kinds
        termless = self.empty("kind")
        if "asset" in self.cells:
            classes = _codes("kind", self.cells["asset"])
            kinds = np.where(termless & (classes >= STOCK), classes, kinds)
        termless = (
            termless
            & np.isnan(kinds)
            & (self.empty("strike") | self._matches("strike", r"^[0.,]+([eE].*)?$"))
        )
        plain = self._matches("symbol", PLAIN_TICKER)
        if statement or self.layout.only_stock:
            termless &= self.filled("expiry") & self.filled("maturity")
            unnamed = self.filled("symbol") | bool(statement and statement.described)
            plain |= unnamed & self._matches("ticker", PLAIN_TICKER)
        totals = self._matches("symbol", f"^{TOTAL}$") | self._matches("ticker", f"^{TOTAL}$")
        return np.where(termless & plain & ~totals, STOCK, kinds)

    def _matches(self, field: str, pattern: str) -> np.ndarray:
        return (
            matches(trimmed(self.cells[field]), pattern) if field in self.cells else np.zeros(self.size, bool)
        )

    @contextmanager
    def for_holdings_too(self) -> Iterator[None]:
        """Outside this, a holding has no faults."""
        excused, self._excused = self._excused, np.zeros(self.size, bool)
        yield
        self._excused = excused

    def concerns(self, rows: Mask) -> np.ndarray:
        return rows & ~self._hopeless & ~self._excused

    def fail(self, rows: np.ndarray, cause: str | Callable[[int], str]) -> None:
        for row in np.flatnonzero(self.concerns(rows)).tolist():
            causes = (self.faults.get(row), cause if isinstance(cause, str) else cause(row))
            self.faults[row] = "; ".join(dict.fromkeys(filter(None, causes)))

    def check(self, field: str, lacking: np.ndarray, expected: str = "a number") -> None:
        """Fails the rows that lack a field, or the whole file if it has no such column."""
        if not (lacking.any() and self.concerns(lacking).any()):
            return
        if (cells := self.text(field)) is None:
            cause, named = (
                f"{self.layout.name} has no column {field}; give ",
                Setting("column", {field: "NAME"}),
            )
            error = MissingField(
                cause, Setting(field), " for every row, or name the column with ", named, "."
            )
            error.field = field
            raise error
        name, texts = self.layout.header(field), cells.to_numpy(zero_copy_only=False)
        expected += " with a decimal comma" * (self.layout.decimals.get(field) == ",")
        self.fail(
            lacking,
            lambda i: f"{name} is not {expected}: {quoted(texts[i])}" if texts[i] else f"{name} is empty",
        )

    def text(self, field: str) -> pa.Array | None:
        cells, given = self.cells.get(field), self.layout.given.get(field)
        if cells is None:
            return None if given is None else pa.repeat(given, self.size)
        return trimmed(cells) if given is None else pc.if_else(blank(cells), given, trimmed(cells))

    def empty(self, field: str) -> np.ndarray:
        if field in self.layout.given or field in self.layout.needs.unknown:
            return np.zeros(self.size, bool)
        return self.filled(field)

    def filled(self, field: str) -> np.ndarray:
        """The rows that have no cell of their own, and so take what is given."""
        return blank(self.cells[field]) if field in self.cells else np.ones(self.size, bool)

    def words(self, field: str, default: np.ndarray | float = np.nan) -> np.ndarray:
        codes = self._read(field, partial(_codes, field), default)
        self.check(field, np.isnan(codes), CHOICES[field])
        return codes

    def numbers(self, field: str, needed: Mask = True, default: np.ndarray | float = np.nan) -> np.ndarray:
        def read(cells: pa.Array) -> np.ndarray:
            if field == "maturity" and pa.types.is_duration(cells.type):
                return read_durations(cells)
            values = read_numbers(cells, self.layout.decimals.get(field, "."), self.layout.header(field))
            if divisor := self.layout.divisors.get(field):
                values = np.where(has_percent_sign(cells), values, values / divisor)
            if field == "maturity" and (unread := np.isnan(values)).any():
                values = values.copy()
                values[unread] = read_durations(cells.filter(unread))
            return values

        values = self._read(field, read, default)
        if np.any(needed) and (unread := np.isnan(values)).any():
            self.check(field, needed & unread)
        return values

    def _read(
        self, field: str, read: Callable[[pa.Array], np.ndarray], default: np.ndarray | float
    ) -> np.ndarray:
        if field in self.layout.given:
            default = read_given(field, self.layout.given[field])
        if field not in self.cells:
            return np.broadcast_to(self.layout.needs.unknown.get(field, default), self.size)
        values = read(self.cells[field])
        return np.where(blank(self.cells[field]), default, values) if np.isnan(values).any() else values

    def moments(self, field: str, needed: Mask = True) -> Moments | None:
        layout = self.layout
        cells = self.text(field) if field in layout.given else self.cells.get(field)
        if cells is None:
            return None
        moments = read_moments(cells, layout.day_first, layout.header(field))
        self.check(field, needed & np.isnan(moments.seconds), "a date")
        if field != "date" or (times := self.text("time")) is None:
            return moments
        timed = at_times_of_day(moments, times)
        added = (moments.seconds % DAY == 0) & ~self.empty("time")
        self.check("time", needed & added & np.isnan(timed.seconds), "a time of day")
        return Moments(*(np.where(added, new, old) for old, new in zip(moments, timed, strict=True)))

    def now(self, needed: Mask = True) -> Moments | None:
        """Each row's date. On a calendar, an expiry is counted from the last close before a closed day."""
        now, layout = self.moments("date", needed), self.layout
        if now is None or layout.calendar is None or layout.has("maturity"):
            return now
        last = layout.calendar.days.rolled(days := layout.closing.date_of(now), -1)
        return Moments(np.where(last < days, last * DAY, now.seconds), now.zoned & ~(last < days))


def _codes(field: str, cells: pa.Array) -> np.ndarray:
    return for_distinct(cells, partial(code, field))
