"""One whole run: chunks in, through local threads or a cluster, to a file, a folder or standard output."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from jaxprice.messages import InputError
from jaxprice.runs.cluster import cluster_workers
from jaxprice.runs.dealing import Dealer, fingerprint
from jaxprice.runs.folder import open_folder
from jaxprice.runs.machine import use_device
from jaxprice.runs.parts import FinishedPart, PartMaker, Tally
from jaxprice.runs.stream import Chunk, Workers, chunk_rows, local_workers, stream
from jaxprice.tables.grids.grid import Stamp
from jaxprice.writing.writers import format_of, open_writer, written_format


@dataclass(frozen=True)
class Run:
    """How a run is made. Only `precision` and `part_format` bear on what it writes."""

    output: str | None = None
    part_format: str | None = None
    resume: bool = False
    chunk_size: int | None = None
    cluster: str | None = None
    device: str | None = None
    precision: str = "double"
    strict: bool = False

    def __post_init__(self) -> None:
        if (self.resume or self.part_format) and self.folder is None:
            flag = "--resume" if self.resume else "--part-format"
            raise InputError(f"{flag} needs a folder as the output, as in -o results/.")

    @property
    def folder(self) -> Path | None:
        """An existing folder, or a new name with a slash at its end or with no extension."""
        if self.output is None or self.output == "-":
            return None
        path = Path(self.output)
        named_so = self.output.endswith(("/", os.sep)) or not path.suffix
        return path if path.is_dir() or (named_so and not path.exists()) else None

    @property
    def format(self) -> str:
        return format_of(self.output) if self.folder is None else self.part_format or "parquet"


@dataclass(frozen=True)
class Work:
    """What a run computes."""

    chunks: Callable[[int], Iterable[tuple[Any, float]]]
    """Gives the inputs of `compute` for a chunk size, each with the share of the whole that it completes."""
    compute: Callable[[Any], pa.Table]
    files: list[Path]
    settings: dict[str, Any]
    """With the files' contents, all that the results depend on."""
    watched: tuple[str, ...] = ()
    """The columns of the results that the command wants to see."""


def execute(work: Work, run: Run, watch: Callable[[FinishedPart, float], None]) -> tuple[Tally, int]:
    """Gives the tally of all the rows, and how many of them an earlier run had done."""
    usual, tallies, total, kept = usual_chunk_size(run), dict[int, Tally](), Tally(), 0
    size = run.chunk_size or usual
    with ExitStack() as stack:
        folder = None
        write = stack.enter_context(open_writer(run.output)) if run.folder is None else None
        workers = stack.enter_context(_workers(run))
        with _unchanged(work.files):
            if run.folder is not None:
                settings = {**work.settings, "format": run.format, "precision": run.precision}
                input_ = fingerprint(work.files, workers)
                folder = stack.enter_context(
                    open_folder(run.folder, input_, settings, run.resume, run.chunk_size, size)
                )

            def missing_chunks() -> Iterator[Chunk]:
                nonlocal kept
                for number, (input_, done) in enumerate(work.chunks(folder.chunk_size if folder else size)):
                    if folder and (tally := folder.kept(number)):
                        tallies[number], kept = tally, kept + tally.rows
                    else:
                        yield Chunk(number, input_, done)

            def take(chunk: Chunk, parts: list[FinishedPart]) -> None:
                for part in parts:
                    if folder:
                        folder.add(part)
                    elif write:
                        write(part.contents)
                    tallies[part.number] = part.tally
                    watch(part, chunk.done)

            format_ = run.format if folder else written_format(run.output)
            job = PartMaker(work.compute, work.watched, format_, folder.drafts if folder else None)
            # One file is written in order, so the results of many chunks at once would only wait in memory.
            dealer = Dealer(workers, unread=folder is not None)
            stream(dealer.deal(missing_chunks()), job, dealer.workers, take)
        for number in sorted(tallies):
            total.add(tallies[number])
        if folder:
            folder.finish(len(tallies), total.rows)
    return total, kept


def usual_chunk_size(run: Run) -> int:
    """It depends on the device, so this chooses that too."""
    if run.cluster is None:
        use_device(run.device)
    return chunk_rows(on_cluster=run.cluster is not None)


def compute(
    chunks: Iterable[Chunk],
    job: Callable[[Any], pa.Table],
    files: list[Path],
    run: Run,
    take: Callable[[Chunk, pa.Table], None],
) -> None:
    """Gives the result of each chunk's input to `take`, in order. The chunks come from those `files`."""
    with _workers(run) as workers, _unchanged(files):
        stream(chunks, partial(_of_input, job), workers, take)


def _of_input(job: Callable[[Any], pa.Table], chunk: Chunk) -> pa.Table:
    return job(chunk.input)


def _workers(run: Run) -> AbstractContextManager[Workers]:
    return local_workers() if run.cluster is None else cluster_workers(run.cluster, run.device)


@contextmanager
def _unchanged(files: list[Path]) -> Iterator[None]:
    stamps = [*map(Stamp.of, files)]
    yield
    if not all(stamp.holds() for stamp in stamps):
        raise InputError("The input changed while it was being read.")
