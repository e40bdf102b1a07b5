"""From what the stages give to what a front door returns."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.record import Result
from jaxprice.xla.transfer import to_device

R = TypeVar("R", bound=Result)


def result(kind: type[R], status: Any, **fields: Any) -> R:
    """A result whose numbers are JAX arrays."""
    return kind(**jax.tree.map(to_device, fields), status=to_device(status.astype(np.int32)))  # type: ignore[call-arg]


def library(*values: Any) -> Any:
    """NumPy unless a leaf is a JAX array. Work in NumPy compiles nothing for a new batch length."""
    return jnp if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(values)) else np
