"""jaxprice sample."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import click
import numpy as np
import pyarrow as pa

from jaxprice.atomic import check_output
from jaxprice.cli.driver import run_work
from jaxprice.cli.flags import folding, method_flags, option, output_flags, result_flags
from jaxprice.cli.spelling import flag, in_flags
from jaxprice.messages import InputError, quoted
from jaxprice.methods.base import Method
from jaxprice.reports.prices import prices
from jaxprice.runs.run import Run, Work
from jaxprice.studies.sample import TABLE_4, Sample, page_of
from jaxprice.studies.settings import DRAWN, read_sample, read_written
from jaxprice.tables.parsing.numbers import read_numbers

_EITHER = {"spot", "moneyness"}
_HELP = {
    "moneyness": "Deviations into the money, in place of the spot.",
    "dividends": "The cash of each.",
    "dividend_interval": "The years between them.  [default: 0.25]",
}


def _written(sobol: bool, kind: str | None, **flags: Any) -> dict[str, Any]:
    """As a [sample] table would have them."""
    table = {name: _range(name, x) if name in DRAWN else x for name, x in flags.items() if x is not None}
    if kind is not None:
        table["kind"] = kinds if len(kinds := kind.lower().replace(",", " ").split()) != 1 else kinds[0]
    return table | ({"points": "sobol"} if sobol else {})


def _range(name: str, text: str) -> Any:
    ends = read_numbers(pa.array(text.removeprefix("log:").split(":")), ".", name).tolist()
    if len(ends) > 2 or not np.isfinite(ends).all() or ends != sorted(ends):
        raise InputError(f"{flag(name)} takes a number, LEAST:MOST or log:LEAST:MOST, not {quoted(text)}.")
    return {"log": ends} if text.startswith("log:") else ends if len(ends) > 1 else ends[0]


@click.command()
@click.argument("config", required=False)
@folding(
    "given",
    _written,
    option("--size", type=click.IntRange(min=0), metavar="ROWS", help="How many contracts."),
    option("--seed", type=click.IntRange(min=0), metavar="NUMBER", help="[default: 0]"),
    option("--sobol", is_flag=True, help="Take Sobol's points, which fill the ranges more evenly."),
    option("--model", metavar="NAME", help="[default: cev]"),
    option("--kind", metavar="KINDS", help="put, call or put,call.  [default: put]"),
    *(option(flag(name), metavar="RANGE", help=_HELP.get(name)) for name in DRAWN),
)
@click.option("--price", "with_price", is_flag=True, help="Add each contract's price, as do the next three.")
@result_flags
@method_flags
@output_flags
def command(
    config: str | None,
    given: dict[str, Any],
    with_price: bool,
    wanted: dict[str, bool],
    method: Method | None,
    run: Run,
) -> None:
    """Draw a book from the [sample] table of the TOML file CONFIG, or from flags, which outrank it.

    A RANGE is a number, LEAST:MOST or log:LEAST:MOST. By default they are those of Nunes's Table 4.
    """
    table = {} if config is None else read_written(config).get("sample")
    if not isinstance(table, dict):
        raise InputError(f"{config} has no [sample] table.")
    if config is None and "size" not in given:
        raise InputError("Give --size, or a file with a [sample] table.")
    if given.keys() & _EITHER:
        table = {name: x for name, x in table.items() if name not in _EITHER}
    sample = read_sample(table | given, "The sample", least=0)
    labels = {"method": method, **wanted} if with_price or any(wanted.values()) else None

    def chunks(rows: int) -> Iterator[tuple[range, float]]:
        for start in range(0, size := max(sample.size, 1), rows):
            yield range(start, min(start + rows, sample.size)), min((start + rows) / size, 1.0)

    check_output(run.output, *[config] if config else [])
    own = {
        name: repr(x)
        for name, x in {**sample.ranges, **(labels or {})}.items()
        if repr(x) != repr(TABLE_4.get(name))
    }
    settings = {"command": "sample", "size": sample.size, "seed": sample.seed, "sobol": sample.sobol, **own}
    run_work(Work(chunks, partial(_rows, sample, labels), [], settings), run)


def _rows(sample: Sample, labels: dict[str, Any] | None, rows: range) -> pa.Table:
    table = sample.table(rows)
    return table if labels is None else prices(page_of(table), in_flags, **labels)
