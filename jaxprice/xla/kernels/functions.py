"""The exponential and the logarithm of any single or double, in arithmetic that suits vectors."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.xla.elementary import ATANH_SERIES, polynomial

_LN2_HIGH = 0.693359375
_LN2_LOW = -2.1219444005469058e-4
"""The first is so short that its whole multiples are exact."""


def _bits(x: Any, dtype: np.dtype) -> Any:
    return np.array(x, dtype).view(f"i{dtype.itemsize}")


def exp(x: Array) -> Array:
    """By Padé's approximant. It is zero within a factor of two of the least normal number."""
    limits, degree = np.finfo(x.dtype), 6 if x.dtype == np.float64 else 3
    x = jnp.clip(x, limits.minexp * math.log(2), (limits.maxexp + 0.25) * math.log(2))
    n = lax.round(x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    pade = [math.comb(degree, k) / math.perm(2 * degree, k) for k in range(degree + 1)]
    even, odd = polynomial(r * r, pade[0::2]), r * polynomial(r * r, pade[1::2])
    # The sum leaves the exponent of 2ⁿ⁻¹ in its low bits.
    whole = lax.bitcast_convert_type(n + (2.0**limits.nmant - limits.minexp), _bits(0, x.dtype).dtype)
    return (2 + 4 * odd / (even - odd)) * lax.bitcast_convert_type(whole << limits.nmant, x.dtype)


def log(x: Array) -> Array:
    """x = 2ⁿ f with f between √½ and √2, and ln f = 2 atanh s."""
    limits, one = np.finfo(x.dtype), _bits(1, x.dtype)
    bits = lax.bitcast_convert_type(x, one.dtype)
    exponent = (bits + (one - _bits(0.5**0.5, x.dtype))) & _bits(np.inf, x.dtype)
    low = lax.shift_right_logical(exponent, one.dtype.type(limits.nmant)) | _bits(2.0**limits.nmant, x.dtype)
    n = lax.bitcast_convert_type(low, x.dtype) - (2.0**limits.nmant + 1 - limits.minexp)
    f = lax.bitcast_convert_type(bits - exponent + one, x.dtype)
    s = (f - 1) / (f + 1)
    value = n * math.log(2) + s * polynomial(s * s, ATANH_SERIES[: 10 if x.dtype == np.float64 else 5])
    return jnp.where(
        x > 0, jnp.where(x < np.inf, value, x), jnp.where(x == 0, -np.inf, np.nan).astype(x.dtype)
    )
