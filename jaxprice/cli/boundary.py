"""jaxprice boundary."""

from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np
import pyarrow as pa

from jaxprice.analytics.boundaries import exercise_boundary
from jaxprice.cli.driver import run_book
from jaxprice.cli.flags import book_flags, fit_flag, method_flags, run_flags
from jaxprice.cli.plots import check_plot, save_figure
from jaxprice.cli.spelling import in_flags
from jaxprice.messages import InputError, spelt
from jaxprice.methods.base import Method
from jaxprice.runs.run import Run
from jaxprice.tables.layouts.book import Book
from jaxprice.tables.layouts.book_file import open_book
from jaxprice.tables.layouts.groups import Group
from jaxprice.tables.layouts.reading import Reading
from jaxprice.tables.layouts.results import evaluate
from jaxprice.tables.parsing.fields import MODEL_FIELDS

PLOTTED = 10
_POINTS = 51
_COLUMNS = ("time", "boundary", "second_boundary")


@click.command()
@click.argument("book")
@click.option(
    "--points", type=click.IntRange(1, 1001), default=_POINTS, show_default=True, help="From now to expiry."
)
@click.option(
    "--plot", metavar="PATH", help=f"Draw the first {PLOTTED} boundaries: a .png, .svg or .pdf file."
)
@fit_flag
@run_flags
@method_flags
@book_flags
def command(
    book: str,
    points: int,
    plot: str | None,
    fit: str | None,
    run: Run,
    method: Method | None,
    reading: Reading,
) -> None:
    """Give the exercise boundary of each contract in BOOK, with a row for each time."""
    file = open_book(book, replace(reading, fit=fit), spot=False)
    check_plot(plot, *file.inputs, run.output)
    compute = partial(boundaries, method=method, points=points)

    def draw() -> None:
        if plot:
            first = Book(next(file.source.chunks(PLOTTED)).table, file.layout)
            save_figure(_figure(first, compute(first), points, len(file.sample) > PLOTTED), plot)

    run_book(file, compute, run, then=draw, repeats=points)


def boundaries(book: Book, method: Method | None = None, points: int = _POINTS) -> pa.Table:
    def solve(group: Group) -> tuple[dict[str, Any], Any]:
        maturity = group.option.maturity
        span = np.where(maturity == np.inf, 1, maturity)  # A perpetual option's boundary never moves.
        times = span[:, None] * np.linspace(0, 1, points, dtype=span.dtype)
        try:
            region = exercise_boundary(group.option, group.market, group.model, times, method, both=True)
        except ValueError as error:
            raise InputError(f"{spelt(error, in_flags)}.") from None
        far = np.where(group.option.kind[:, None] > 0, region.upper, region.lower)
        second = np.where((far > 0) & (far < np.inf), far, np.nan)
        return dict(zip(_COLUMNS, (times, region.boundary, second), strict=True)), region.status

    return evaluate(book, solve, _COLUMNS, method, in_flags, repeats=points)


def _figure(book: Book, table: pa.Table, points: int, more: bool) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    times, near, far = (table[name].to_numpy().reshape(-1, points) for name in _COLUMNS)
    for row in np.flatnonzero(book.readable[:PLOTTED]):
        kind, strike, model = (book.values[field][row] for field in ("kind", "strike", "model"))
        label = f"{row + 1}: {'call' if kind > 0 else 'put'} {strike:g}, {list(MODEL_FIELDS)[int(model)]}"
        drawn = (near[row] > 0) & (near[row] < np.inf)
        if not drawn.any():
            label += " (failed)" if np.isnan(near[row]).all() else " (never early)"
        (line,) = axes.plot(times[row], np.where(drawn, near[row], np.nan), ".-", markersize=3, label=label)
        axes.plot(times[row], far[row], "--", color=line.get_color())
    title = "Exercise boundaries" + f" of the first {PLOTTED} rows" * more
    axes.set(title=title, xlabel="Years from now", ylabel="Spot")
    axes.grid(alpha=0.3)
    if axes.lines:
        figure.legend(loc="outside right upper", fontsize="small")
    return figure
