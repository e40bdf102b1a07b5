"""A period throughout which exercise pays beyond one boundary: Kim and Yu's equation, for any final value.

Let the excess be the value less the gain from exercise, sign × (S − 1). At the boundary it is zero, so the
mean discounted excess at the period's end equals what the holder loses by waiting:

    C(τ, B(τ)) = ∫ E[discount × sign × (q S − r); S is held at time t] dt.

The unknown is ln B, a polynomial in u, where the time left is in proportion to sinh²(stretch × u). That is a
square root where the boundary starts from a kink, and a logarithm where it arrives from far away.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.periods.scheme import FACTORS, PeriodScheme
from jaxprice.methods.periods.terms import Period
from jaxprice.methods.premium import summed_premium
from jaxprice.numerics import chebyshev, linear
from jaxprice.numerics.curvature import only_curved
from jaxprice.numerics.expectation import with_slope
from jaxprice.numerics.normal import normal_cdf
from jaxprice.numerics.piecewise import Piecewise
from jaxprice.numerics.quadrature import root_rule
from jaxprice.xla.elementary import exp, log, quick_exp
from jaxprice.xla.fusion import materialise
from jaxprice.xla.platforms import iterate
from jaxprice.xla.sums import dot, least, total

_DIGITS = 7
_STRIDE = 2.5
"""The longest Newton step, in standard deviations."""
_FALLEN = 0.7
"""The share of the most that waiting loses at any node, below which the last node is astray."""


class Window(NamedTuple):
    """What the boundary depends on."""

    sign: Array
    period: Period
    excess: Piecewise
    """At the period's end, in ln S."""
    origin: Array
    """ln B at the period's end."""
    stretch: Array | None
    """None is the limit of no stretch, in which all rows have the same times."""


class WindowBoundary(NamedTuple):
    origin: Array
    stretch: Array | None
    offsets: Array
    """ln B − `origin` at each node. The last node is the period's start."""

    @classmethod
    def none(cls, like: Array, scheme: PeriodScheme) -> "WindowBoundary":
        """A stand-in for a period without exercise."""
        stretch = jnp.ones_like(like) if scheme.panels else None
        return cls(jnp.zeros_like(like), stretch, jnp.zeros((scheme.nodes, len(like))))

    @property
    def first(self) -> Array:
        """ln B at the period's start."""
        return self.origin + self.offsets[-1]

    def series(self) -> Array:
        return materialise(dot(chebyshev.to_series(len(self.offsets)).T[..., None], self.offsets))


def time_left(stretch: Array | None, u: Any) -> tuple[Any, Any]:
    """The fraction of the period that is left at u, and its derivative in u²."""
    if stretch is None:
        return u * u, 1.0
    rise, scale = materialise(exp(stretch * u)), materialise(1 / (2 * jnp.sinh(stretch)))
    sinh, cosh = (rise - 1 / rise) * scale, (rise + 1 / rise) * scale
    return materialise((sinh * sinh, stretch * sinh * cosh / u))


class _Path(NamedTuple):
    """From a starting time to each quadrature point."""

    drift: Array
    """The mean change in ln S."""
    deviation: Array
    per_deviation: Array
    per_growth: Array
    interest: Array
    """The point's weight × the rate × its discount factor."""
    dividends: Array
    """The same for the yield."""

    @classmethod
    def of(cls, period: Period, stretch: Array | None, start: Any, remaining: Any, weights: Any) -> "_Path":
        """From u = `start` to u = `start` × `remaining`, where the `weights` integrate over `remaining`²."""
        left, pace = time_left(stretch, start * remaining)
        rate, dividend_yield, variance = period.integrals(time_left(stretch, start)[0], left)
        deviation = materialise(jnp.sqrt(variance + 1e-18))
        discount, kept = materialise((quick_exp(-rate), quick_exp(-dividend_yield)))
        earning, paying, _ = period.levels(left)
        weights = weights * start**2 * pace * period.length
        drift = rate - dividend_yield - variance / 2
        interest, dividends = weights * earning * discount, weights * paying * kept
        return materialise(cls(drift, deviation, 1 / deviation, discount / kept, interest, dividends))

    def tails(self, log_spot: Array, log_level: Array, side: Array) -> tuple[Array, Array, Array, Array]:
        """Φ(side d₂), Φ(side d₁), φ(d₂), and the level over the forward's growth."""
        d2 = (log_spot + materialise(self.drift - log_level)) * self.per_deviation
        density = materialise(quick_exp(-0.5 * d2 * d2) * (1 / math.sqrt(2 * math.pi)))
        level = materialise(quick_exp(log_level) * self.per_growth)
        tilted = density * level * materialise(exp(-log_spot))
        cash, asset = (
            normal_cdf(side * d2, _DIGITS, density),
            normal_cdf(side * (d2 + self.deviation), _DIGITS, tilted),
        )
        return cash, asset, density, level


class _Equation:
    """Value matching at each node, as the logarithm of the ratio of its two positive sides."""

    def __init__(self, window: Window, scheme: PeriodScheme) -> None:
        self.window, u = window, chebyshev.lobatto_nodes(scheme.nodes)[:, None]
        _, remaining, weights = root_rule(scheme.points, 2, float, spread=scheme.points < 10)
        self.basis = chebyshev.lagrange_basis(scheme.nodes, u * remaining)
        self.path = _Path.of(window.period, window.stretch, u, remaining, weights)
        rate, dividend_yield, variance = window.period.integrals(time_left(window.stretch, u)[0])
        self.discount, self.drift, self.variance = materialise(
            (exp(-rate), rate - dividend_yield - variance / 2, variance + 1e-18)
        )

    def __call__(self, offsets: Array) -> tuple[Array, Array, Array]:
        """The mismatch, its Jacobian in the offsets, and the size of the side that waiting loses."""
        window, path, put = self.window, self.path, self.window.sign < 0
        level = window.origin + offsets
        past = materialise(window.origin + dot(self.basis, offsets))
        held, slope = (
            self.discount * x
            for x in with_slope(window.excess, materialise(level + self.drift), self.variance)
        )
        cash, asset, density, ungrown = path.tails(level, past, -window.sign)
        interest = materialise(total(path.interest * cash))
        dividends = materialise(exp(level) * total(path.dividends * asset))
        earned, forgone = jnp.where(put, interest, dividends), jnp.where(put, dividends, interest)
        # What a negative rate makes negative changes sides. Zero stays, or its derivative would be lost.
        won = jnp.where(held >= 0, held, 0.0) + jnp.where(forgone >= 0, forgone, 0.0) + 1e-14
        lost = earned - jnp.where(held < 0, held, 0.0) - jnp.where(forgone < 0, forgone, 0.0)
        won, lost = materialise((won, jnp.where(lost > 0, lost, 0.0) + 1e-14))
        by_forgone = jnp.where(forgone >= 0, won, lost)
        by_interest, by_dividends = materialise(
            (1 / jnp.where(put, -lost, by_forgone), 1 / jnp.where(put, by_forgone, -lost))
        )
        gain = by_interest * path.interest + by_dividends * path.dividends * ungrown
        kernel = materialise(window.sign * density * path.per_deviation * gain)
        own = materialise(slope / jnp.where(held >= 0, won, lost) + by_dividends * dividends - total(kernel))
        jacobian = dot(self.basis.transpose(1, 2, 0, 3), kernel[:, :, None])
        return materialise((log(won / lost), jacobian + np.eye(len(level))[..., None] * own[:, None], lost))


def solve(
    window: Window, guess: Array, needed: Array, enough: Array, scheme: PeriodScheme
) -> tuple[Array, Array]:
    """The offsets by Newton's method, and an estimate of the error in the value beside the boundary.

    Each of the `needed` rows stops when the error that is left is small `enough`.
    """
    equation = _Equation(window, scheme)
    deviation = materialise(jnp.sqrt(equation.variance))

    def going(state: tuple[Array, ...]) -> Array:
        _, unfinished, _ = state
        return needed & (unfinished > enough)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        offsets = state[0]
        mismatch, jacobian, lost = equation(offsets)
        move = jnp.clip(-linear.solve(jacobian, mismatch), -_STRIDE * deviation, _STRIDE * deviation)
        # A step leaves an error that is quadratic in the mismatch and in the move.
        greater = lost * quick_exp(jnp.maximum(mismatch, 0.0))
        left = -least(-greater * jnp.minimum(mismatch**2 + (move / deviation) ** 2, 1.0))
        # A long step toward the strike may lose much, however little was at stake before it.
        left = jnp.where(least(window.sign * move / deviation) < -1, 1.0, left)
        # A boundary that falls away fast enough meets the equation with next to nothing on either side.
        most = -least(-lost)
        left = jnp.where(lost[-1] < _FALLEN * most, jnp.maximum(left, most), left)
        changes = zip((offsets + move, left, lost[-1]), state, strict=True)
        return tuple(jnp.where(going(state), new, old) for new, old in changes)

    ones = jnp.ones_like(window.sign)
    start: tuple[Array, ...] = guess, ones, ones
    offsets, unfinished, lost = iterate(step, going, start, scheme.steps)
    series = WindowBoundary(window.origin, window.stretch, offsets).series()
    unresolved = FACTORS.unresolved_boundary * (abs(series[-1]) + abs(series[-2])) * lost / deviation[-1]
    return jnp.where(needed, offsets, 0.0), jnp.where(needed, unfinished + unresolved, 0.0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def implicit(window: Window, offsets: Array, needed: Array, scheme: PeriodScheme) -> Array:
    """Solved offsets, made differentiable in the window by the implicit function theorem."""
    return offsets


@implicit.defjvp
def _implicit_jvp(scheme: PeriodScheme, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (window, _, needed), offsets = primals, implicit(*primals, scheme)

    def mismatch(window: Window) -> tuple[Array, Array]:
        return _Equation(window, scheme)(offsets)[:2]

    _, change, jacobian = jax.jvp(mismatch, (window,), (tangents[0],), has_aux=True)
    jacobian = jnp.where(needed, jacobian, np.eye(len(offsets))[..., None])
    return offsets, -linear.solve(jacobian, jnp.where(needed, change, 0.0))


def premium(
    sign: Array,
    period: Period,
    boundary: WindowBoundary,
    log_spot: Array,
    points: int,
    crowding: Array | None = None,
) -> tuple[Array, Array]:
    """The gain from exercise in the period, at each of `log_spot`; and an estimate of the sum's error."""
    _, remaining, weights = root_rule(points, 1, float, crowding)
    path = _Path.of(period, boundary.stretch, 1.0, remaining, weights)
    level = materialise(boundary.origin + chebyshev.evaluate(boundary.series(), remaining))
    cash, asset, *_ = path.tails(log_spot[:, None], level, sign)
    dividends = path.dividends * materialise(exp(log_spot))[:, None] * asset
    gain, roughness = summed_premium(sign, dividends, path.interest * cash, points)
    if crowding is None:
        gain += _missed_curvature(sign, period, boundary, log_spot, remaining, weights)
    return gain, FACTORS.rough_premium * roughness


def _missed_curvature(
    sign: Array, period: Period, boundary: WindowBoundary, log_spot: Array, remaining: Any, weights: Any
) -> Array:
    """Zero, with zero slope, but with the curvature that the premium's points miss beside the boundary.

    At z deviations of the period from a still boundary, the premium is its gain times ∫ Φ(−z / √t) dt. The
    second derivative in z is 2 Φ(−z), nearly all of which comes before the first point if z is small.
    """

    def curvature(z: Array, gain: Array, elapsed: Array, shares: Array) -> Array:
        d = z[:, None] / jnp.sqrt(elapsed)
        summed = total(shares * d / elapsed * quick_exp(-d * d / 2), axis=1) / math.sqrt(2 * math.pi)
        return jnp.where(z > 0, gain * (2 * normal_cdf(-z, _DIGITS) - summed), 0.0)

    rate, paying, variance = period.levels(1.0)
    z = sign * (boundary.first - log_spot) / jnp.sqrt(variance * period.length + 1e-18)
    left, pace = time_left(boundary.stretch, remaining)
    gain = sign * (paying * exp(boundary.first) - rate) * period.length
    return only_curved(curvature, z, *lax.stop_gradient((gain, 1 - left, weights * pace)))
