"""jaxprice sample."""

from collections.abc import Iterator
from functools import partial

import click
import pyarrow as pa

from jaxprice.atomic import check_output
from jaxprice.cli.driver import run_work
from jaxprice.cli.flags import output_flags
from jaxprice.runs.run import Run, Work
from jaxprice.studies.sample import draw


@click.command()
@click.option("--size", type=click.IntRange(min=0), required=True, metavar="ROWS", help="How many contracts.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, metavar="NUMBER")
@output_flags
def command(size: int, seed: int, run: Run) -> None:
    """Draw CEV puts from the distribution of Nunes's Table 4."""

    def chunks(rows: int) -> Iterator[tuple[range, float]]:
        for start in range(0, max(size, 1), rows):
            yield range(start, min(start + rows, size)), min((start + rows) / max(size, 1), 1.0)

    check_output(run.output)
    run_work(Work(chunks, partial(_rows, seed), [], {"command": "sample", "size": size, "seed": seed}), run)


def _rows(seed: int, rows: range) -> pa.Table:
    return pa.table(draw(len(rows), seed, rows.start))
