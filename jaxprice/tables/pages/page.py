"""One chunk of a file as arrays, with the reason for each row that cannot be read."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from operator import or_

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.messages import InputError, Setting, quoted
from jaxprice.models.registry import MODEL_FIELDS
from jaxprice.option import AMERICAN, BERMUDAN, EUROPEAN
from jaxprice.tables.layouts import Layout
from jaxprice.tables.pages.fields import Fields
from jaxprice.tables.pages.listing import Listing
from jaxprice.tables.pages.owners import Owners
from jaxprice.tables.pages.sizes import read_deliverable, read_size
from jaxprice.tables.pages.timetable import Timetable
from jaxprice.tables.parsing.cells import column, for_distinct, matches, trimmed
from jaxprice.tables.parsing.dates import Moments
from jaxprice.tables.parsing.names import DATES, FIELD_OF, FUTURE, PARAMETERS, QUOTES, code, key
from jaxprice.tables.parsing.numbers import read_numbers
from jaxprice.tables.parsing.symbols import underlying_of

_NO_QUOTE = r"(?i)^(|-+|—|n/?a|#n/a|nan|null|none)$"
_NO_FORWARD = (
    "its underlying is the future of its expiry, which no call and put imply; "
    "give that price as the spot, and mark the row as a future"
)


class Page:
    """`values` holds a float64 array for each field, with words as their codes and NaN for unread cells.

    `faults` gives the message of each row that cannot be read. A contract that delivers more or less than one
    share for its strike is held as so many `units` of one that does.
    """

    def __init__(self, piece: pa.Table, layout: Layout) -> None:
        self.layout, self.fields = layout, (fields := Fields(piece, layout))
        self.faults, self.holding = fields.faults, fields.holding
        self.listing, self.owners = Listing(fields), Owners(fields)
        self.future = (fields.words("future", self.listing.spot_is_future) == 1) | (fields.kind == FUTURE)
        self.lacks_forward = self.listing.on_future & ~self.future & ("spot" not in layout.needs.unknown)
        self.future |= self.listing.on_future & ("spot" not in layout.needs.unknown)
        self.values = {
            "kind": np.where(self.holding, np.nan, fields.kind) if self.holding.any() else fields.kind,
            "strike": fields.numbers("strike"),
        }
        for supplier in layout.suppliers:
            supplier.prepare(self)
        self._read_quotes()
        self._read_spot()
        self._read_market()
        self._read_model()
        self._read_exercise()
        with fields.for_holdings_too():
            self.values |= {"size": read_size(fields, self.listing)} if layout.needs.sizes else {}
        self._in_units()
        for supplier in layout.suppliers:
            supplier.supply(self)
        self._use_spot()
        self._check_model()

    def __len__(self) -> int:
        return self.fields.size

    @property
    def sound(self) -> np.ndarray:
        mask = np.ones(len(self), bool)
        mask[list(self.faults)] = False
        return mask

    @property
    def readable(self) -> np.ndarray:
        """The options that can be priced."""
        return self.sound & ~self.holding

    @cached_property
    def table(self) -> pa.Table:
        """The input's columns as they go out, then the terms that had to be worked out."""
        table, layout = self.fields.table, self.layout
        for position, (type_, decimal) in layout.types.items():
            numbers = read_numbers(column(table, position), decimal, layout.name)
            cells = _with_nulls(numbers).cast(type_)
            table = table.set_column(position, table.column_names[position], cells)
        found = {*layout.from_symbol, *layout.from_block} - {"ticker", *layout.shown}
        if layout.columns.get("kind", -1) == layout.columns.get("strike"):
            found.add("kind")
        derived = {field: cells for field, cells in self.fields.cells.items() if field in found}
        shown = sorted(layout.shown, key=lambda field: (field != "spot", field != "strike"))
        return with_columns(table, derived | {field: self.values[field] for field in shown})

    def labels(self, name: str) -> np.ndarray:
        """The text of a column, named as a field or as in the header. A date is given as YYYY-MM-DD."""
        names, field = [*map(key, self.layout.names)], FIELD_OF.get(key(name))
        place = names.index(key(name)) if key(name) in names else None
        if key(name) == "underlying" and place is None and self.layout.has("ticker"):
            return self.underlyings()
        if field in DATES and (moments := self.fields.moments(field, needed=False)) is not None:
            days = np.nan_to_num(moments.seconds).astype("datetime64[s]").astype("datetime64[D]")
            return np.where(np.isnan(moments.seconds), "", days.astype(str))
        of_tickers = self.layout.columns.get("ticker", -1) == place or (field, place) == ("ticker", None)
        if of_tickers and (cells := self.fields.text("ticker")) is not None:
            return for_distinct(cells, lambda text: self.layout.tickers.get(text.upper(), text.upper()))
        cells = (field and self.fields.text(field)) if place is None else column(self.fields.table, place)
        if cells is not None:
            return for_distinct(cells, str)
        if field in self.values:
            return self.values[field].astype(str)
        raise InputError(f"{self.layout.name} has no column {quoted(name)}.")

    def grouped(self, by: Sequence[str]) -> tuple[list[tuple[str, ...]], np.ndarray]:
        """The distinct labels in some columns, in order, and the number of each row's."""
        groups: list[tuple[str, ...]] = [()]
        index = np.zeros(len(self), int)
        for name in by:
            labels, own = np.unique(self.labels(name), return_inverse=True)
            found, index = np.unique(index * len(labels) + own, return_inverse=True)
            groups = [(*groups[both // len(labels)], str(labels[both % len(labels)])) for both in found]
        return groups, index

    def dates(self) -> Moments | None:
        """Each row's, if the book has any."""
        return self.fields.now(needed=False)

    def chains(self) -> np.ndarray:
        """Text that is alike in rows with one underlying, date and stated spot; and expiry, for futures."""
        parts = [
            part for field in ("ticker", "date", "spot") if (part := self.fields.text(field)) is not None
        ]
        parts.append(trimmed(pa.array(self.values["maturity"], mask=~self.future)))
        return for_distinct(pc.binary_join_element_wise(*parts, " "), str.upper)

    def underlyings(self) -> np.ndarray:
        """Each row's ticker in capitals, if it has one."""
        tickers = self.fields.text("ticker")
        return np.full(len(self), "") if tickers is None else for_distinct(tickers, underlying_of)

    def _read_quotes(self) -> None:
        for field in filter(self.layout.has, QUOTES):
            self.values[field] = quotes = self.fields.numbers(field, needed=False)
            if self.layout.needs.quotes and (unread := np.isnan(quotes)).any():
                self.fields.check(field, unread & ~matches(trimmed(self.fields.cells[field]), _NO_QUOTE))

    def _read_spot(self) -> None:
        """A holding that has none takes its own price."""
        fields, layout, values = self.fields, self.layout, self.values
        spot = fields.numbers("spot", needed=False)
        if "spot" in layout.given and layout.needs.spot:
            self.owners.one_only(Setting("spot"), fields.filled("spot") & ~self.lacks_forward)
        if layout.has("spot_ask"):
            ask = fields.numbers("spot_ask", layout.needs.spot)
            fields.fail((spot <= 0) | (ask <= 0), "the underlying has no bid or no ask")
            spot = np.where(np.isnan(ask) & layout.needs.spot, spot, (spot + ask) / 2)
        if self.holding.any():
            own = values.get("price", (values.get("bid", np.nan) + values.get("ask", np.nan)) / 2)
            spot = np.where(self.holding & fields.empty("spot"), own, spot)
        values["spot"] = np.where(self.lacks_forward, np.nan, spot) if self.lacks_forward.any() else spot

    def _read_market(self) -> None:
        fields, layout, values = self.fields, self.layout, self.values
        self.timetable = timetable = Timetable(fields, self.listing)
        values["maturity"] = timetable.maturity
        values["rate"] = fields.numbers("rate", layout.rate_curve is None)
        self.rate_curve = None if layout.rate_curve is None else timetable.rate_curve(layout.rate_curve)
        no_yield = np.nan if layout.has("dividend_yield") else 0.0
        values["dividend_yield"] = fields.numbers("dividend_yield", ~self.future, no_yield)
        self.dividends = timetable.dividends(self.owners)
        if self.dividends is not None:
            fields.fail(self.future & (self.dividends.counts > 0), "dividends are not paid on a future")
        self.events, self.clocks = timetable.events(self.owners), timetable.clocks()

    def _read_model(self) -> None:
        fields, values = self.fields, self.values
        beta, random, jumps, normal = (
            ~fields.empty(x) for x in ("beta", "vol_of_vol", "jump_rate", "normal_vol")
        )
        shown = {"bates": random & jumps, "heston": random, "merton": jumps, "cev": beta}
        shown["bachelier"] = normal & fields.empty("vol")
        usual = np.select(
            [*shown.values()], [code("model", x) for x in shown], code("model", "black_scholes")
        )
        values["model"] = fields.words("model", usual)
        models = [(names, values["model"] == number) for number, names in enumerate(MODEL_FIELDS.values())]
        models = [(names, rows) for names, rows in models if rows.any()]
        for field in PARAMETERS:
            needed = reduce(
                or_, (rows for names, rows in models if field in names), np.zeros(len(self), bool)
            )
            if field == "at_spot":
                self._at_the_spot = needed & fields.empty(field)
                needed = needed & ~self._at_the_spot
            values[field] = fields.numbers(field, needed)

    def _read_exercise(self) -> None:
        listed = ~self.fields.empty("exercise_times")
        usual = np.select([listed, self.listing.european], [BERMUDAN, EUROPEAN], AMERICAN)
        self.values["exercise"] = self.fields.words("exercise", usual)
        self.fields.check("exercise_times", (self.values["exercise"] == BERMUDAN) & ~listed)
        self.exercise_times = self.timetable.in_cells("exercise_times")

    def _in_units(self) -> None:
        self.units: np.ndarray | None = None
        if deliverable := read_deliverable(self.fields, self.listing):
            self.units, cash = deliverable
            values = self.values
            values |= {field: values[field] / self.units for field in values.keys() & QUOTES}
            values |= {"size": values["size"] * self.units} if "size" in values else {}
            values["strike"] = (values["strike"] - cash) / self.units

    def _use_spot(self) -> None:
        """Check it, now that any supplier has given it, and work out what depends on it."""
        fields, values, spot = self.fields, self.values, self.values["spot"]
        with fields.for_holdings_too():
            lacking = np.isnan(spot) & (self._at_the_spot & ~self.holding | self.layout.needs.spot)
            fields.fail(lacking & self.lacks_forward, _NO_FORWARD)
            fields.check("spot", lacking & ~self.lacks_forward)
        if self._at_the_spot.any():
            values["at_spot"] = np.where(self._at_the_spot, spot, values["at_spot"])
        if not self.layout.needs.spot:
            values["spot"] = np.where(np.isnan(spot), values["strike"], spot)
        if self.layout.in_underlying:  # Today, a unit is worth the present value of its future.
            worth = spot * np.exp(-self.zero_rates() * values["maturity"] * self.future)
            values |= {field: values[field] * worth for field in values.keys() & QUOTES}

    def _check_model(self) -> None:
        other = self.values["model"] != code("model", "black_scholes")
        if self.events is not None:
            self.fields.fail(other & (self.events.counts > 0), "only black_scholes takes events")
        if self.clocks is not None:
            self.fields.fail(other, "only black_scholes takes a calendar")

    def zero_rates(self) -> np.ndarray:
        """Until each row's expiry."""
        return (
            self.values["rate"] if self.rate_curve is None else self.timetable.until_expiry(self.rate_curve)
        )


def with_columns(table: pa.Table, columns: Mapping[str, pa.Array | np.ndarray]) -> pa.Table:
    """Adds columns, with NaN as an empty cell. One that the table has already is kept as input_<name>."""
    names = table.column_names
    for position, name in enumerate(names):
        if (name := name.lower()) in columns:
            while name in columns or name in names:
                name = f"input_{name}"
            names[position] = name
    added = [_with_nulls(cells) if isinstance(cells, np.ndarray) else cells for cells in columns.values()]
    return pa.Table.from_arrays([*table.columns, *added], names=[*names, *columns])


def _with_nulls(numbers: np.ndarray) -> pa.Array:
    """A mask costs more than all else here, so there is none without a NaN."""
    return pa.array(numbers, mask=missing if (missing := np.isnan(numbers)).any() else None)
