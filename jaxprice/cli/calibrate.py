"""jaxprice calibrate."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import click
import numpy as np

from jaxprice.analytics.calibration.losses import LOSSES
from jaxprice.cli.driver import report, say
from jaxprice.cli.fitting import Fitting
from jaxprice.cli.flags import book_flags, choose, method_flags, pairs
from jaxprice.cli.plots import check_plot, save_figure
from jaxprice.messages import InputError, quoted
from jaxprice.methods.base import Method
from jaxprice.status import Status
from jaxprice.tables.formats.atomic import check_output, replacing
from jaxprice.tables.formats.writers import format_of, write_table
from jaxprice.tables.layouts.book_file import BookFile, open_book
from jaxprice.tables.layouts.fit_file import MARKET_FIELDS, fit_text
from jaxprice.tables.layouts.reading import Reading
from jaxprice.tables.parsing.fields import MODEL_FIELDS

_SHOWN = 24
"""The summary lists this many fits."""


@click.command()
@click.argument("quotes")
@click.option("-o", "--output", metavar="FIT.json", help="By default, the fit goes to standard output.")
@click.option(
    "--parameters", metavar="NAMES", help="What to fit, as in vol,beta,spot.  [default: the model's]"
)
@click.option("--bound", multiple=True, metavar="NAME=LOW:HIGH", help="Either end may be left empty.")
@click.option("--weights", type=click.Choice(["spread", "vega", "equal"]), help="[default: spread, or equal]")
@click.option("--loss", default="soft-l1", show_default=True, metavar="NAME", help="Or squares, or cauchy.")
@click.option("--by", multiple=True, metavar="COLUMN", help="Fit each value of this column apart.")
@click.option("--cds", metavar="FILE", help="Default swaps to fit as well: maturity and spread.")
@click.option("--residuals", metavar="PATH", help="Write each quote with the model's price.")
@click.option("--plot", metavar="PATH", help="Draw market against model volatilities, by expiry.")
@click.option("--strict", is_flag=True, help="Exit with 1 if any fit is not ok.")
@method_flags
@book_flags
def command(
    quotes: str,
    output: str | None,
    parameters: str | None,
    bound: tuple[str, ...],
    weights: str | None,
    loss: str,
    by: tuple[str, ...],
    cds: str | None,
    residuals: str | None,
    plot: str | None,
    strict: bool,
    method: Method | None,
    reading: Reading,
) -> None:
    """Fit the --model to QUOTES. A parameter's flag gives its start or, if it is not fitted, its value."""
    began, output = time.perf_counter(), None if output == "-" else output
    if (model := reading.given.get("model")) is None:
        raise InputError(f"Name the model to fit with --model: {', '.join(MODEL_FIELDS)}.")
    names, loss = _names(model, parameters), choose(loss, LOSSES, "a loss")
    bounds = dict(_bounds(bound, names))
    file = _open(quotes, reading, model, names)
    check_output(output, *file.inputs, cds)
    check_output(residuals, *file.inputs, cds, output)
    check_plot(plot, *file.inputs, cds, output, residuals)
    format_of(residuals)
    if residuals == "-" and output is None:
        raise InputError("The fit and the residuals cannot both go to standard output; give -o.")

    fitting = Fitting(file, names, by, method, weights, cds, bounds=bounds, loss=loss)
    records = fitting.records()
    if output is None:
        click.echo(fit_text(model, by, records), nl=False)
    else:
        with replacing(output) as stream:
            stream.write(fit_text(model, by, records).encode())
    if residuals:
        write_table(fitting.residuals(), residuals)
    if plot:
        title = f"{model}: {_values(records[0])}" if len(records) == 1 else f"{model} by {', '.join(by)}"
        save_figure(fitting.figure(title), plot)

    report(file)
    for line in _summary(fitting, records):
        say(line)
    how = f"{fitting.weighting} weights and the {loss.replace('_', '-')} loss"
    where = f" to {output}" * (output is not None)
    count = f"{len(records):,} fit" + "s" * (len(records) > 1)
    say(f"{count} with {how} in {time.perf_counter() - began:.1f} s{where}.")
    if strict and fitting.found.status.any():
        raise click.exceptions.Exit(1)


def _names(model: str, listed: str | None) -> list[str]:
    if listed is None:
        return [name for name in MODEL_FIELDS[model] if name != "at_spot"]
    choices = (*MODEL_FIELDS[model], *MARKET_FIELDS)
    return [choose(word, choices, f"a parameter of {model}") for word in listed.split(",")]


def _bounds(texts: tuple[str, ...], names: list[str]) -> Iterator[tuple[str, tuple[float | None, ...]]]:
    for name, ends in pairs(texts, "--bound NAME=LOW:HIGH"):
        try:
            low, high = (float(end) if end.strip() else None for end in ends.split(":"))
        except ValueError:
            raise InputError(
                f"Write the bounds as LOW:HIGH, such as 0:2 or 0:, not {quoted(ends)}."
            ) from None
        yield choose(name, names, "a fitted parameter"), (low, high)


def _open(path: str, reading: Reading, model: str, names: list[str]) -> BookFile:
    """A fitted parameter is never read from a column: a chain's own volatilities are no start."""
    fitted = [name for name in names if name in MODEL_FIELDS[model]]
    unread = dict.fromkeys(["model", *fitted], "")
    unknown = {name: 0.0 for name in fitted if name not in reading.given}
    return open_book(
        path, replace(reading, columns={**reading.columns, **unread}), quotes=True, unknown=unknown
    )


def _values(record: dict[str, Any]) -> str:
    values, errors = record["parameters"] or {}, record["standard_errors"] or {}
    return ", ".join(
        f"{name} {values[name]:.5g}" + f" ± {error:.2g}" * (not np.isnan(error))
        for name, error in errors.items()
    )


def _summary(fitting: Fitting, records: list[dict[str, Any]]) -> Iterator[str]:
    statuses = Counter(Status(status).code for status in fitting.found.quote_status)
    statuses[Status.INVALID_INPUT.code] += len(fitting.book.faults)
    used = statuses.pop(Status.OK.code)
    causes = ", ".join(f"{count:,} {code}" for code, count in statuses.most_common() if count)
    yield f"Used {used:,} of {len(fitting.book):,} quotes" + f"; left out {causes}" * bool(causes) + "."
    if (misses := fitting.found.cds_residuals) is not None:
        yield f"The worst CDS spread is missed by {1e4 * np.max(abs(misses), initial=0):.2g} basis points."
    # The fits that need a look come first.
    for record in sorted(records, key=lambda record: record["status"] == Status.OK.code)[:_SHOWN]:
        parts = [_values(record), f"RMSE {record['rmse']:.3g}"] if record["quotes"] else []
        parts += [f"{record['status']}: {record['message']}"] * bool(record["message"])
        yield "".join(f"{label}: " for label in record.get("labels", ())) + "; ".join(parts) + "."
    if len(records) > _SHOWN:
        yield f"And {len(records) - _SHOWN:,} more."
