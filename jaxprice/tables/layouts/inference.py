"""From a file's first rows and the user's settings to its layout, or to the question to be settled."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from jaxprice.messages import InputError, Message, Setting, quoted
from jaxprice.tables.formats.cells import blank, column, matches
from jaxprice.tables.formats.source import Source
from jaxprice.tables.layouts.chains import Arrangement, title_facts
from jaxprice.tables.layouts.columns import missing_column, read_given
from jaxprice.tables.layouts.fit_file import read_fit
from jaxprice.tables.layouts.layout import Layout
from jaxprice.tables.layouts.matching import listed, match_columns
from jaxprice.tables.layouts.reading import IMPLIED, Reading
from jaxprice.tables.layouts.schedules import LOOKS_LIKE_DATE, Entries, read_schedule
from jaxprice.tables.parsing.dates import day_comes_first, read_moments
from jaxprice.tables.parsing.fields import (
    CHOICES,
    DATES,
    LIKE_PERCENT,
    LISTS,
    NUMBERS,
    QUOTES,
    code,
    key,
    says_percent,
)
from jaxprice.tables.parsing.numbers import decimal_marks, has_percent_sign, read_numbers


def infer_layout(
    source: Source, piece: pa.Table, reading: Reading, quotes: bool, unknown: Mapping[str, float], spot: bool
) -> Layout:
    arrangement = Arrangement.of(source.header, source.title)
    sample, _ = arrangement.apply(piece)
    columns = match_columns(sample, reading, source.name)
    if not columns:
        raise InputError(
            f"{source.name} has no header that names a column such as strike; "
            f"its first line has {listed(sample.column_names)}."
        )
    layout = Layout(source.name, arrangement, reading.closing, columns, unknown=dict(unknown))
    layout.needs_quotes, layout.needs_spot = quotes, spot and reading.given.get("spot") != IMPLIED
    layout.given = {
        field: text for field, text in reading.given.items() if (field, text) != ("spot", IMPLIED)
    }
    titled = {
        field: text for field, text in title_facts(source.title, source.name).items() if not layout.has(field)
    }
    layout.given |= titled
    if "symbol" in columns:
        layout.from_symbol = tuple(f for f in ("ticker", "kind", "strike", "expiry") if f not in columns)
    _attach_files(layout, reading)
    for field in layout.unknown:
        columns.pop(field, None)
        layout.given.pop(field, None)
    _choose_maturity(layout, reading)
    if layout.has("maturity"):
        layout.from_symbol = tuple(field for field in layout.from_symbol if field != "expiry")
    _choose_quotes(layout, reading)
    for field in ("kind", "strike", "spot", "rate"):
        excused = {"spot": not layout.needs_spot, "rate": layout.rate_curve is not None}.get(field)
        if not (layout.has(field) or excused):
            raise missing_column(layout.name, field)

    cells = {field: column(sample, position) for field, position in columns.items()}
    _settle_spellings(layout, cells, reading, source.delimiter)
    _settle_units(layout, cells, reading)
    layout.shown = ("spot",) * (
        ("spot" in titled and "spot" in layout.given) or reading.given.get("spot") == IMPLIED
    ) + layout.shown
    return layout


def _attach_files(layout: Layout, reading: Reading) -> None:
    if reading.dividends is not None:
        if ":" in reading.dividends and not Path(reading.dividends).exists():
            layout.given["dividends"] = reading.dividends
        elif "dividends" in layout.columns:
            raise InputError(
                f"{layout.name} has dividends of its own; to use {reading.dividends} instead, add ",
                Setting("column", {"dividends": ""}),
                " to leave them unread.",
            )
        else:
            layout.dividends = read_schedule(reading.dividends, "cash", reading)
    if reading.rate_curve is not None:
        if "rate" in layout.given:
            raise InputError("Give ", Setting("rate"), " or ", Setting("rate_curve"), ", not both.")
        layout.rate_curve = read_schedule(reading.rate_curve, "rate", reading)
        layout.columns.pop("rate", None)
    if reading.fit is not None:
        layout.fit = fit = read_fit(reading.fit)
        if reading.given.get("model", fit.model) != fit.model:
            raise InputError(f"{reading.fit} is a fit of {fit.model}; leave ", Setting("model"), " out.")
        fitted = set.intersection(*map(set, fit.parameters.values())).difference(reading.given)
        layout.unknown |= {"model": code("model", fit.model), **dict.fromkeys(sorted(fitted), 1.0)}


def _choose_maturity(layout: Layout, reading: Reading) -> None:
    """Dates are exact, so they come before any count of years or days but the column `maturity` itself."""
    columns = layout.columns
    named = [
        f
        for f in ("maturity", "days")
        if reading.columns.get(f) or (f in columns and key(layout.header(f)) == f)
    ]
    counts = named or [f for f in ("maturity", "days") if f in columns]
    if layout.has("expiry") and layout.has("date") and not named:
        counts, layout.shown = [], ("maturity",)
        layout.given.pop("maturity", None)
    elif not counts and "maturity" not in layout.given:
        if layout.has("expiry"):
            raise InputError(
                f"{layout.name} has an expiry but no date to count from; give ",
                Setting("date"),
                ", or ",
                Setting("column", {"maturity": "NAME"}),
                " for a column in years.",
            )
        raise InputError(
            f"{layout.name} has no column maturity or expiry; give ",
            Setting("maturity"),
            ", or ",
            Setting("expiry"),
            " with ",
            Setting("date"),
            ", or name the column with ",
            Setting("column", {"maturity": "NAME"}),
            ".",
        )
    positions: dict[str, int] = {
        field: columns.pop(field) for field in ("maturity", "days") if field in columns
    }
    if counts:
        columns["maturity"] = positions[counts[0]]
    if counts[:1] == ["days"]:
        layout.divisors["maturity"], layout.shown = 365.0, ("maturity",)


def _choose_quotes(layout: Layout, reading: Reading) -> None:
    """A last trade may be weeks old, so it is the quote only where there is no other."""
    columns = layout.columns
    two_sided = "bid" in columns and "ask" in columns
    last = columns.pop("last", None)
    if last is not None and not two_sided:
        columns.setdefault("price", last)
    needed = layout.needs_quotes or reading.given.get("spot") == IMPLIED
    if needed and not two_sided and "price" not in columns:
        raise InputError(
            f"{layout.name} has no column price, nor bid and ask; name the quotes with ",
            Setting("column", {"price": "NAME"}),
            ".",
        )
    for field in ("bid", "ask") * (not two_sided) + ("price",) * (not needed):
        columns.pop(field, None)


def _settle_spellings(
    layout: Layout, cells: dict[str, pa.Array], reading: Reading, delimiter: str | None
) -> None:
    """The decimal marks and the order of day and month, each from the cells that leave no doubt."""
    numbers = {field: cells[field] for field in (*NUMBERS, *QUOTES) if field in cells}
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
    layout.day_first = day_comes_first(dates) if reading.day_first is None else reading.day_first

    for field, text in layout.given.items():
        if field in DATES and np.isnan(
            read_moments(pa.array([text]), layout.day_first, Message(Setting(field))).seconds[0]
        ):
            raise InputError(Setting(field), f" must be a date such as 2026-03-20, not {quoted(text)}.")
        if field in CHOICES or field in NUMBERS:
            read_given(field, text)


def _settle_units(layout: Layout, cells: dict[str, pa.Array], reading: Reading) -> None:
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

    optionmetrics = {"cpflag", "strikeprice", "exdate"} <= {key(layout.header(field)) for field in cells}
    if optionmetrics and "strike" not in reading.columns and typical("strike") >= 1000:
        layout.divisors["strike"], layout.shown = 1000.0, ("strike", *layout.shown)
