"""Upper tails of a Bessel process, by quadrature of its density: fixed in cost and smooth in every argument.

R has index ν = κ / n and runs for a time (n v R₀)², so that (R / R₀)^(1/n) moves by about v in relative
terms. In the standardised variable u, where R / R₀ = 1 + n v u, nothing is singular as n → 0, which is the
lognormal limit. R² over the time is non-central chi-square with 2ν + 2 degrees of freedom: the plain tail is
Marcum's Q function, and the weighted one is a truncated moment (Carr and Linetsky's Φ⁺, as in Nunes's 64).
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.numerics.bessel import SHIFT, debye_correction
from jaxprice.numerics.elementary import exp, logrel, polynomial
from jaxprice.numerics.quadrature import spread_gauss


class _Effort(NamedTuple):
    digits: int
    nodes: int
    reach: float
    """How many standard deviations the window extends beyond the mode."""
    degree: int
    graded: bool = False
    """Whether nodes crowd toward the lower limit, where the density may have a branch point at R = 0."""


_EFFORTS = (
    _Effort(4, 8, 3.9, 6),
    _Effort(6, 12, 4.9, 9),
    _Effort(7, 14, 5.3, 11),
    _Effort(9, 20, 6.3, 15),
    _Effort(99, 40, 7.6, 21, graded=True),
)
_WIDEST_GAP = 6.0
"""One window covers the plain and the weighted density. If their modes lie further apart, the result is NaN."""


class BesselTails(NamedTuple):
    plain: Array
    """Q(U > u)."""
    weighted: Array
    """E[(R / R₀)^(−1/n); U > u]."""
    steep: Array
    """E[(R / R₀)^(−1/n − 2); U > u]."""
    plain_density: Array
    weighted_density: Array


@functools.partial(jax.jit, static_argnames="digits")
def bessel_tails(n: Array, kappa: Array, v: Array, u: Array, digits: int = 12) -> BesselTails:
    """Both tails beyond u > −1 / (n v), and their densities there, for n ≥ 0, κ ≥ ½ and v > 0."""
    effort = next(effort for effort in _EFFORTS if digits <= effort.digits)
    shifted = kappa + SHIFT * n
    correction = list(debye_correction(SHIFT * n / shifted, effort.degree))

    def densities(u: Array) -> tuple[Array, Array]:
        # The names of `numerics.bessel`, each multiplied by (n v)² so as to stay finite: ξ, a and H.
        spread = shifted * v * v
        xi, a = jnp.maximum(1 + n * v * u, 1e-15), n * spread
        height = jnp.sqrt(xi * xi + a * a)
        excess = spread / (xi + height)
        log_ratio = v * u * logrel(jnp.maximum(n * v * u, 1e-15 - 1))
        rise = v * u + spread + a * excess
        exponent = kappa * (2 * log_ratio - rise * logrel(n * rise)) + shifted * excess - 0.5 * u * u
        root = lax.rsqrt(height)
        factor = 1 + (n * v * root) ** 2 * polynomial(2 * a * root * root - 1, correction)
        factor = factor * xi * root * (1 / math.sqrt(2 * math.pi))
        return factor * exp(exponent), factor * exp(exponent - log_ratio)

    def mode(drift: Array) -> Array:
        """The mode of u if R² gains 2 drift / n + 1 in each unit of time."""
        gain = (2 * drift + n) * v
        return gain / (1 + jnp.sqrt(jnp.maximum(1 + gain * n * v, 0.0)))

    high, low = mode(kappa), jnp.maximum(mode(kappa - 1), -1 / (n * v + 1e-300))
    start = lax.stop_gradient(low) - effort.reach
    start = jnp.where(u > start, u, start)
    stop = lax.stop_gradient(high + jnp.sqrt(jnp.maximum(u - high, 0.0) ** 2 + effort.reach**2))
    width = jnp.where(high - low > _WIDEST_GAP, jnp.nan, stop - start)

    x, weights = spread_gauss(effort.nodes)
    if effort.graded:
        x, weights = x * x * (2 - x), weights * x * (4 - 3 * x)
    shape = (-1,) + (1,) * width.ndim
    nodes = start + width * x.reshape(shape)
    plain, weighted = densities(nodes)
    integrands = plain, weighted, weighted / (1 + n * v * nodes) ** 2
    return BesselTails(*(width * (weights.reshape(shape) * f).sum(0) for f in integrands), *densities(u))
