"""Upper tails of a Bessel process, by quadrature of its density: fixed in cost and smooth in every argument.

R has index ν = κ / n and runs for a time (n v R₀)², so that (R / R₀)^(1/n) moves by about v in relative
terms. In the standardised variable u, where R / R₀ = 1 + n v u, nothing is singular as n → 0, which is the
lognormal limit. R² over the time is non-central chi-square with 2ν + 2 degrees of freedom: the plain tail is
Marcum's Q function, and the weighted one is a truncated moment (Carr and Linetsky's Φ⁺, as in Nunes's 64).
"""

import functools
import math
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxprice.numerics.bessel import SHIFT, bessel_exponent
from jaxprice.numerics.bessel_rules import Legendre, Radau
from jaxprice.numerics.elementary import log_growth
from jaxprice.xla.elementary import exp, power_series, quick_exp
from jaxprice.xla.fusion import materialise
from jaxprice.xla.lanes import Lanes
from jaxprice.xla.sums import dot


class Effort(NamedTuple):
    digits: int
    degree: int
    """Of the Bessel function's polynomial."""
    rule: Radau | Legendre


EFFORTS = (
    Effort(5, 15, Radau(8)),
    Effort(6, 14, Legendre(12, 4.9)),
    Effort(7, 17, Legendre(14, 5.3)),
    Effort(9, 22, Legendre(20, 6.3)),
    Effort(99, 33, Legendre(40, 7.6, graded=True)),
)
"""The reach of each rule is fitted by `experiments.constants quadratures`."""


_REVERSED_BELOW, _LEAST_RATIO = 3.0, 1e-4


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
    """The two densities at the threshold, and then at each further node of the quadrature."""

    nodes: Array
    logs: tuple[Array, Array]
    plain: Array
    weighted: Array
    weights: Array
    inside: Array
    """A threshold below the rule's range has no density to speak of."""

    def tails(self, plain: Array, weighted: Array, steep: Array) -> BesselTails:
        # The whole range has a plain mass of 1. Dividing by its sum keeps 1 − tail free of quadrature error.
        scale = materialise(jnp.where(self.inside, 1.0, 1 / dot(self.weights, self.plain)))
        sums = (scale * dot(self.weights, f) for f in (plain, weighted, steep))
        return BesselTails(*sums, *(jnp.where(self.inside, f[0], 0.0) for f in (plain, weighted)))


def bessel_tails(n: Array, kappa: Array, v: Array, u: Array, digits: int = 12) -> BesselTails:
    """The tails beyond u > −1 / (n v), and their densities there, for n ≥ 0, κ ≥ ½ and v > 0.

    Each has about `digits` correct decimals, and keeps its relative accuracy far into the upper tail. Five
    or fewer select `Radau`, which has limits of its own.
    """
    return _jitted_tails(next(effort for effort in EFFORTS if digits <= effort.digits), n, kappa, v, u)


def smaller_bessel_tails(n: Array, v: Array, u: Array, digits: int) -> tuple[BesselTails, Array]:
    """For κ = ½: the upper tails or, far below the start, one minus each; and where they are the upper.

    Run the process from the threshold instead, where it has v / ρ for v, with ρ = R / R₀. By the symmetry of
    Marcum's function its tails beyond −u are the two lower tails, exchanged, plus n v times their densities.
    A lower `steep` tail is not given.
    """
    upper = u > -_REVERSED_BELOW
    # Nearer R = 0 than this, the lower tails no longer change.
    deepest = n * v * u < _LEAST_RATIO - 1
    below = jnp.where(deepest, (_LEAST_RATIO - 1) / jnp.where(deepest, n * v, 1.0), u)
    ratio = materialise(jnp.where(upper, 1.0, 1 + n * v * below))
    tails = bessel_tails(n, jnp.full_like(n, 0.5), v / ratio, jnp.where(upper, u, -below), digits)
    lower = BesselTails(
        plain=tails.weighted - n * v * tails.weighted_density,
        weighted=tails.plain - n * v * tails.plain_density,
        steep=tails.steep,
        plain_density=ratio * tails.weighted_density,
        weighted_density=ratio * tails.plain_density,
    )
    return jax.tree.map(functools.partial(jnp.where, upper), tails, lower), upper


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def tails_with(effort: Effort, n: Array, kappa: Array, v: Array, u: Array) -> BesselTails:
    lanes = Lanes(n, kappa, v, u)
    series = lanes.series(_series(effort, n, kappa))
    n, kappa, v, u = map(lanes.widen, (n, kappa, v, u))
    s = _sample(effort, n, kappa, v, u, series)
    return lanes.restore(s.tails(s.plain, s.weighted, s.weighted / _ratio(n, v, s.nodes) ** 2))


_jitted_tails = jax.jit(tails_with, static_argnums=0)


@functools.partial(tails_with.defjvp, symbolic_zeros=True)
def _tails_jvp(effort: Effort, primals: Any, tangents: Any) -> tuple[BesselTails, BesselTails]:
    """Each partial derivative is a quadrature of its own, so a tangent never goes through the nodes.

    It is then cheap in either mode, however many parameters lie behind these four.
    """
    lanes, moving = Lanes(*primals), [i for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero)]

    def series_slope(which: int) -> Array:
        units = tuple(jnp.full_like(primals[i], i == which) for i in range(2))
        return lanes.series(jax.jvp(functools.partial(_series, effort), tuple(primals[:2]), units)[1])

    series = lanes.series(_series(effort, *primals[:2]))
    slopes = {which: series_slope(which) if which < 2 else None for which in moving}
    n, kappa, v, u = map(lanes.widen, primals)
    out, partials = lanes.restore(_with_partials(effort, n, kappa, v, u, series, slopes))
    changes = ([slope * tangents[which] for slope in partials[which]] for which in moving)
    return out, BesselTails(*(functools.reduce(operator.add, terms) for terms in zip(*changes, strict=True)))


def _with_partials(
    effort: Effort, n: Array, kappa: Array, v: Array, u: Array, series: Array, slopes: dict[int, Any]
) -> tuple[BesselTails, dict[int, BesselTails]]:
    """The tails, and their derivatives in the arguments that `slopes` numbers. It holds those of `series`."""
    s = _sample(effort, n, kappa, v, u, series)
    ratio = _ratio(n, v, s.nodes)
    out = s.tails(s.plain, s.weighted, s.weighted / ratio**2)

    def scores(which: int, nodes: Array, logs: Any) -> tuple[Array, Array, Array]:
        """The derivatives in one argument of the logarithms of the three integrands."""
        given = [n, kappa, v, nodes]

        def slope(function: Any, *others: tuple[Any, Any]) -> Any:
            def moved(x: Array, *others: Array) -> Array:
                return function(*given[:which], x, *given[which + 1 :], *others)

            values, moves = zip((given[which], jnp.ones_like(given[which])), *others, strict=True)
            return jax.jvp(moved, values, moves)[1]

        moves = slope(functools.partial(_logs, effort))
        if which < 2:
            plain = materialise(slope(_log_density, (logs, moves), (series, slopes[which])))
        else:
            plain = materialise(slope(functools.partial(_log_density, series=series), (logs, moves)))
        weighted = plain - moves[0]
        return plain, weighted, weighted - 2 * slope(lambda n, _, v, u: jnp.log(_ratio(n, v, u)))

    @functools.cache
    def at_threshold(which: int) -> tuple[Array, Array, Array]:
        return scores(which, s.nodes[0], tuple(x[0] for x in s.logs))

    def partial(which: int) -> BesselTails:
        if which < 2:
            first, second, third = scores(which, s.nodes, s.logs)
            return s.tails(s.plain * first, s.weighted * second, materialise(s.weighted / ratio**2 * third))
        densities = (*out[3:], out.weighted_density / ratio[0] ** 2)
        if which == 2:
            steeper = s.tails(s.plain, s.plain, materialise(s.weighted / ratio**4)).steep
            sums = _in_v(n, kappa, v, s.nodes[0], densities, at_threshold(3), (out.steep, steeper))
        else:
            sums = [-density for density in densities]
        first, second, _ = at_threshold(which)
        return BesselTails._make([*sums, densities[0] * first, densities[1] * second])

    return out, {which: partial(which) for which in slopes}


def _in_v(
    n: Array, kappa: Array, v: Array, u: Array, densities: Any, scores: Any, moments: Any
) -> list[Array]:
    """The derivatives in v of the three tails, by the forward equation, since v sets the time.

    A tail weighted by (R / R₀)^(−m / n) gains the flux across the threshold, and grows in proportion to the
    tail with m + 2n, of which `moments` has two. `scores` are the derivatives in u of each ln density.
    """
    powers: tuple[Any, ...] = (0, 1, 1 + 2 * n)
    ratio, tails = _ratio(n, v, u), zip(powers, densities, scores, (0, *moments), strict=True)
    return [
        density * ((2 * kappa + n - 2 * m) / ratio - (score + u) / v) + v * m * (m - 2 * kappa) * moment
        for m, density, score, moment in tails
    ]


def _sample(effort: Effort, n: Array, kappa: Array, v: Array, u: Array, series: Array) -> _Samples:
    lowest, offsets, weights = effort.rule(*lax.stop_gradient((n, kappa, v, u)))
    start = materialise(jnp.where(u > lowest, u, lowest))
    nodes = materialise(start + offsets)
    logs = _logs(effort, n, kappa, v, nodes)
    raised = quick_exp if effort.digits < 10 else exp
    plain = materialise(raised(materialise(_log_density(n, kappa, v, nodes, logs, series))))
    weighted = materialise(plain * raised(jnp.minimum(-logs[0], 700.0)))
    return _Samples(nodes, logs, plain, weighted, weights, start == u)


def _ratio(n: Array, v: Array, u: Array) -> Array:
    """R / R₀."""
    return jnp.maximum(1 + n * v * u, 1e-15)


def _series(effort: Effort, n: Array, kappa: Array) -> Array:
    return bessel_exponent(SHIFT * n / (kappa + SHIFT * n), effort.degree)


def _logs(effort: Effort, n: Array, kappa: Array, v: Array, u: Array) -> tuple[Array, Array]:
    """ln ξ / n and ln(a + ξ) / n, with a and ξ as in `numerics.bessel` but multiplied by (n v)².

    That keeps both finite, and makes ξ equal to R / R₀.
    """
    spread, digits = (kappa + SHIFT * n) * v * v, min(effort.digits + 3, 15)
    return materialise((log_growth(n, v * u, digits), log_growth(n, v * u + spread, digits)))


def _log_density(n: Array, kappa: Array, v: Array, u: Array, logs: Any, series: Array) -> Array:
    """The density of R is (R / τ) (R / R₀)^ν exp(−(R² + R₀²) / 2τ) I_ν(R R₀ / τ); this is that of u."""
    shifted = kappa + SHIFT * n
    spread = shifted * v * v
    share = spread / (1 + n * (v * u + spread))
    bessel = shifted * share * power_series(2 * n * share - 1, series)
    return (kappa + n / 2) * (2 * logs[0] - logs[1]) + bessel - 0.5 * u * u - 0.5 * math.log(2 * math.pi)
