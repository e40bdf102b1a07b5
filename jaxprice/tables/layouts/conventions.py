"""How a file spells its numbers and dates, and in what units, as far as its first rows show."""

import numpy as np
import pyarrow as pa

from jaxprice.messages import InputError, Message, Setting, quoted
from jaxprice.tables.formats.cells import blank, matches
from jaxprice.tables.layouts.columns import read_given
from jaxprice.tables.layouts.layout import Layout
from jaxprice.tables.layouts.reading import Reading
from jaxprice.tables.layouts.schedules import LOOKS_LIKE_DATE, Entries
from jaxprice.tables.parsing.dates import DAY, day_comes_first, day_may_come_first, read_moments
from jaxprice.tables.parsing.fields import (
    CHOICES,
    DATES,
    LIKE_PERCENT,
    LISTS,
    NUMBERS,
    QUOTES,
    SIZES,
    says_percent,
)
from jaxprice.tables.parsing.numbers import decimal_marks, has_percent_sign, read_numbers
from jaxprice.tables.parsing.symbols import read_symbols
from jaxprice.tables.vendors import Vendor


def settle_spellings(
    layout: Layout, cells: dict[str, pa.Array], reading: Reading, vendor: Vendor, delimiter: str | None
) -> None:
    """The decimal marks and the order of day and month, each from the cells that leave no doubt."""
    numbers = {field: cells[field] for field in (*NUMBERS, *QUOTES, *SIZES, "spot_ask") if field in cells}
    dates = [cells[field] for field in DATES if field in cells]
    for field in LISTS:
        if field in cells:
            entries = Entries.split(cells[field], with_cash=field == "dividends")
            years = entries.when.filter(~matches(entries.when, LOOKS_LIKE_DATE))
            numbers[field] = pa.concat_arrays([years, entries.cash])
            dates.append(entries.when)
    marks = decimal_marks(numbers, delimiter)
    layout.decimals = {field: reading.decimal or mark for field, mark in marks.items()}
    dates += [pa.array([layout.given[field]]) for field in DATES if field in layout.given]
    orders = reading.day_first, day_comes_first(dates), _order_by_symbols(cells), vendor.day_first
    layout.day_first = next((order for order in orders if order is not None), None)

    for field, text in layout.given.items():
        if field in DATES and np.isnan(
            read_moments(pa.array([text]), layout.day_first, Message(Setting(field))).seconds[0]
        ):
            raise InputError(Setting(field), f" must be a date such as 2026-03-20, not {quoted(text)}.")
        if field in CHOICES or field in NUMBERS:
            read_given(field, text)


def _order_by_symbols(cells: dict[str, pa.Array]) -> bool | None:
    """Whether the day comes first, if only one reading of the expiries agrees with the symbols."""
    if not ({"symbol", "expiry"} <= cells.keys() and day_may_come_first(cells["expiry"])):
        return None
    true = read_moments(read_symbols(cells["symbol"])["expiry"], None, "").seconds
    dmy, mdy = (
        (abs(read_moments(cells["expiry"], order, "").seconds - true) < 2 * DAY).sum()
        for order in (True, False)
    )
    return None if dmy == mdy else bool(dmy > mdy)


def settle_units(layout: Layout, cells: dict[str, pa.Array], reading: Reading, vendor: Vendor) -> None:
    def typical(field: str, rows: np.ndarray | bool = True) -> float:
        values = abs(read_numbers(cells[field], layout.decimals[field], layout.header(field)))
        values = values[rows & (values > 0) & (values < np.inf) & ~has_percent_sign(cells[field])]
        return float(np.quantile(values, 0.5, method="lower")) if len(values) else 0.0

    for field in reading.percent or ():
        if field in cells:
            layout.divisors[field] = 100.0
    # With an at_spot of its own, vol may be the papers' delta, which can be of any size.
    anchored = layout.has("at_spot") and ("at_spot" not in cells or ~blank(cells["at_spot"]))
    for field, limit in LIKE_PERCENT.items():
        rows = np.logical_not(anchored) if field == "vol" else True
        header = layout.header(field)
        if field in cells and says_percent(header):
            layout.divisors[field] = 100.0
        elif field in cells and reading.percent is None and (size := typical(field, rows)) > limit:
            raise InputError(
                f"The column {quoted(header)} has values such as {size:g}, which look like percentages; "
                "settle it with ",
                Setting("percent", field),
                " if they are, or ",
                Setting("percent", "none"),
                " if they are decimals.",
            )
        text = layout.given.get(field, "%")
        if "%" not in text and field in (reading.percent or ()):
            layout.given[field] += "%"
        elif (
            "%" not in text
            and reading.percent is None
            and np.all(rows)
            and abs(read_given(field, text)) > limit
        ):
            raise InputError(
                Setting(field, text),
                f" looks like a percentage; write {text}% if so, or add ",
                Setting("percent", "none"),
                ".",
            )

    unit = vendor.strike_unit
    if unit != 1 and "strike" in cells and "strike" not in reading.columns and typical("strike") >= unit:
        layout.divisors["strike"], layout.shown = unit, ("strike", *layout.shown)
    if reading.quote_multiplier:
        layout.divisors |= dict.fromkeys(QUOTES, reading.quote_multiplier)
