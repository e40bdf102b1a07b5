"""Work side by side. LLVM and XLA release the interpreter while they compile or run."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

T = TypeVar("T")


def in_threads(work: Callable[[Any], T], items: Sequence[Any], most: int) -> list[T]:
    """Each item's result, in order."""
    if (workers := min(most, len(items))) <= 1:
        return [work(item) for item in items]
    x64 = jax.enable_x64.value

    def in_the_same_mode(item: Any) -> T:
        with jax.enable_x64(x64):
            return work(item)

    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(in_the_same_mode, items))
    finally:
        pool.shutdown(cancel_futures=True)
