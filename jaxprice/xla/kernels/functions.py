"""The exponential and the logarithm of any single or double, in arithmetic that suits vectors."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.xla.elementary import ATANH_SERIES, polynomial, power_of_two, split_exponent

_LN2_HIGH = 0.693359375
_LN2_LOW = -2.1219444005469058e-4
"""The first is so short that its whole multiples are exact."""


def exp(x: Array) -> Array:
    """By Padé's approximant. It is zero within a factor of two of the least normal number."""
    limits, degree = np.finfo(x.dtype), 6 if x.dtype == np.float64 else 3
    x = jnp.clip(x, limits.minexp * math.log(2), (limits.maxexp + 0.25) * math.log(2))
    n = lax.round(x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    pade = [math.comb(degree, k) / math.perm(2 * degree, k) for k in range(degree + 1)]
    even, odd = polynomial(r * r, pade[0::2]), r * polynomial(r * r, pade[1::2])
    return (2 + 4 * odd / (even - odd)) * power_of_two(n - 1)


def log(x: Array) -> Array:
    """By the series for ln f = 2 atanh s."""
    n, f = split_exponent(x)
    s = (f - 1) / (f + 1)
    value = n * math.log(2) + s * polynomial(s * s, ATANH_SERIES[: 10 if x.dtype == np.float64 else 5])
    outside = jnp.where(x == 0, -np.inf, np.nan).astype(x.dtype)
    return jnp.where(x > 0, jnp.where(x < np.inf, value, x), outside)
