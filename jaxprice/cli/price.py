"""jaxprice price."""

from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np
import pyarrow as pa

from jaxprice.analytics.greeks import Greeks, greeks
from jaxprice.analytics.pricing import valuation
from jaxprice.cli.driver import run_book
from jaxprice.cli.flags import book_flags, fit_flag, method_flags, run_flags
from jaxprice.cli.spelling import in_flags
from jaxprice.methods.base import Method
from jaxprice.runs.run import Run
from jaxprice.tables.layouts.book import Book
from jaxprice.tables.layouts.book_file import open_book
from jaxprice.tables.layouts.groups import Group
from jaxprice.tables.layouts.reading import Reading
from jaxprice.tables.layouts.results import evaluate
from jaxprice.tables.parsing.fields import PARAMETERS

_GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho")


@click.command()
@click.argument("book")
@click.option("--greeks", "with_greeks", is_flag=True, help="Add the sensitivities.")
@fit_flag
@run_flags
@method_flags
@book_flags
def command(
    book: str, with_greeks: bool, fit: str | None, run: Run, method: Method | None, reading: Reading
) -> None:
    """Price BOOK: a CSV, Parquet or xlsx file, a folder of them, or - for standard input."""
    file = open_book(book, replace(reading, fit=fit))
    run_book(file, partial(price_book, method=method, with_greeks=with_greeks), run)


def price_book(book: Book, method: Method | None = None, with_greeks: bool = False) -> pa.Table:
    def solve(group: Group) -> tuple[dict[str, Any], Any]:
        found: Any = (greeks if with_greeks else valuation)(group.option, group.market, group.model, method)
        price, european = np.asarray(found.price), np.asarray(found.european)
        columns = {"price": price, "european": european, "premium": price - european}
        return columns | (greek_columns(book, group, found) if with_greeks else {}), found.status

    names = ["price", "european", "premium", *(greek_names(book) if with_greeks else ())]
    return evaluate(book, solve, names, method, in_flags)


def greek_names(book: Book) -> list[str]:
    """The usual Greeks, then one for each other parameter that the book gives, and each pillar of a curve."""
    layout = book.layout
    parameters = [
        f"d_{field}" for field in PARAMETERS if field not in ("vol", "at_spot") and layout.has(field)
    ]
    return [*_GREEKS, *parameters, *_pillar_names(book)]


def _pillar_names(book: Book) -> list[str]:
    curve = book.layout.rate_curve
    return [f"rho_{label}" for label in curve.labels] if curve else []


def greek_columns(book: Book, group: Group, found: Greeks) -> dict[str, np.ndarray]:
    """A future's yield is the rate, so its rho moves both, and holds the futures price still."""
    columns = {name: np.asarray(getattr(found, name)) for name in _GREEKS}
    columns |= {f"d_{field}": np.asarray(slope) for field, slope in vars(found.model).items()}
    future = book.future[group.rows]
    by_yield = np.where(future, columns["dividend_rho"], 0.0)
    columns["rho"], columns["dividend_rho"] = columns["rho"] + by_yield, columns["dividend_rho"] - by_yield
    if book.rate_curve is not None:
        pillars = np.asarray(found.market.rate.values)
        if future.any():  # Then all are, as futures on a curve are a group of their own.
            pillars = pillars + np.asarray(found.market.dividend_yield.values)
        columns |= dict(zip(_pillar_names(book), pillars.T, strict=True))
    return columns
