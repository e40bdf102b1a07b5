"""Chunks through a computation and on to a writer, in order, with all three steps going on at once."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax

from jaxprice.batching import cores


class Chunk(NamedTuple):
    number: int
    input: Any
    done: float
    """The share of the whole that is done once this chunk is."""


Job = Callable[[Chunk], Any]


class Workers(NamedTuple):
    """Somewhere to compute."""

    start: Callable[[Job, Chunk], Callable[[], Any]]
    """Starts a job on a chunk, and gives the function that waits for its result."""
    room: Callable[[], int]
    """How many chunks may be under way. With the chunk size, this bounds the memory."""


def chunk_rows(on_cluster: bool) -> int:
    """Enough rows to fill the devices, and few enough that memory is at its peak early in a run."""
    if on_cluster or jax.default_backend() == "cpu":
        return 1 << 17
    return (1 << 19) * jax.local_device_count()


@contextmanager
def local_workers() -> Iterator[Workers]:
    """Each reads, parses and encodes its own chunk. Pricing is spread over all cores or devices."""
    count = cores() + 1  # The last fills the gap while another waits for the disk.
    pool = ThreadPoolExecutor(count)
    try:
        yield Workers(lambda job, chunk: pool.submit(job, chunk).result, lambda: count + 1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def stream(chunks: Iterable[Chunk], job: Job, workers: Workers, write: Callable[[Chunk, Any], None]) -> None:
    """This thread gives out the chunks, the workers compute, and one more thread takes the results."""
    under_way: deque[tuple[Chunk, Callable[[], Any]]] = deque()
    writing: deque[Future[None]] = deque()
    with ThreadPoolExecutor(1) as writer:

        def finish_oldest() -> None:
            chunk, result = under_way.popleft()
            found = result()
            if writing:
                writing.popleft().result()
            writing.append(writer.submit(write, chunk, found))

        for count, chunk in enumerate(chunks):
            # The first chunk goes alone, or every thread would compile the same programs.
            while under_way and (count == 1 or len(under_way) >= workers.room()):
                finish_oldest()
            under_way.append((chunk, workers.start(job, chunk)))
        while under_way:
            finish_oldest()
        if writing:
            writing.popleft().result()
