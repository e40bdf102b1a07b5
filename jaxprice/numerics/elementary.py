"""Elementary functions in vectorisable arithmetic, accurate to a few units in the last place.

In double precision XLA's CPU backend takes logarithms one element at a time, and evaluates its exponential
as one long chain. These forms are three to eight times faster there, and are ordinary arithmetic on a GPU.
Most end in a division, which also stops XLA from recomputing it in every consumer.
"""

import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_SHIFT = 2.0**52
"""Adding this to a small whole number leaves that number in the low bits."""
_PADE = [math.comb(6, k) / math.perm(12, k) for k in range(7)]
_ATANH = [2 / (2 * k + 1) for k in range(10)]


def polynomial(x: Any, coefficients: Iterable[Any]) -> Any:
    """Σ coefficients[k] xᵏ by Estrin's scheme, whose products do not wait for each other."""
    terms = list(coefficients)
    while len(terms) > 1:
        terms = [
            terms[i] + terms[i + 1] * x if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)
        ]
        x = x * x
    return terms[0]


def _power_of_two(n: Array) -> Array:
    return lax.bitcast_convert_type(
        lax.bitcast_convert_type(n + (_SHIFT + 1023), jnp.int64) << 52, jnp.float64
    )


@jax.custom_jvp
@jax.jit
def exp(x: Array) -> Array:
    """eˣ, saturating at e^±708."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    x = jnp.clip(x, -708.0, 708.0)
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    even, odd = polynomial(r * r, _PADE[0::2]), r * polynomial(r * r, _PADE[1::2])
    return (even + odd) * _power_of_two(n) / (even - odd)


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(*primals)
    return value, value * tangents[0]


@jax.custom_jvp
@jax.jit
def quick_exp(x: Array) -> Array:
    """eˣ to 1e-11 for x below 708, with no division: for hot loops whose result is `stored`."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    x = jnp.where(x < -708.0, -708.0, x)
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    return polynomial(x - n * math.log(2), [1 / math.factorial(k) for k in range(10)]) * _power_of_two(n)


quick_exp.defjvps(lambda tangent, value, _: value * tangent)


def _split(x: Array) -> tuple[Array, Array]:
    """n and f with x = 2ⁿ f and f between √½ and √2."""
    exponent = lax.bitcast_convert_type(x * math.sqrt(2), jnp.int64) >> 52
    n = exponent.astype(jnp.int32).astype(jnp.float64) - 1023
    return n, x * lax.bitcast_convert_type((2046 - exponent) << 52, jnp.float64)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    if x.dtype != jnp.float64:
        return jnp.log(x)
    n, f = _split(x)
    s = (f - 1) / (f + 1)
    value = n * math.log(2) + s * polynomial(s * s, _ATANH)
    # The divisor turns the edges of the domain into −inf, +inf and NaN.
    inside = (x > 0) & (x < 1e307)
    edge = jnp.where(x == 0, -1.0, jnp.where(x > 0, 1.0, 0.0))
    return jnp.where(inside, value, edge) / inside.astype(x.dtype)


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(*primals), tangents[0] * (1 / primals[0])


@jax.custom_jvp
@jax.jit
def logrel(x: Array) -> Array:
    """ln(1 + x) / x for x > −1, which is 1 at 0."""
    if x.dtype != jnp.float64:
        return jnp.where(x == 0, 1.0, jnp.log1p(x) / x)
    n, f = _split(1 + x)
    near = n == 0
    inverse = 1 / (f + 1)
    s = jnp.where(near, x, f - 1) * inverse
    series = polynomial(s * s, _ATANH)
    return jnp.where(near, inverse * series, n * math.log(2) + s * series) / jnp.where(near, 1.0, x)


@logrel.defjvp
def _logrel_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), value = primals, logrel(*primals)
    near = abs(x) < 0.01
    series = polynomial(jnp.where(near, -x, 0.0), [-(k + 1) / (k + 2) for k in range(7)])
    slope = jnp.where(near, series, 1 - value * (1 + x)) / jnp.where(near, 1.0, x * (1 + x))
    return value, slope * tangents[0]


@jax.jit
def exprel(x: Array) -> Array:
    """(eˣ − 1) / x, which is 1 at 0."""
    near = abs(x) < 0.1
    series = polynomial(jnp.where(near, x, 0.0), [1 / math.factorial(k + 1) for k in range(9)])
    return jnp.where(near, series, exp(x) - 1) / jnp.where(near, 1.0, x)
