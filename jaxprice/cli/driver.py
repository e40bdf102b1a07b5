"""What every streaming command does: check the paths, run, sum up, and set the exit code."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import pyarrow as pa

from jaxprice.cli.progress import Progress
from jaxprice.runs.run import Run, Work, execute
from jaxprice.tables import summary
from jaxprice.tables.atomic import check_output
from jaxprice.tables.book import Book
from jaxprice.tables.book_file import BookFile
from jaxprice.tables.layout import Layout
from jaxprice.tables.terminal import printable
from jaxprice.tables.writers import TYPED_FORMATS

Compute = Callable[[Book], pa.Table]
Watch = Callable[[pa.Table], None]


def say(line: str) -> None:
    click.echo(printable(line), err=True)


def report(file: BookFile) -> None:
    """Says which columns were read as what, and gives any warnings."""
    for line in summary.notes(file):
        say(line)
    for line in summary.warnings(file):
        say(f"Warning: {line}")


def run_book(
    file: BookFile,
    compute: Compute,
    run: Run,
    watch: Watch | None = None,
    *,
    then: Callable[[], None] | None = None,
    repeats: int = 1,
) -> None:
    """Streams a book through `compute`, which gives `repeats` rows for each.

    `watch` sees every finished chunk, and `then` is called once the output is complete.
    """
    check_output(run.output, *file.inputs)
    file.layout.single_precision = run.precision == "single"
    if run.format in TYPED_FORMATS:
        file.type_columns()

    def chunks(rows: int) -> Iterator[tuple[pa.Table, float]]:
        """Rows that grow in memory, by repeats or by a long list for each, come in smaller chunks."""
        lists = [len(found.values) for found in (file.layout.dividends, file.layout.rate_curve) if found]
        return file.source.chunks(max(rows // max(repeats, sum(lists) // 16), 1))

    reading = {name: value for name, value in dataclasses.asdict(file.reading).items() if value is not None}
    settings = {
        **{
            name: value
            for name, value in reading.items()
            if name not in ("given", "dividends", "rate_curve", "fit")
        },
        **file.layout.given,
        "implied spot": file.layout.implied_spots is not None,
        **_described(compute),
    }
    files = [*file.source.files, *map(Path, file.inputs[1:])]
    job = functools.partial(_read_and_compute, file.layout, compute)

    def finish() -> None:
        if then:
            then()
        report(file)

    run_work(Work(chunks, job, files, settings), run, watch, finish)


def _read_and_compute(layout: Layout, compute: Compute, piece: pa.Table) -> pa.Table:
    return compute(Book(piece, layout))


def _described(compute: Any) -> dict[str, str]:
    """A function and the arguments bound to it, in words that are the same in every process."""
    function = getattr(compute, "func", compute)
    bound = {**dict(enumerate(getattr(compute, "args", ()))), **getattr(compute, "keywords", {})}
    words = {str(name): re.sub(r" at 0x\w+", "", repr(value)) for name, value in bound.items()}
    return {"command": function.__module__.rpartition(".")[2], **words}


def run_work(
    work: Work, run: Run, watch: Watch | None = None, then: Callable[[], None] | None = None
) -> None:
    with Progress() as progress:

        def advance(table: pa.Table, done: float) -> None:
            if watch:
                watch(table)
            progress.advance(len(table), done)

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
