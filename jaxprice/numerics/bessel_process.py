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
import numpy as np
from jax import Array, lax

from jaxprice.numerics.bessel import SHIFT, debye_correction
from jaxprice.numerics.elementary import exp, logrel, polynomial
from jaxprice.numerics.fusion import contract, stored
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
    """The tails beyond u > −1 / (n v), and their densities there, for n ≥ 0, κ ≥ ½ and v > 0.

    Each has about `digits` correct decimals, and keeps its relative accuracy far into the upper tail.
    """
    effort = next(effort for effort in _EFFORTS if digits <= effort.digits)
    v, u = stored((v, u))
    start, width = stored(_window(n, kappa, v, u, effort.reach))
    x, weights = spread_gauss(effort.nodes)
    if effort.graded:
        x, weights = x * x * (2 - x), weights * x * (4 - 3 * x)
    nodes = start + width * np.append(0.0, x).reshape(-1, *[1] * width.ndim)
    ratio = jnp.maximum(1 + n * v * nodes, 1e-15)
    log_weight = stored(-v * nodes * logrel(jnp.maximum(n * v * nodes, 1e-15 - 1)))
    plain = stored(_density(n, kappa, v, nodes, ratio, -log_weight, effort.degree))
    weighted = stored(plain * exp(log_weight))
    tails = (width * contract(np.append(0.0, weights), f) for f in (plain, weighted, weighted / ratio**2))
    # A threshold below the window has no density to speak of.
    return BesselTails(*tails, *(jnp.where(u == start, f[0], 0.0) for f in (plain, weighted)))


def _window(n: Array, kappa: Array, v: Array, u: Array, reach: float) -> tuple[Array, Array]:
    """Where the range of integration starts, and its width."""

    def mode(drift: Array) -> Array:
        """The mode of u if R² gains 2 drift / n + 1 in each unit of time."""
        gain = (2 * drift + n) * v
        return gain / (1 + jnp.sqrt(jnp.maximum(1 + gain * n * v, 0.0)))

    high, low = lax.stop_gradient((mode(kappa), jnp.maximum(mode(kappa - 1), -1 / (n * v + 1e-300))))
    start = jnp.where(u > low - reach, u, low - reach)
    stop = lax.stop_gradient(high + jnp.sqrt(jnp.maximum(u - high, 0.0) ** 2 + reach**2))
    return start, jnp.where(high - low > _WIDEST_GAP, jnp.nan, stop - start)


def _density(
    n: Array, kappa: Array, v: Array, u: Array, ratio: Array, log_ratio: Array, degree: int
) -> Array:
    """The density of u, given `ratio` = R / R₀ and `log_ratio` = ln(ratio) / n.

    It is (R / τ) (R / R₀)^ν exp(−(R² + R₀²) / 2τ) I_ν(R R₀ / τ). The Bessel function takes the form of
    `numerics.bessel`, with ξ, a and H each multiplied by (n v)² so as to stay finite; ξ is then `ratio`.
    """
    shifted = kappa + SHIFT * n
    correction = list(stored(debye_correction(SHIFT * n / shifted, degree)))
    spread = shifted * v * v
    a = n * spread
    square = ratio * ratio + a * a
    root = 1 / jnp.sqrt(square)
    excess = spread / (ratio + square * root)
    rise = v * u + spread + a * excess
    exponent = kappa * (2 * log_ratio - rise * logrel(n * rise)) + shifted * excess - 0.5 * u * u
    factor = 1 + (n * v) ** 2 * root * polynomial(2 * a * root - 1, correction)
    return factor * ratio * jnp.sqrt(root * (0.5 / math.pi)) * exp(exponent)
