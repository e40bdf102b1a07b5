"""Chunks computed by Dask's workers. What they cannot read or write themselves goes over its connections."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from jaxprice.batching import cores
from jaxprice.messages import InputError
from jaxprice.runs.machine import use_device
from jaxprice.runs.stream import Chunk, Job, Workers
from jaxprice.version import __version__

LOCAL = "local"
PATIENCE = 60.0
"""Seconds that a run waits while the cluster has no worker that can take a chunk."""

_CONNECT_SECONDS = 10
_MOST_UNDER_WAY = 256  # This process holds each chunk until it is written.
_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1TB",
    "distributed.nanny.environ": {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},  # Local workers share a GPU.
}


@contextmanager
def cluster_workers(address: str, device: str | None) -> Iterator[Workers]:
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError("--cluster needs the cluster extra: pip install 'jaxprice[cluster]'.") from None

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        scheduler: Any = address
        if address == LOCAL:
            # Without a host Dask would probe an outside address, and its dashboard listens on all of them.
            scheduler = distributed.LocalCluster(
                host="127.0.0.1",
                dashboard_address=None,
                n_workers=max(2, cores() // 4),
                threads_per_worker=1,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(scheduler)
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError):
            raise InputError(f"No Dask scheduler answers at {address}.") from None

        lost = (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError)

        def threads() -> int:
            if client.status != "running":
                raise CancelledError
            return sum(client.nthreads().values())

        def idle_cause() -> str:
            """Why no chunk can be computed, or nothing if one can."""
            if not threads():
                return f"The cluster has had no worker for {PATIENCE:.0f} seconds."
            if all(
                worker["status"] == "paused"
                for worker in client.scheduler_info(n_workers=-1)["workers"].values()
            ):
                return (
                    f"Dask has paused every worker for {PATIENCE:.0f} seconds, for lack of memory; "
                    "give the workers a higher --memory-limit, or take a smaller --chunk-size."
                )
            return ""

        def start(job: Job, chunk: Chunk) -> Callable[[], Any]:
            if client.status != "running":
                raise CancelledError
            task = _Task(job, _packed(chunk), device, __version__)
            future = client.submit(task.run, key=f"jaxprice-{uuid.uuid4().hex}")
            return lambda: _result(future, idle_cause)

        try:
            yield Workers(start, lambda: min(2 * threads() + 1, _MOST_UNDER_WAY))
        except (*lost, ConnectionError) as error:
            if isinstance(error, BrokenPipeError):
                raise
            killed = isinstance(error, distributed.KilledWorker)
            cause = (
                "Its workers kept dying, perhaps for lack of memory" if killed else "Its scheduler was lost"
            )
            raise InputError(
                f"The cluster at {address} failed. {cause}; an output folder can be resumed."
            ) from None


def _result(future: Any, idle_cause: Callable[[], str]) -> Any:
    """Dask gives a dead worker's chunk to another, but would wait for ever if there is none."""
    last_seen = time.monotonic()
    while True:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            if future.status == "error":
                raise
            if not (cause := idle_cause()):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > PATIENCE:
                raise InputError(cause) from None


def _packed(chunk: Chunk) -> Chunk:
    """A pickled slice of a table would take all the table with it."""
    if not isinstance(chunk.input, pa.Table):
        return chunk
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, chunk.input.schema) as writer:
        writer.write_table(chunk.input)
    return chunk._replace(input=sink.getvalue().to_pybytes())


@dataclass(frozen=True)
class _Task:
    """In one piece, as Dask would take a tuple among a task's arguments apart."""

    job: Job
    chunk: Chunk
    device: str | None
    version: str

    def run(self) -> Any:
        if __version__ != self.version:
            raise InputError(f"A worker has jaxprice {__version__}, and this command is {self.version}.")
        use_device(self.device)
        if isinstance(packed := self.chunk.input, bytes):
            return self.job(self.chunk._replace(input=pa.ipc.open_stream(packed).read_all()))
        return self.job(self.chunk)
