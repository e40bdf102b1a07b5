"""Chunks computed by Dask's workers. They travel over its connections, so no disk needs to be shared."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import pyarrow as pa

from jaxprice.batching import cores
from jaxprice.messages import InputError
from jaxprice.runs.stream import Job, Workers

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
def cluster_workers(address: str) -> Iterator[Workers]:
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

        def start(job: Job, input_: Any) -> Callable[[], pa.Table]:
            if client.status != "running":
                raise CancelledError
            future = client.submit(_unpacked, job, _packed(input_), key=f"jaxprice-{uuid.uuid4().hex}")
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


def _result(future: Any, idle_cause: Callable[[], str]) -> pa.Table:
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


def _packed(input_: Any) -> Any:
    """A pickled slice of a table would take all the table with it."""
    if not isinstance(input_, pa.Table):
        return input_
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, input_.schema) as writer:
        writer.write_table(input_)
    return sink.getvalue().to_pybytes()


def _unpacked(job: Job, input_: Any) -> pa.Table:
    return job(pa.ipc.open_stream(input_).read_all() if isinstance(input_, bytes) else input_)
