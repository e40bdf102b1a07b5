"""From NumPy to a JAX array."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array


def to_device(values: Any) -> Array:
    if isinstance(values, np.ndarray | np.generic):
        return jax.device_put(values) if values.ndim else _for_one_number(values.dtype)(np.asarray(values))
    return values


@functools.cache
def _for_one_number(dtype: np.dtype) -> Callable[[np.ndarray], Array]:
    """`device_put` spends most of its time deciding what to do. It is the fallback."""
    with contextlib.suppress(Exception), jax.ensure_compile_time_eval():
        from jax._src.lib import xla_client

        devices = jax.local_devices()[:1]
        placing = jax.core.ShapedArray((), dtype), jax.device_put(0, *devices).sharding

        def put(value: np.ndarray) -> Array:
            return xla_client.batched_device_put(*placing, [value], devices, False, enable_x64=True)

        if put(np.ones((), dtype)).dtype == dtype:
            return put
    return jax.device_put
