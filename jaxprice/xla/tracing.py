"""Tracing and lowering long programs in less time. The fallback is to do both as JAX usually does."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def briskly() -> Iterator[None]:
    """No garbage is collected, which would go over the growing program again and again.

    Nor does each operation get a stack of its callers.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        with _without_callers():
            yield
    finally:
        if collecting:
            gc.enable()


def _without_callers() -> Any:
    try:
        from jax._src.config import traceback_in_locations_limit

        return traceback_in_locations_limit(0)
    except (ImportError, TypeError):
        return contextlib.nullcontext()
