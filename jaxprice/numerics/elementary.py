"""Elementary functions that keep their digits near a removable singularity."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxprice.xla.elementary import ATANH_SERIES, exp, is_native, polynomial, split_exponent
from jaxprice.xla.fusion import materialise

_LOGREL_SLOPE = [-(k + 1) / (k + 2) for k in range(7)]


@jax.custom_jvp
@jax.jit
def logrel(x: Array) -> Array:
    """ln(1 + x) / x for x > −1, which is 1 at 0."""
    if is_native(x):
        return jnp.where(x == 0, 1.0, jnp.log1p(x) / x)
    n, f = split_exponent(1 + x)
    near = n == 0
    inverse = 1 / (f + 1)
    s = jnp.where(near, x, f - 1) * inverse
    series = polynomial(s * s, ATANH_SERIES)
    return jnp.where(near, inverse * series, n * math.log(2) + s * series) / jnp.where(near, 1.0, x)


@logrel.defjvp
def _logrel_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), value = primals, logrel(*primals)
    near = abs(x) < 0.01
    series = polynomial(jnp.where(near, -x, 0.0), _LOGREL_SLOPE)
    slope = jnp.where(near, series, 1 - value * (1 + x)) / jnp.where(near, 1.0, x * (1 + x))
    return value, slope * tangents[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
@functools.partial(jax.jit, static_argnums=2)
def log_growth(n: Array, a: Array, digits: int) -> Array:
    """ln(1 + n a) / n for n ≥ 0, which is a at n = 0. It takes 1 + n a as 1e-15 at least.

    It does not divide, and is for hot loops whose result is materialised.
    """
    n = jnp.maximum(n, 1e-100)
    x = jnp.where(n * a > 1e-15 - 1, n * a, 1e-15 - 1)
    power, f = split_exponent(1 + x)
    x = jnp.where(power == 0, x, f - 1)
    return (power * math.log(2) + x * polynomial(x, _logrel_series(math.ceil(1.25 * digits)))) * (1 / n)


@functools.cache
def _logrel_series(degree: int) -> list[Any]:
    series = np.polynomial.Chebyshev.interpolate(
        lambda x: np.log1p(x) / x, degree, [0.5**0.5 - 1, 2**0.5 - 1]
    )
    return series.convert(kind=np.polynomial.Polynomial).coef.tolist()


@functools.partial(log_growth.defjvp, symbolic_zeros=True)
def _log_growth_jvp(digits: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (n, a), value = primals, materialise(log_growth(*primals, digits))
    inverse, change = 1 / jnp.maximum(1 + n * a, 1e-15), jnp.zeros_like(value)
    if not isinstance(tangents[0], SymbolicZero):
        change += tangents[0] * log_growth_slope(n, a, value, inverse, digits)
    if not isinstance(tangents[1], SymbolicZero):
        change += tangents[1] * inverse
    return value, change


@functools.partial(jax.jit, static_argnums=4)
def log_growth_slope(n: Array, a: Array, value: Array, inverse: Array, digits: int) -> Array:
    """The derivative of `log_growth` in n, from its `value` and the `inverse` of 1 + n a."""
    near = abs(n * a) < 0.01
    # Each term gives two digits, and the value itself has only so many.
    series = a * a * polynomial(jnp.where(near, -n * a, 0.0), _LOGREL_SLOPE[: digits // 2])
    return jnp.where(near, series, (a * inverse - value) * (1 / jnp.maximum(n, 1e-100)))


@jax.jit
def exprel(x: Array) -> Array:
    """(eˣ − 1) / x, which is 1 at 0."""
    near = abs(x) < 0.1
    series = polynomial(jnp.where(near, x, 0.0), [1 / math.factorial(k + 1) for k in range(9)])
    return jnp.where(near, series, exp(x) - 1) / jnp.where(near, 1.0, x)
