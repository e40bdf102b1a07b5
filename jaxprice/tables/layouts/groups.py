"""From the arrays of a book to the values that the pricer takes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxprice.market import Market
from jaxprice.models.base import Model
from jaxprice.models.registry import MODELS
from jaxprice.option import BERMUDAN, Option
from jaxprice.schedules import Curve, Dividends
from jaxprice.tables.layouts.book import Book
from jaxprice.tables.layouts.schedules import MAX_ENTRIES, Lists
from jaxprice.tables.parsing.fields import MODEL_FIELDS

_WIDTHS = np.array([0, 16, 128, MAX_ENTRIES])
"""Lists are padded to one of these lengths: few programs are compiled, and short lists stay cheap."""


class Group(NamedTuple):
    """Rows that one compiled program can price."""

    rows: np.ndarray
    option: Option
    market: Market
    model: Model


def groups(book: Book, rows: np.ndarray | None = None, *, by_length: bool = True) -> Iterator[Group]:
    """The readable rows, or those among `rows` (indices or a mask), by model and by length of their lists."""
    wanted = np.zeros(len(book), bool)
    wanted[slice(None) if rows is None else rows] = True
    chosen = np.flatnonzero(wanted & book.readable)
    traits: list[Any] = [_at(book.values["model"], chosen).astype(int), 0, 0, 0]
    if book.dividends is not None:
        traits[1] = np.searchsorted(_WIDTHS, book.dividends.counts[chosen])
    if book.exercise_times is not None:
        widths = np.searchsorted(_WIDTHS, np.maximum(book.exercise_times.counts[chosen], 1))
        traits[2] = widths * (book.values["exercise"][chosen] == BERMUDAN)
    if book.rate_curve is not None:
        traits[3] = book.future[chosen]
    if not by_length:
        traits[1:3] = [np.max(trait, initial=0) for trait in traits[1:3]]
    sizes = (len(MODELS), len(_WIDTHS), len(_WIDTHS), 2)
    kinds = sum(trait * math.prod(sizes[i + 1 :]) for i, trait in enumerate(traits))
    for kind in np.flatnonzero(np.bincount(kinds)):
        yield _group(book, chosen[kinds == kind], *map(int, np.unravel_index(kind, sizes)))


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Most chunks are one group, which needs no copy."""
    return values if len(rows) == len(values) else values[rows]


def _group(book: Book, rows: np.ndarray, code: int, paying: int, exercising: int, future: int) -> Group:
    dtype = np.float32 if book.layout.single_precision else np.float64

    def take(field: str) -> np.ndarray:
        return _at(book.values[field], rows).astype(dtype, copy=False)

    def padded(lists: Lists | None, width: int) -> list[np.ndarray]:
        return [x.astype(dtype) for x in lists.padded(rows, _WIDTHS[width])] if lists and width else []

    rate: np.ndarray | Curve = take("rate")
    dividend_yield: np.ndarray | Curve = np.where(
        _at(book.future, rows), take("rate"), take("dividend_yield")
    )
    if book.rate_curve is not None:
        times, rates = book.rate_curve
        rate = Curve(times=times[rows].astype(dtype), values=rates.astype(dtype))
        dividend_yield = rate if future else dividend_yield
    paid, dates = padded(book.dividends, paying), padded(book.exercise_times, exercising)
    name = list(MODELS)[code]
    return Group(
        rows,
        Option(
            **{field: take(field) for field in ("kind", "strike", "maturity", "exercise")},
            exercise_times=dates[0] if dates else None,
        ),
        Market(
            spot=take("spot"),
            rate=rate,
            dividend_yield=dividend_yield,
            dividends=Dividends(times=paid[0], amounts=paid[1]) if paid else None,
        ),
        MODELS[name](**{field: take(field) for field in MODEL_FIELDS[name]}),
    )
