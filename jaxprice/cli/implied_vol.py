"""jaxprice implied-vol."""

from functools import partial
from typing import Any

import click
import numpy as np
import pyarrow as pa

from jaxprice.analytics.greeks import greeks
from jaxprice.analytics.implied import implied_vol
from jaxprice.cli.driver import run_book
from jaxprice.cli.flags import book_flags, method_flags, run_flags
from jaxprice.cli.plots import check_plot, save_figure
from jaxprice.cli.price import greek_columns, greek_names
from jaxprice.cli.quotes import quotes, with_messages
from jaxprice.cli.smiles import smiles
from jaxprice.cli.spelling import in_flags
from jaxprice.messages import InputError
from jaxprice.methods.base import Method
from jaxprice.runs.run import Run
from jaxprice.status import Status
from jaxprice.tables.layouts.book import Book
from jaxprice.tables.layouts.book_file import SAMPLE_ROWS, open_book
from jaxprice.tables.layouts.groups import Group
from jaxprice.tables.layouts.reading import Reading
from jaxprice.tables.layouts.results import evaluate
from jaxprice.tables.parsing.fields import MODEL_FIELDS

_NO_VOL = "this model has no vol to imply; jaxprice calibrate fits its parameters"


@click.command()
@click.argument("quotes")
@click.option(
    "--greeks", "with_greeks", is_flag=True, help="Add the sensitivities, at the implied volatility."
)
@click.option("--plot", metavar="PATH", help="Draw the smile of each expiry: a .png, .svg or .pdf file.")
@run_flags
@method_flags
@book_flags
def command(
    quotes: str, with_greeks: bool, plot: str | None, run: Run, method: Method | None, reading: Reading
) -> None:
    """Find the volatility of each quote in QUOTES: of its price or mid, and of its bid and its ask."""
    file = open_book(quotes, reading, quotes=True, unknown={"vol": 0.2})
    if file.layout.models and not any("vol" in MODEL_FIELDS[name] for name in file.layout.models):
        raise InputError(f"{file.layout.models[0]}: {_NO_VOL}.")
    check_plot(plot, *file.inputs, run.output)

    def draw() -> None:
        if plot:
            table, book = invert(file.sample, method, with_greeks=False), file.sample
            sides = [table[f"{side}_vol"].to_numpy() for side in _sides(book)]
            title = "Implied volatilities" + f" of the first {len(book):,} rows" * (len(book) >= SAMPLE_ROWS)
            figure = smiles(book, title, table["implied_vol"].to_numpy(), sides=sides if sides[1:] else None)
            save_figure(figure, plot)

    run_book(file, partial(invert, method=method, with_greeks=with_greeks), run, then=draw)


def _sides(book: Book) -> list[str]:
    return [side for side in ("bid", "ask") if side in book.values]


def invert(book: Book, method: Method | None = None, with_greeks: bool = False) -> pa.Table:
    (price, causes), sides, messages = quotes(book), _sides(book), {}
    prices = np.stack([price, *(book.values[side] for side in sides)])

    def solve(group: Group) -> tuple[dict[str, Any], Any]:
        rows, option, market, model = group
        if "vol" not in vars(model):
            messages.update(dict.fromkeys(rows.tolist(), _NO_VOL))
            return {}, np.full(len(rows), Status.UNSUPPORTED)
        found = implied_vol(option, market, model, prices[:, rows].astype(option.strike.dtype), method)
        vol, status = np.asarray(found.vol), np.asarray(found.status)
        messages.update({row: causes[row] for row in rows[status[0] == Status.NO_QUOTE] if row in causes})
        columns = {"implied_vol": vol[0]}
        for i, side in enumerate(sides, 1):
            columns |= {f"{side}_vol": vol[i], f"{side}_status": status[i]}
        if not with_greeks:
            return columns, status[0]
        at = greeks(option, market, model.replace(vol=vol[0]), method)
        return columns | greek_columns(book, group, at), np.where(status[0], status[0], at.status)

    names = ["implied_vol", *(f"{side}_vol" for side in sides), *(greek_names(book) if with_greeks else ())]
    table = evaluate(book, solve, [*names, *(f"{side}_status" for side in sides)], method, in_flags)
    for name in (f"{side}_status" for side in sides):
        # A row that was not solved at all gives its own status to both sides.
        codes = pa.array([status.code for status in Status]).take(table[name].cast(pa.int32()))
        table = table.set_column(table.column_names.index(name), name, codes.fill_null(table["status"]))
    return with_messages(table, messages)
