"""A study's settings, read from TOML and checked before any work is done."""

import difflib
import math
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxprice.checks import check_count
from jaxprice.messages import InputError, quoted
from jaxprice.methods.base import Method
from jaxprice.methods.registry import METHODS, build, settings_of
from jaxprice.models.registry import MODEL_FIELDS
from jaxprice.option import KINDS
from jaxprice.reports.prices import GREEKS
from jaxprice.studies.peer import QuantLib
from jaxprice.studies.sample import DERIVED, QUARTER, TABLE_4, Logarithmic, Sample
from jaxprice.tables.parsing.lists import MAX_ENTRIES
from jaxprice.tables.parsing.names import NUMBERS, PARAMETERS

VERSION = 1
QUANTITIES = ("price", *GREEKS, "boundary", "implied_vol")
DRAWN = (*NUMBERS, *DERIVED)
_KEYS = ("version", "sample", "book", "yardstick", "methods", "min_price", "compare", "search")


class Bracketing:
    """The middle of each price's bracket, as a yardstick."""


class Entry(NamedTuple):
    """One method at one setting. Entries of the same `series` are one line in a plot."""

    label: str
    series: str
    pricer: Method | QuantLib | Bracketing
    rows: int | None


@dataclass(frozen=True)
class Settings:
    written: Mapping[str, Any]
    path: Path | None
    contracts: Sample | Path
    yardstick: Entry | str
    """A method, or the name of a column of the book."""
    entries: list[Entry]
    min_price: float
    compared: tuple[str, ...]
    """Besides the price."""
    search: int
    """How many of each method's worst rows to climb from."""


def read_written(source: str | Path | Mapping[str, Any]) -> dict[str, Any]:
    """The settings as they stand, if their keys and their version are known."""
    try:
        written = (
            dict(source)
            if isinstance(source, Mapping)
            else tomllib.loads(Path(source).read_text("utf-8-sig"))
        )
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{source} is not valid TOML: {error}.") from None
    _check_keys(written, _KEYS, "the settings")
    if written.get("version", VERSION) != VERSION:
        raise InputError(
            f"The settings have version {quoted(written['version'])}; this jaxprice reads {VERSION}."
        )
    return written


def read_settings(source: str | Path | Mapping[str, Any]) -> Settings:
    path, written = None if isinstance(source, Mapping) else Path(source), read_written(source)
    if ("sample" in written) == ("book" in written):
        raise InputError('The settings need either a [sample] table or book = "FILE", and not both.')
    if not isinstance(written.get("book", ""), str | Path):
        raise InputError('Write book = "FILE", with the path from the folder of the settings.')
    folder = path.parent if path else Path()
    contracts = folder / written["book"] if "book" in written else read_sample(written["sample"])

    listed = written.get("methods")
    if not isinstance(listed, list) or not listed:
        raise InputError("The settings need at least one [[methods]] table.")
    entries = [entry for i, table in enumerate(listed, 1) for entry in _entries(table, f"method {i}")]
    wanted = written.get("compare", [])
    wanted = [
        nearest(x, QUANTITIES, "a result to compare")
        for x in (wanted if isinstance(wanted, list) else [wanted])
    ]
    compared = tuple(x for x in QUANTITIES[1:] if x in wanted)
    names = {"yardstick lower", "yardstick upper"}
    for label in ("yardstick", *(entry.label for entry in entries)):
        if (own := {f"{label} {x}".lower().strip() for x in ("", "status", *compared)}) & names:
            raise InputError(f"The name {quoted(label)} is used twice; give that method another label.")
        names |= own

    if not _is_number(min_price := written.get("min_price", 0.5)) or min_price <= 0:
        raise InputError(f"min_price must be a number above zero, not {quoted(min_price)}.")
    yardstick = _yardstick(written.get("yardstick", {"method": "finite-difference"}), "book" in written)
    only_prices = isinstance(yardstick, str) or isinstance(yardstick.pricer, QuantLib)
    if only_prices and (lacking := [x for x in compared if x != "implied_vol"]):
        raise InputError(f"This yardstick has no {lacking[0]} to compare; choose one of jaxprice's methods.")
    if (search := _whole("search", written.get("search", 0), 0)) and "book" in written:
        raise InputError("A search needs the ranges of a [sample], which a book does not have.")
    return Settings(written, path, contracts, yardstick, entries, min_price, compared, search)


def nearest(word: Any, choices: Iterable[str], what: str) -> str:
    """The word, if it is one of the choices."""
    if word in (choices := list(choices)):
        return word
    close = difflib.get_close_matches(str(word), choices, 1, cutoff=0)
    raise InputError(
        f"{quoted(word)} is not {what}" + (f"; the nearest is {quoted(close[0])}." if close else ".")
    )


def _check_keys(table: Any, known: Iterable[str], place: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"Write {place} as a table of keys and values, not as {quoted(table)}.")
    for key in table:
        nearest(key, known, f"a key of {place}")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _whole(name: str, value: Any, least: int) -> int:
    try:
        check_count(name, value, least)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    return value


def read_sample(table: Any, place: str = "[sample]", least: int = 1) -> Sample:
    _check_keys(table, ("size", "seed", "points", "model", "kind", *DRAWN), place)
    model = nearest(table.get("model", "cev"), MODEL_FIELDS, "a model")
    unused = set(PARAMETERS) - set(MODEL_FIELDS[model])
    if extra := sorted(unused & set(table)):
        raise InputError(f"{place} gives {extra[0]}, which {model} does not have.")
    if "moneyness" in table and "spot" in table:
        raise InputError(f"{place} gives both spot and moneyness; leave one out.")
    if "dividend_interval" in table and "dividends" not in table:
        raise InputError(f"{place} gives dividend_interval, but no dividends.")
    apart = {"size", "seed", "points", *unused, *["spot"] * ("moneyness" in table)}
    ranges = {name: span for name, span in {**TABLE_4, **table}.items() if name not in apart}
    if missing := [name for name in MODEL_FIELDS[model] if name not in {"at_spot", *ranges}]:
        raise InputError(f"{place} needs a value or a range for {' and '.join(missing)} under {model}.")
    for kind in (ranges["kind"] or [""]) if isinstance(ranges["kind"], list) else [ranges["kind"]]:
        nearest(kind, KINDS, "a kind")
    ranges |= {name: _range(ranges[name], name, place) for name in DRAWN if name in ranges}
    if "dividends" in ranges:
        shortest = np.min(ranges.get("dividend_interval", QUARTER))
        if (
            np.min(ranges["dividends"]) < 0
            or not max(np.max(ranges["maturity"]), 1) < (MAX_ENTRIES - 4) * shortest
        ):
            raise InputError(
                f"In {place}, dividends must not be negative, nor come over 1,000 times a year or a row."
            )
    sobol = nearest(table.get("points", "random"), ("random", "sobol"), "a kind of points") == "sobol"
    return Sample(
        _whole("size", table.get("size", 1250), least), _whole("seed", table.get("seed", 0), 0), ranges, sobol
    )


def _range(span: Any, name: str, place: str) -> Any:
    logarithmic = isinstance(span, Mapping) and list(span) == ["log"]
    ends = span["log"] if logarithmic else span if isinstance(span, list | tuple) else (span, span)
    if (
        not isinstance(ends, list | tuple)
        or len(ends) != 2
        or not all(map(_is_number, ends))
        or ends[0] > ends[1]
    ):
        forms = "a number, [least, most] or {log = [least, most]}"
        raise InputError(f"In {place}, {name} must be {forms}, not {quoted(span)}.")
    if logarithmic and ends[0] <= 0:
        raise InputError(f"In {place}, a logarithmic range of {name} must start above zero.")
    return Logarithmic(*ends) if logarithmic else span


def _yardstick(table: Any, has_book: bool) -> Entry | str:
    if isinstance(table, Mapping) and "method" not in table:
        _check_keys(table, ("method", "column"), "[yardstick]")
        if not (has_book and isinstance(table.get("column"), str)):
            raise InputError(
                "[yardstick] needs a method, or the name of a column if the settings have a book."
            )
        return table["column"]
    if isinstance(table, Mapping) and table["method"] == "bracket":
        _check_keys(table, ("method",), "[yardstick] (bracket)")
        return Entry("bracket", "bracket", Bracketing(), None)
    first, *others = _entries(table, "[yardstick]")
    if others or first.rows:
        raise InputError(
            "[yardstick] is one method at one setting for every contract: it takes no list or rows."
        )
    return first


def _entries(table: Any, place: str) -> list[Entry]:
    """A table's entries: one, or one for each position in its lists of settings."""
    builders: dict[str, Callable[..., Any]] = {**METHODS, "quantlib": QuantLib}
    if not isinstance(table, Mapping) or "method" not in table:
        known = {key for kind in builders.values() for key in settings_of(kind)}
        _check_keys(table, {"method", "label", "rows", *known}, place)
        raise InputError(f'Name {place}, as in method = "first-passage".')
    name = nearest(table["method"], builders, "a method")
    own = settings_of(builders[name])
    _check_keys(table, ("method", "label", "rows", *own), f"{place} ({name})")

    settings = {key: value for key, value in table.items() if key in own}
    lists = {key: value for key, value in settings.items() if isinstance(value, list)}
    if len(lengths := {len(values) for values in lists.values()}) > 1 or 0 in lengths:
        raise InputError(f"The lists of {place} ({name}) must have one length, and not be empty.")
    fixed = {key: value for key, value in settings.items() if key not in lists}
    series = str(table.get("label", _named(name, fixed)))
    rows = _whole("rows", table["rows"], 1) if "rows" in table else None
    entries = []
    for position in range(max(lengths, default=1)):
        varied = {key: values[position] for key, values in lists.items()}
        try:
            entries.append(Entry(_named(series, varied), series, build(builders[name], fixed | varied), rows))
        except (TypeError, ValueError) as error:
            raise InputError(f"In {place} ({name}): {error}.") from None
    return entries


def _named(name: str, settings: Mapping[str, Any]) -> str:
    words = (value if isinstance(value, str) else f"{key}={value}".lower() for key, value in settings.items())
    return " ".join([name, *words])
