"""Upper tails of a Bessel process, by quadrature of its density: fixed in cost and smooth in every argument.

R has index ν = κ / n and runs for a time (n v R₀)², so that (R / R₀)^(1/n) moves by about v in relative
terms. In the standardised variable u, where R / R₀ = 1 + n v u, nothing is singular as n → 0, which is the
lognormal limit. R² over the time is non-central chi-square with 2ν + 2 degrees of freedom: the plain tail is
Marcum's Q function, and the weighted one is a truncated moment (Carr and Linetsky's Φ⁺, as in Nunes's 64).
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxprice.numerics.bessel import SHIFT, debye_correction
from jaxprice.numerics.elementary import exp, logrel, polynomial, quick_exp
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
"""One window covers both densities. If their modes lie further apart than this, the result is NaN."""


class BesselTails(NamedTuple):
    plain: Array
    """Q(U > u)."""
    weighted: Array
    """E[(R / R₀)^(−1/n); U > u]."""
    steep: Array
    """E[(R / R₀)^(−1/n − 2); U > u]."""
    plain_density: Array
    weighted_density: Array


class _Samples(NamedTuple):
    """The two densities at the threshold, and then at each node of the quadrature."""

    nodes: Array
    log_weight: Array
    plain: Array
    weighted: Array
    width: Array
    weights: np.ndarray
    inside: Array
    """A threshold below the window has no density to speak of."""

    def tails(self, plain: Array, weighted: Array, steep: Array) -> BesselTails:
        # A whole window has a plain mass of 1. Dividing by its sum keeps 1 − tail free of quadrature error.
        scale = stored(jnp.where(self.inside, self.width, 1 / contract(self.weights, self.plain)))
        sums = (scale * contract(self.weights, f) for f in (plain, weighted, steep))
        return BesselTails(*sums, *(jnp.where(self.inside, f[0], 0.0) for f in (plain, weighted)))


def bessel_tails(n: Array, kappa: Array, v: Array, u: Array, digits: int = 12) -> BesselTails:
    """The tails beyond u > −1 / (n v), and their densities there, for n ≥ 0, κ ≥ ½ and v > 0.

    Each has about `digits` correct decimals, and keeps its relative accuracy far into the upper tail.
    """
    return _jitted_tails(next(effort for effort in _EFFORTS if digits <= effort.digits), n, kappa, v, u)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _tails(effort: _Effort, n: Array, kappa: Array, v: Array, u: Array) -> BesselTails:
    shape = jnp.broadcast_shapes(n.shape, kappa.shape, v.shape, u.shape)
    correction = _flat_series(_correction(effort, n, kappa), shape)
    n, kappa, v, u = (_flat(x, shape) for x in (n, kappa, v, u))
    s = _sample(effort, n, kappa, v, u, correction)
    return _shaped(s.tails(s.plain, s.weighted, s.weighted / _ratio(n, v, s.nodes) ** 2), shape)


def _flat(x: Array, shape: tuple[int, ...]) -> Array:
    """All the points on one axis, which keeps the innermost loop long however few the rows."""
    return stored(jnp.broadcast_to(x, shape)).ravel()


def _flat_series(series: Array, shape: tuple[int, ...]) -> Array:
    terms = stored(series).reshape(len(series), *[1] * (len(shape) + 1 - series.ndim), *series.shape[1:])
    return stored(jnp.broadcast_to(terms, (len(series), *shape))).reshape(len(series), -1)


def _shaped(tails: BesselTails, shape: tuple[int, ...]) -> BesselTails:
    return BesselTails(*(stored(x).reshape(shape) for x in tails))


_jitted_tails = jax.jit(_tails, static_argnums=0)


@functools.partial(_tails.defjvp, symbolic_zeros=True)
def _tails_jvp(effort: _Effort, primals: Any, tangents: Any) -> tuple[BesselTails, BesselTails]:
    """Each partial derivative is a quadrature of its own, so a tangent never goes through the nodes.

    It is then cheap in either mode, however many parameters lie behind these four.
    """
    shape = jnp.broadcast_shapes(*(x.shape for x in primals))
    correction = _flat_series(_correction(effort, *primals[:2]), shape)
    n, kappa, v, u = (_flat(x, shape) for x in primals)
    s = _sample(effort, n, kappa, v, u, correction)
    ratio = _ratio(n, v, s.nodes)
    out = s.tails(s.plain, s.weighted, s.weighted / ratio**2)

    def scores(which: int, nodes: Array, log_weight: Array) -> tuple[Array, Array, Array]:
        """The derivatives in one argument of the logarithms of the three integrands."""
        given = [n, kappa, v, nodes]

        def slope(function: Any, others: tuple[Array, ...] = (), moves: tuple[Array, ...] = ()) -> Array:
            def moved(x: Array, *others: Array) -> Array:
                return function(*given[:which], x, *given[which + 1 :], *others)

            return jax.jvp(moved, (given[which], *others), (jnp.ones_like(given[which]), *moves))[1]

        def log_density(
            n: Array, kappa: Array, v: Array, u: Array, log_weight: Array, terms: Array = correction
        ) -> Array:
            factor, exponent = _density(n, kappa, v, u, -log_weight, terms)
            return jnp.log(factor) + exponent

        others, moves = [log_weight], [stored(slope(lambda n, _, v, u: _log_weight(n, v, u)))]
        if which < 2:
            others.append(correction)
            units = tuple(jnp.full_like(primals[i], i == which) for i in range(2))
            moved = jax.jvp(functools.partial(_correction, effort), tuple(primals[:2]), units)[1]
            moves.append(_flat_series(moved, shape))
        plain = stored(slope(log_density, tuple(others), tuple(moves)))
        return (
            plain,
            plain + moves[0],
            plain + moves[0] - 2 * slope(lambda n, _, v, u: jnp.log(_ratio(n, v, u))),
        )

    total = BesselTails(*[jnp.zeros(shape, v.dtype)] * len(out))
    for which, tangent in enumerate(tangents):
        if isinstance(tangent, SymbolicZero):
            continue
        if which < 3:
            first, second, third = scores(which, s.nodes, s.log_weight)
            partial = s.tails(s.plain * first, s.weighted * second, stored(s.weighted / ratio**2 * third))
        else:
            (plain, weighted), (first, second, _) = out[3:], scores(which, s.nodes[0], s.log_weight[0])
            partial = BesselTails(
                -plain, -weighted, -weighted / ratio[0] ** 2, plain * first, weighted * second
            )
        total = BesselTails(
            *(sum_ + slope * tangent for sum_, slope in zip(total, _shaped(partial, shape), strict=True))
        )
    return _shaped(out, shape), total


def _sample(effort: _Effort, n: Array, kappa: Array, v: Array, u: Array, correction: Array) -> _Samples:
    start, width = stored(_window(n, kappa, v, u, effort.reach))
    x, weights = spread_gauss(effort.nodes)
    if effort.graded:
        x, weights = x * x * (2 - x), weights * x * (4 - 3 * x)
    nodes = start + width * np.append(0.0, x).reshape(-1, *[1] * width.ndim)
    log_weight = stored(_log_weight(n, v, nodes))
    factor, exponent = _density(n, kappa, v, nodes, -log_weight, correction)
    raised = quick_exp if effort.digits < 10 else exp
    plain = stored(factor * raised(exponent))
    return _Samples(
        nodes,
        log_weight,
        plain,
        stored(plain * raised(jnp.minimum(log_weight, 700.0))),
        width,
        np.append(0.0, weights),
        u == start,
    )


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


def _ratio(n: Array, v: Array, u: Array) -> Array:
    """R / R₀."""
    return jnp.maximum(1 + n * v * u, 1e-15)


def _log_weight(n: Array, v: Array, u: Array) -> Array:
    """−ln(R / R₀) / n."""
    return -v * u * logrel(jnp.maximum(n * v * u, 1e-15 - 1))


def _correction(effort: _Effort, n: Array, kappa: Array) -> Array:
    return debye_correction(SHIFT * n / (kappa + SHIFT * n), effort.degree)


def _density(
    n: Array, kappa: Array, v: Array, u: Array, log_ratio: Array, correction: Array
) -> tuple[Array, Array]:
    """The density of u as a factor and an exponent, given `log_ratio` = ln(R / R₀) / n.

    It is (R / τ) (R / R₀)^ν exp(−(R² + R₀²) / 2τ) I_ν(R R₀ / τ). The Bessel function takes the form of
    `numerics.bessel`, with ξ, a and H each multiplied by (n v)² so as to stay finite; ξ is then `ratio`.
    """
    shifted, ratio = kappa + SHIFT * n, _ratio(n, v, u)
    spread = shifted * v * v
    a = n * spread
    square = ratio * ratio + a * a
    height = jnp.sqrt(square)
    shared = 1 / (height * (ratio + height))
    root, excess = shared * (ratio + height), spread * shared * height
    rise = v * u + spread + a * excess
    exponent = kappa * (2 * log_ratio - stored(rise * logrel(n * rise))) + shifted * excess - 0.5 * u * u
    factor = 1 + (n * v) ** 2 * root * polynomial(2 * a * root - 1, list(correction))
    return factor * ratio * jnp.sqrt(root * (0.5 / math.pi)), exponent
