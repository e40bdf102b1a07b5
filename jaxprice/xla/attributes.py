"""XLA's undocumented attributes. The fallback, if this JAX cannot set them, is to go without."""

import contextlib
from typing import Any

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True


def attributes(**values: str) -> Any:
    """A context that sets them on each operation traced inside it."""
    return set_xla_metadata(**values) if AVAILABLE else contextlib.nullcontext()
