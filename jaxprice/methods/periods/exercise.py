"""Exercise on one date: where the payoff exceeds the value of holding on, and the ends of that region."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.periods.period import SolvedPeriod
from jaxprice.methods.periods.terms import NEVER, Terms
from jaxprice.methods.periods.value import Value, safe_log
from jaxprice.numerics import piecewise
from jaxprice.numerics.expectation import expectation
from jaxprice.numerics.piecewise import FAR, Piecewise
from jaxprice.xla.elementary import exp
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import least

_WIDEST = 20.0
"""No region is sought beyond this ln S."""
_SAMPLES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])[:, None, None]
"""Where each piece is tried."""


class Region(NamedTuple):
    """An interval of ln S. Only a negative yield or rate gives it a far end. Flags are 1 or 0."""

    found: Array
    bounded: Array
    near: Array
    far: Array
    near_slope: Array
    far_slope: Array
    """Those of the excess at the two ends."""

    def ends(self, excess: Piecewise) -> Array:
        """They move with the inputs as roots do, which only second derivatives of the price can see."""
        ends, slopes = jnp.stack([self.near, self.far]), jnp.stack([self.near_slope, self.far_slope])
        value, steep = excess.at(ends), abs(slopes) > 1e-6
        return ends - (value - lax.stop_gradient(value)) * (steep / jnp.where(steep, slopes, 1.0))


def find_region(sign: Array, excess: Piecewise, deep: Array, lowest: Array, nearest: Array) -> Region:
    """The interval where the `excess` over the payoff is negative.

    It is sought above ln S = `lowest`, and further into the money than `nearest`. The excess counts as no
    less than the line `deep`, which leaves out a put's exercise where the stock is about to run out.
    """

    def line(x: Array) -> Array:
        return deep[0] + deep[1] * exp(x)

    edges = jnp.clip(excess.edges, jnp.maximum(lowest, -_WIDEST), _WIDEST)
    x = materialise(edges[:-1] + _SAMPLES * (edges[1:] - edges[:-1]))
    # A narrow region can lie between two, so the foot of the parabola through each three is tried too.
    at = materialise(excess.on_each_piece(x))
    step = (at[:-2] - at[2:]) / (2 * jnp.maximum(at[:-2] - 2 * at[1:-1] + at[2:], 1e-30))
    feet = materialise(x[1:-1] + jnp.clip(step, -0.9, 0.9) * (x[2] - x[1]))
    x, at = materialise((jnp.concatenate([x, feet]), jnp.concatenate([at, excess.on_each_piece(feet)])))
    depth, real = sign * x, edges[1:] > edges[:-1]
    negative = (at < 0) & (line(x) < 0)
    stopped = materialise(real & negative & (depth >= sign * nearest))

    # The excess is convex in S, so a sample between two that are stopped is held only by the panels' error.
    first, last = least(jnp.where(stopped, depth, FAR)), -least(jnp.where(stopped, -depth, FAR))
    before = -least(jnp.where(real & (depth < first), -depth, FAR))
    beyond = least(jnp.where(real & (depth > jnp.maximum(first, last)), depth, FAR))
    outside, inside = (
        sign * jnp.clip(jnp.stack(x), -_WIDEST, _WIDEST) for x in ([before, beyond], [first, last])
    )

    def gap(x: Array) -> Array:
        value, floor = materialise((excess.at(x), line(x)))
        return jnp.where(value > floor, value, floor)

    def newton(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Steps in S from outside do not overshoot. Where the panels' error misleads one, it bisects."""
        x, _, outside, inside = state
        value, slope = jax.jvp(gap, (x,), (jnp.ones_like(x),))
        outside, inside = jnp.where(value < 0, outside, x), jnp.where(value < 0, x, inside)
        x += safe_log(1 - value / jnp.where(slope == 0, 1e-300, slope))
        return jnp.where((x - outside) * (x - inside) <= 0, x, (outside + inside) / 2), slope, outside, inside

    ends, slopes, *_ = lax.fori_loop(0, 4, newton, (outside, outside, outside, inside))
    # Where exercise pays at the very end, it pays all the way there.
    bounded = (beyond < FAR) & (line(jnp.where(sign < 0, edges[0], edges[-1])) >= 0)
    return Region(1.0 * (first < FAR), 1.0 * bounded, *ends, *slopes)


def region_at_start(solved: SolvedPeriod, terms: Terms) -> Array:
    """Its ends nearer to and further from the strike, after any dividend of that date, for a strike of one.

    Outside a window they are where holding on is worth the payoff.
    """
    sign, period = terms.sign, solved.period
    constant, slope = terms.as_for_a_put(solved.value.held_lines(period)[0] - terms.payoff())
    bounded = (constant > 0) & (slope < 0)
    far = -sign * safe_log(jnp.where(bounded, -constant / jnp.where(bounded, slope, 1.0), 1.0))

    held = terms.may_exercise(period.start) & ~solved.is_window
    plausible = held & (jnp.minimum(constant, constant + slope) < 0)
    (near, searched), slopes = _roots(
        lambda x: solved.value.held(period, x) - sign * (exp(x) - 1),
        jnp.stack([0 * far, far]),
        jnp.stack([plausible, plausible & bounded]),
    )
    found = sign * slopes[0] < 0
    rate, paying, variance = period.totals()
    near += sign * _layer(terms, slopes[0], sign * (paying * exp(near) - rate), variance)

    outermost = jnp.where(sign < 0, 0.0, jnp.inf)
    near = jnp.where(found, exp(near), jnp.where(held & (sign < 0), _near_zero(solved, terms), outermost))
    far = jnp.where(bounded & (solved.is_window | found), exp(jnp.where(found, searched, far)), outermost)
    return jnp.stack([jnp.where(solved.is_window, exp(solved.boundary.first), near), far])


def region_before_drop(value: Value) -> Array:
    """The same for an American call on an ex-date, just before the spot drops."""
    region = Region(*value.choices.region)
    ends = exp(jnp.stack([value.exercise.edge, region.far]))
    return jnp.where(jnp.stack([value.exercise.lasting, region.found * region.bounded]) > 0, ends, jnp.inf)


def _layer(terms: Terms, slope: Array, gain: Array, variance: Array) -> Array:
    """How far an American boundary that moves fast lies inside that root, in ln S: see `opening`."""
    return jnp.where(
        (terms.american > 0) & (gain > 0), variance * abs(slope) / (2 * jnp.where(gain > 0, gain, 1.0)), 0.0
    )


def _near_zero(solved: SolvedPeriod, terms: Terms) -> Array:
    """A put is also exercised where the stock is worth less than the interest until a dividend takes it.

    Holding on is taken as worth the lesser of its value at zero and the `deep` line, on the next ex-date.
    """
    start, (deep, at_zero) = solved.period.start, solved.value.held_lines(solved.period)
    dates = jnp.concatenate([terms.expiry[None], jnp.where(terms.ex_dates > start, terms.ex_dates, NEVER)])
    end = dates.min(axis=0)
    rate, _, variance = (curve.average(start, end) * (end - start) for curve in terms.curves)
    at_zero = jnp.where(terms.american > 0, exp(-rate), at_zero)
    far = jnp.full_like(rate, piecewise.FAR)
    edges = jnp.stack([-far, safe_log((at_zero - deep[0]) / deep[1]), far])
    capped = piecewise.lines(edges, [jnp.stack([at_zero, 0 * rate]), deep], 1)
    root, slope = _roots(
        lambda x: expectation(capped, x - variance / 2, variance[None]) + exp(x) - 1,
        safe_log(1 - at_zero)[None],
        ((at_zero < 1) & (terms.sign < 0))[None],
    )
    return jnp.where(slope[0] > 0, exp(root[0]) / (1 + _layer(terms, slope[0], rate, variance)), 0.0)


def _roots(excess: Callable[[Array], Array], start: Array, wanted: Array) -> tuple[Array, Array]:
    """Roots in ln S by Newton's steps in S, and the slope at each: zero if none is found."""

    def newton(state: tuple[Any, Array, Array, Array]) -> tuple[Any, Array, Array, Array]:
        count, x, last, going = state
        value, slope = jax.jvp(excess, (x,), (jnp.ones_like(x),))
        # A slope that changes its sign has passed the least excess without meeting zero.
        turned = (slope * last < 0) | (slope == 0)
        move = jnp.clip(safe_log(1 - value / jnp.where(turned, 1.0, slope)), -1.0, 1.0)
        slope = jnp.where(going, jnp.where(turned, 0.0, slope), last)
        return count + 1, jnp.where(going & ~turned, x + move, x), slope, going & ~turned & (abs(move) > 1e-7)

    state = (0, start, jnp.zeros_like(start), wanted)
    _, x, slope, going = lax.while_loop(lambda state: (state[0] < 40) & state[3].any(), newton, state)
    return x, jnp.where(going, 0.0, slope)


def region_at_expiry(terms: Terms) -> Array:
    """The limit of the ends at expiry: in the money and, if American, where waiting would lose."""
    rate, paying = (curve.average(terms.expiry - 1e-7, terms.expiry) for curve in terms.curves[:2])
    earned, forgone = terms.earned_and_forgone(rate, paying)
    american, pays = terms.american > 0, (earned > 0) | (forgone < earned)
    shifted = american & (earned > 0) & (forgone > earned)
    near = jnp.where(shifted, rate, 1.0) / jnp.where(shifted, paying, 1.0)
    outermost = jnp.where(terms.sign < 0, 0.0, jnp.inf)
    return jnp.stack([jnp.where(american & ~pays, outermost, near), outermost])
