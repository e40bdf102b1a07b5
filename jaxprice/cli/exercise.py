"""jaxprice exercise."""

from dataclasses import replace
from functools import partial

import click

from jaxprice.cli.driver import run_book, say
from jaxprice.cli.flags import book_flags, fit_flag, method_flags, sum_flags, surface_flag
from jaxprice.methods.base import Method
from jaxprice.reports.exercise import Actions, decisions
from jaxprice.reports.positions import open_positions
from jaxprice.runs.run import Run
from jaxprice.tables.options import ReadOptions


@click.command()
@click.argument("book")
@fit_flag
@surface_flag
@sum_flags
@method_flags
@book_flags
def command(
    book: str, fit: str | None, surface: str | None, run: Run, method: Method | None, options: ReadOptions
) -> None:
    """Say which options in BOOK are worth more exercised at today's close than held until the next."""
    file, actions = open_positions(book, replace(options, fit=fit, surface=surface)), Actions()

    def sum_up() -> None:
        for line in actions.summary():
            say(line)

    run_book(
        "exercise",
        file,
        partial(decisions, method=method),
        run,
        actions,
        then=sum_up,
        watched=actions.columns,
    )
