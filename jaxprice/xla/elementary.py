"""Elementary functions in vectorisable arithmetic, accurate to a few units in the last place.

In double precision XLA's CPU backend takes logarithms one element at a time, and evaluates its exponential
as one long chain. These forms are three to eight times faster there, and are ordinary arithmetic on a GPU.
Most end in a division, which also stops XLA from recomputing it in every consumer. The fallback, for
short arrays and single precision, is `jnp.exp` and `jnp.log`.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP2_SERIES = (
    np.polynomial.Chebyshev.interpolate(np.exp2, 8, [-0.5, 0.5])
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)
ATANH_SERIES = [2 / (2 * k + 1) for k in range(10)]


_SHORT = 63
"""Up to this many elements, XLA's own function costs less than compiling ours."""


def is_native(x: Array) -> bool:
    return x.dtype != jnp.float64 or x.size <= _SHORT


def horner(x: Any, coefficients: Iterable[Any]) -> Any:
    """Σ coefficients[k] xᵏ in the fewest operations, for a loop that has nothing else to do."""
    return functools.reduce(lambda value, coefficient: value * x + coefficient, list(coefficients)[::-1])


def polynomial(x: Any, coefficients: Iterable[Any]) -> Any:
    """The same. A long one is split into even and odd terms, which do not wait for each other."""
    terms = list(coefficients)
    if len(terms) > 9:
        square = x * x
        return polynomial(square, terms[0::2]) + x * polynomial(square, terms[1::2])
    return horner(x, terms)


def layers(x: Array, ndim: int) -> Sequence[Array]:
    """The entries on the first axis, each with `ndim` axes, so that none takes operations to be reshaped."""
    return lax.split(lax.expand_dims(x, range(1, 1 + ndim - x.ndim)), [1] * len(x))


@jax.custom_jvp
@jax.jit
def power_series(x: Array, coefficients: Array) -> Array:
    """A `polynomial` with its coefficients on the first axis. Its derivatives are two more such."""
    ndim = max(x.ndim + 1, coefficients.ndim)
    return polynomial(layers(x[None], ndim)[0], layers(coefficients, ndim))[0]


@functools.partial(power_series.defjvp, symbolic_zeros=True)
def _power_series_jvp(primals: Any, tangents: Any) -> tuple[Array, Any]:
    (x, coefficients), change = primals, 0.0
    if not isinstance(tangents[0], SymbolicZero):
        powers = np.arange(1.0, len(coefficients)).reshape(-1, *[1] * (coefficients.ndim - 1))
        change += tangents[0] * power_series(x, coefficients[1:] * powers.astype(x.dtype))
    if not isinstance(tangents[1], SymbolicZero):
        change += polynomial(x, jnp.unstack(tangents[1]))
    return power_series(x, coefficients), change


def _bits(value: float, like: Array) -> Any:
    return np.array(value, like.dtype).view(f"i{like.dtype.itemsize}")


def power_of_two(n: Array) -> Array:
    """Of a whole number. Adding a large power of two leaves it in the low bits."""
    limits = np.finfo(n.dtype)
    low = lax.bitcast_convert_type(n + (2.0**limits.nmant + limits.maxexp - 1), _bits(0, n).dtype)
    return lax.bitcast_convert_type(low << limits.nmant, n.dtype)


def pade_parts(r: Array) -> tuple[Array, Array]:
    """eʳ is (even + odd) / (even − odd) to the precision of r, if that is within ½ ln 2 of zero."""
    degree = 6 if r.dtype == np.float64 else 3
    terms = [math.comb(degree, k) / math.perm(2 * degree, k) for k in range(degree + 1)]
    return polynomial(r * r, terms[0::2]), r * polynomial(r * r, terms[1::2])


@jax.custom_jvp
@jax.jit
def exp(x: Array) -> Array:
    """eˣ, saturating at e^±708."""
    x = jnp.clip(x, -708.0, 708.0)
    if is_native(x):
        return jnp.exp(x)
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    even, odd = pade_parts(x - n * _LN2_HIGH - n * _LN2_LOW)
    return (even + odd) * power_of_two(n) / (even - odd)


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(*primals)
    return value, value * tangents[0]


@jax.custom_jvp
@jax.jit
def quick_exp(x: Array) -> Array:
    """eˣ to 1e-11 for x below 708, with no division: for hot loops whose result is materialised."""
    if x.dtype != jnp.float64:  # However short, so that one contract alone gets the price that a batch does.
        return jnp.exp(x)
    power = jnp.where(x < -708.0, -708.0, x) * (1 / math.log(2))
    n = lax.round(power, lax.RoundingMethod.TO_NEAREST_EVEN)
    return polynomial(power - n, _EXP2_SERIES) * power_of_two(n)


quick_exp.defjvps(lambda tangent, value, _: value * tangent)


def split_exponent(x: Array) -> tuple[Array, Array]:
    """n and f with x = 2ⁿ f and f between √½ and √2."""
    limits, one = np.finfo(x.dtype), _bits(1, x)
    bits = lax.bitcast_convert_type(x, one.dtype)
    exponent = (bits + (one - _bits(0.5**0.5, x))) & _bits(np.inf, x)
    low = lax.shift_right_logical(exponent, one.dtype.type(limits.nmant)) | _bits(2.0**limits.nmant, x)
    n = lax.bitcast_convert_type(low, x.dtype) - (2.0**limits.nmant + limits.maxexp - 1)
    return n, lax.bitcast_convert_type(bits - exponent + one, x.dtype)


def log_of_positive(x: Array) -> Array:
    """Of a normal number, by the series for ln f = 2 atanh s."""
    n, f = split_exponent(x)
    s = (f - 1) / (f + 1)
    return n * math.log(2) + s * polynomial(s * s, ATANH_SERIES[: 10 if x.dtype == np.float64 else 5])


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    if is_native(x):
        return jnp.log(x)
    value = log_of_positive(x)
    # The divisor turns the edges of the domain into −inf, +inf and NaN.
    inside = (x > 0) & (x < 1e307)
    edge = jnp.where(x == 0, -1.0, jnp.where(x > 0, 1.0, 0.0))
    return jnp.where(inside, value, edge) / inside.astype(x.dtype)


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(*primals), tangents[0] * (1 / primals[0])


@jax.custom_jvp
@jax.jit
def cos_and_sin(x: Array) -> tuple[Array, Array]:
    """Each is within about 1e-16 × (1 + |x|)."""
    turns = jnp.floor(x * (1 / math.pi) + 0.5)
    rest, sign = x - turns * math.pi, 1 - 2 * (turns - 2 * jnp.floor(turns / 2))
    even, odd = ([(-1) ** k / math.factorial(2 * k + i) for k in range(11)] for i in (0, 1))
    return sign * polynomial(rest * rest, even), sign * rest * polynomial(rest * rest, odd)


@cos_and_sin.defjvp
def _cos_and_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    cos, sin = cos_and_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])


def angle(x: Array, y: Array) -> Array:
    """Of a point other than the origin. It is halved three times, and then read from a series."""
    across, radius = jnp.where(x < 0, -x, x), jnp.sqrt(x * x + y * y)
    for _ in range(2):
        across += radius
        radius = jnp.sqrt(2 * radius * across)
    tangent = y / (across + radius)
    acute = 8 * tangent * polynomial(-tangent * tangent, [1 / (2 * k + 1) for k in range(11)])
    return jnp.where(x < 0, jnp.where(y < 0, -math.pi, math.pi) - acute, acute)
