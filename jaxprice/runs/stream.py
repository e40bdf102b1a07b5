"""Chunks through a computation and on to a writer, in order, with all three steps going on at once."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.batching import cores

Job = Callable[[Any], pa.Table]


class Chunk(NamedTuple):
    number: int
    input: Any
    done: float
    """The share of the whole that is done once this chunk is."""


class Workers(NamedTuple):
    """Somewhere to compute."""

    start: Callable[[Job, Any], Callable[[], pa.Table]]
    """Starts a job on an input, and gives the function that waits for its result."""
    room: Callable[[], int]
    """How many chunks may be under way. With the chunk size, this bounds the memory."""


@dataclass
class Tally:
    """How the rows went, and the first that failed: its number from 1, and its message."""

    rows: int = 0
    failed: Counter[str] = field(default_factory=Counter)
    first: tuple[int, str] | None = None

    @classmethod
    def of(cls, table: pa.Table) -> "Tally":
        tally = cls(len(table))
        if "status" in table.column_names and pc.any(failed := pc.not_equal(table["status"], "ok")).as_py():
            counts = table["status"].filter(failed).value_counts().to_pylist()
            row = pc.index(failed, True).as_py()
            tally.failed.update({count["values"]: count["counts"] for count in counts})
            tally.first = row + 1, table["message"][row].as_py()
        return tally

    def add(self, later: "Tally") -> None:
        if later.first and not self.first:
            self.first = self.rows + later.first[0], later.first[1]
        self.rows += later.rows
        self.failed.update(later.failed)


def chunk_rows(on_cluster: bool) -> int:
    """Enough rows to fill the devices, and few enough that memory is at its peak early in a run."""
    if on_cluster or jax.default_backend() == "cpu":
        return 1 << 16
    return (1 << 19) * jax.local_device_count()


@contextmanager
def local_workers() -> Iterator[Workers]:
    """A chunk is itself spread over cores and devices; a second one fills the gaps that the first leaves."""
    count = max(2, cores() // 4)
    pool = ThreadPoolExecutor(count)
    try:
        yield Workers(lambda job, input_: pool.submit(job, input_).result, lambda: count + 1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def stream(
    chunks: Iterable[Chunk], job: Job, workers: Workers, write: Callable[[Chunk, pa.Table], None]
) -> None:
    """This thread reads, the workers compute, and one more thread writes."""
    under_way: deque[tuple[Chunk, Callable[[], pa.Table]]] = deque()
    writing: deque[Future[None]] = deque()
    with ThreadPoolExecutor(1) as writer:

        def finish_oldest() -> None:
            chunk, result = under_way.popleft()
            table = result()
            if writing:
                writing.popleft().result()
            writing.append(writer.submit(write, chunk, table))

        for count, chunk in enumerate(chunks):
            # The first chunk goes alone, or every thread would compile the same programs.
            while under_way and (count == 1 or len(under_way) >= workers.room()):
                finish_oldest()
            under_way.append((chunk, workers.start(job, chunk.input)))
        while under_way:
            finish_oldest()
        if writing:
            writing.popleft().result()
