"""The standard normal distribution."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.xla.elementary import exp, polynomial, quick_exp
from jaxprice.xla.fusion import materialise

_SCALE = 4.5


def normal_density(x: Array, log_scale: Array | None = None) -> Array:
    """φ(x), times exp(log_scale) if that is given."""
    return exp(-0.5 * x * x if log_scale is None else log_scale - 0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


def normal_cdf(x: Array, digits: int = 15, density: Array | None = None) -> Array:
    """Φ(x), to about `digits` significant digits however far into the lower tail. φ(x) may be given."""
    return _cdf(x, normal_density(x) if density is None else density, None, _degree(digits))


def scaled_normal_cdf(x: Array, log_scale: Array, digits: int = 15, density: Array | None = None) -> Array:
    """Φ(x) exp(log_scale), even where the first factor underflows and the second overflows."""
    return _cdf(x, normal_density(x, log_scale) if density is None else density, log_scale, _degree(digits))


def normal_tail(x: Array, density: Array, digits: int = 15) -> Array:
    """1 − Φ(x) for x ≥ 0, and −Φ(x) below: the smaller tail, signed. It scales with the `density` given."""
    side = jnp.where(x >= 0, 1.0, -1.0)
    return side * _tail(side * x, density, _degree(digits))


def _tail(x: Array, density: Array, degree: int) -> Array:
    t = _SCALE / (_SCALE + x)
    return density * t * polynomial(2 * t - 1, _mills_ratio(degree))


def _degree(digits: int) -> int:
    return min(math.ceil(1.3 * digits + 0.5), 21)


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
@functools.partial(jax.jit, static_argnums=3)
def _cdf(x: Array, density: Array, log_scale: Array | None, degree: int) -> Array:
    tail = _tail(abs(x), density, degree)
    raised = quick_exp if degree < _degree(10) else exp
    return jnp.where(x < 0, tail, (1.0 if log_scale is None else raised(log_scale)) - tail)


@_cdf.defjvp
def _cdf_jvp(degree: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (_, density, log_scale), value = primals, _cdf(*primals, degree)
    if log_scale is None:
        return value, density * tangents[0]
    value = materialise(value)
    return value, density * tangents[0] + value * tangents[2]


@functools.cache
def _mills_ratio(degree: int) -> list[float]:
    """Φ(−x) / (φ(x) t) as a polynomial in 2t − 1, where t = 4.5 / (4.5 + x)."""

    def scaled(z: float) -> float:
        t = (z + 1) / 2
        x = _SCALE / t - _SCALE
        if x < 20:
            return math.sqrt(math.pi / 2) * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) / t
        fraction = functools.reduce(lambda rest, k: x + k / rest, range(20, 0, -1), x)  # Laplace's
        return 1 / (fraction * t)

    series = np.polynomial.chebyshev.chebinterpolate(np.vectorize(scaled), degree)
    return np.polynomial.chebyshev.cheb2poly(series).tolist()
