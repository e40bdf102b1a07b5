"""The exponential and the logarithm of any single or double, in arithmetic that suits vectors."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.xla.elementary import log_of_positive, pade_parts, power_of_two

_LN2_HIGH = 0.693359375
_LN2_LOW = -2.1219444005469058e-4
"""The first is so short that its whole multiples are exact."""


def exp(x: Array) -> Array:
    """By Padé's approximant. It is zero within a factor of two of the least normal number."""
    limits = np.finfo(x.dtype)
    x = jnp.clip(x, limits.minexp * math.log(2), (limits.maxexp + 0.25) * math.log(2))
    n = lax.round(x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    even, odd = pade_parts(x - n * _LN2_HIGH - n * _LN2_LOW)
    return (2 + 4 * odd / (even - odd)) * power_of_two(n - 1)


def log(x: Array) -> Array:
    value = log_of_positive(x)
    outside = jnp.where(x == 0, -np.inf, np.nan).astype(x.dtype)
    return jnp.where(x > 0, jnp.where(x < np.inf, value, x), outside)
