"""The logarithm of a ratio, for residuals that are differentiated in a hot loop."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.xla.elementary import log

_LEAST = 1e-150


@jax.custom_jvp
def log_ratio(a: Array, b: Array) -> Array:
    """ln(a / b), where an argument that is negative or has underflowed counts as a tiny constant.

    The value and all its derivatives come from the two reciprocals, so XLA computes each argument once.
    """
    return log(_reciprocal(b) / _reciprocal(a))


@jax.custom_jvp
def _reciprocal(a: Array) -> Array:
    return 1 / jnp.maximum(a, _LEAST)


def _log_slope(reciprocal: Array) -> Array:
    return jnp.where(reciprocal < 0.5 / _LEAST, reciprocal, 0.0)


log_ratio.defjvps(
    lambda da, _, a, b: da * _log_slope(_reciprocal(a)), lambda db, _, a, b: -db * _log_slope(_reciprocal(b))
)
_reciprocal.defjvps(lambda da, reciprocal, a: -da * _log_slope(reciprocal) * reciprocal)
