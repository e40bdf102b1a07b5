"""What every streaming command does: check the paths, run, sum up, and set the exit code."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import pyarrow as pa

from jaxprice.atomic import check_output
from jaxprice.books import BookFile, summary
from jaxprice.cli.progress import Progress
from jaxprice.cli.spelling import in_flags
from jaxprice.messages import Message, spelt
from jaxprice.runs.parts import FinishedPart
from jaxprice.runs.run import Run, Work, execute
from jaxprice.tables.layouts import Layout
from jaxprice.tables.options import IMPLIED, ReadOptions
from jaxprice.tables.pages import Page
from jaxprice.tabular import printable
from jaxprice.writing.writers import TYPED_FORMATS

Compute = functools.partial[pa.Table]
"""A function of a page and a spelling, whose other arguments are keywords."""
_IMPLIED = {"spot": "spot", "yield": "dividend_yield"}
Watch = Callable[[pa.Table], None]


def say(line: str) -> None:
    click.echo(printable(spelt(line, in_flags)), err=True)


def report(file: BookFile) -> None:
    """Says which columns were read as what, and gives any warnings."""
    for line in summary.notes(file):
        say(line)
    for line in summary.warnings(file):
        say(Message("Warning: ", line))


def run_book(
    command: str,
    file: BookFile,
    compute: Compute,
    run: Run,
    watch: Watch | None = None,
    *,
    then: Callable[[], None] | None = None,
    repeats: int = 1,
    watched: tuple[str, ...] = (),
) -> None:
    """Streams a book through `compute`, which gives `repeats` rows for each.

    `watch` sees the `watched` columns of each chunk, and `then` is called once the output is complete.
    """
    check_output(run.output, *file.inputs)
    file.layout.single_precision = run.precision == "single"
    if run.format in TYPED_FORMATS:
        file.type_columns()

    def chunks(rows: int) -> Iterator[tuple[Any, float]]:
        """Rows that grow in memory, by repeats or by a long list for each, come in smaller chunks."""
        return file.table.unread_chunks(max(rows // max(repeats, sum(file.layout.longest_lists) // 16), 1))

    settings = {
        **{name: value for name, value in _conventions(file.options).items() if value is not None},
        **file.layout.given,
        **{f"implied {name}": file.options.given.get(field) == IMPLIED for name, field in _IMPLIED.items()},
        **({"spot": spots} if "=" in (spots := file.options.given.get("spot", "")) else {}),
        "command": command,
        **{name: repr(value) for name, value in compute.keywords.items()},
    }
    files = [*file.table.files, *map(Path, file.inputs[1:])]
    job = functools.partial(_read_and_compute, file.layout, compute)

    def finish() -> None:
        if then:
            then()
        report(file)

    run_work(Work(chunks, job, files, settings, watched), run, watch, finish)


def _read_and_compute(layout: Layout, compute: Compute, piece: pa.Table) -> pa.Table:
    return compute(Page(piece, layout), in_flags)


def _conventions(options: ReadOptions) -> dict[str, Any]:
    """How cells are read. The other files count by their contents, and not by their names."""
    apart = ("given", "dividends", "events", "rate_curve", "fit", "surface")
    return {name: value for name, value in dataclasses.asdict(options).items() if name not in apart}


def run_work(
    work: Work, run: Run, watch: Watch | None = None, then: Callable[[], None] | None = None
) -> None:
    with Progress() as progress:

        def advance(part: FinishedPart, done: float) -> None:
            if watch:
                watch(part.watched)
            progress.advance(part.tally.rows, done)

        tally, kept = execute(work, run, advance)
    if then:
        then()
    failed = tally.failed.total()
    causes = ", ".join(f"{count:,} {code}" for code, count in tally.failed.most_common())
    say(
        f"{tally.rows:,} row{'s' * (tally.rows != 1)} in {progress.seconds:.1f} s"
        + f" to {run.output}" * (run.output not in (None, "-"))
        + f", {kept:,} of them kept from before" * (kept > 0)
        + (f"; {failed:,} failed ({causes})." if failed else ".")
    )
    if tally.first:
        say(f"The first to fail is row {tally.first[0]:,}: {tally.first[1]}")
    if failed and run.strict:
        raise click.exceptions.Exit(1)
