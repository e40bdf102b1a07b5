"""Work side by side. LLVM and XLA release the interpreter while they compile or run."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from jaxprice.batching.devices import cores

T = TypeVar("T")


def in_threads(work: Callable[[Any], T], items: Sequence[Any], most: int) -> list[T]:
    """Each item's result, in order."""
    if (workers := min(most, len(items))) <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(_with_these_settings(work), items))
    finally:
        pool.shutdown(cancel_futures=True)


def on_cores(work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """The same, for work that waits for no other. All callers share one thread for each core."""
    if min(cores(), len(items)) <= 1:
        return [work(item) for item in items]
    return list(_pool(cores()).map(_with_these_settings(work), items))


def ahead(work: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """Each item's result, in order, while the cores that `on_cores` uses work on the next few."""
    if cores() == 1:
        yield from map(work, items)
        return
    coming: deque[Future[T]] = deque()
    for item in items:
        coming.append(_pool(cores()).submit(work, item))
        if len(coming) > cores():
            yield coming.popleft().result()
    while coming:
        yield coming.popleft().result()


_pool = functools.cache(ThreadPoolExecutor)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _with_these_settings(work: Callable[[Any], T]) -> Callable[[Any], T]:
    x64, device = jax.enable_x64.value, jax.default_device.value

    def in_another_thread(item: Any) -> T:
        with jax.enable_x64(x64), jax.default_device(device):
            return work(item)

    return in_another_thread


def once(function: Callable[..., T]) -> Any:
    """As `functools.lru_cache`, but a thread waits for a result that another is working on."""
    slots: Any = functools.lru_cache(maxsize=512)(lambda *_: (threading.RLock(), []))

    @functools.wraps(function)
    def cached(*key: Any) -> T:
        lock, found = slots(*key)
        with lock:
            if not found:
                found.append(function(*key))
        return found[0]

    cached.cache_clear = slots.cache_clear  # type: ignore[attr-defined]
    return cached
