"""What each of the engine's shortcuts may cost today's price, as a fraction of the strike.

The factors bound the errors seen against fine grids, on the books that `experiments.listed_accuracy` draws.
"""

import jax.numpy as jnp
from jax import Array

from jaxprice.methods.periods.period import Solved
from jaxprice.methods.periods.reach import Reach
from jaxprice.methods.periods.terms import Terms
from jaxprice.methods.periods.value import Exercise, Kinks, safe_log
from jaxprice.numerics.elementary import exp
from jaxprice.numerics.piecewise import FAR, Piecewise
from jaxprice.numerics.sums import least


def in_period(solved: Solved, beside_boundary: Array, at_end: Reach, terms: Terms) -> Array:
    """All that one period adds, given the error of its boundary and the reach at its end."""
    sign = terms.sign
    nearest = sign * least(sign * (solved.boundary.origin + solved.boundary.offsets))
    chance = jnp.maximum(solved.reach.beyond(sign, nearest), at_end.beyond(sign, nearest))
    window = chance * (beside_boundary + _steps_in_curves(solved, terms)) + _second_boundary(solved, terms)
    return jnp.where(solved.is_window, window, _exercise_near_zero(solved, at_end, terms))


def _steps_in_curves(solved: Solved, terms: Terms) -> Array:
    """From taking each curve as a polynomial, whose steps a holder could have timed exercise by."""
    period = solved.period
    if all(curve.dates is None for curve in terms.curves):
        return jnp.zeros_like(terms.sign)
    rate, paying, variance = (
        curve.roughness(period.start, period.end, powers) for curve, powers in zip(terms.curves, period[2:], strict=True)
    )
    totals = period.totals()
    earned, forgone = terms.earned_and_forgone(*totals[:2])
    price = exp(-terms.sign * solved.boundary.first)
    gain = jnp.maximum(earned - forgone * price, 0.2 * earned) + 1e-30
    of_earned, of_forgone = terms.earned_and_forgone(rate, paying)
    relative = ((of_earned + of_forgone * price**2) / gain**2 + variance / totals[2] ** 2) * period.length**2
    degree = max(len(powers) for powers in period[2:])
    return gain / degree * (_FIRST * jnp.sqrt(relative) + _SECOND * relative)


_FIRST, _SECOND = 0.005, 0.3


def _second_boundary(solved: Solved, terms: Terms) -> Array:
    """A negative yield can give a put's region a far end for a while, which is read from the `deep` line.

    That is wrong close to the near end, where the value still bends; and it leaves out a thin layer.
    """
    sign, (rate, paying, variance) = terms.sign, solved.period.totals()
    line = solved.value.held_lines(solved.period)[0] - terms.payoff()
    constant, slope = jnp.where(sign < 0, line, line[::-1])
    far, near = -sign * safe_log(-constant / slope), solved.boundary.first
    deviation = jnp.sqrt(variance + solved.value.wait.variance)
    z = jnp.maximum(sign * (far - near) / deviation, 0.0)
    bend = 0.4 * constant * deviation * exp(-2.5 * z - z * z / 2) * solved.reach.beyond(sign, near)
    earned, forgone = terms.earned_and_forgone(rate, paying)
    width = variance * constant / (2 * jnp.maximum(earned - forgone * exp(-sign * far), 1e-12))
    layer = constant * width * solved.reach.between(far - width, far + width)
    return jnp.where((constant > 0) & (slope < 0), bend + layer, 0.0)


def _exercise_near_zero(solved: Solved, at_end: Reach, terms: Terms) -> Array:
    """A put is exercised once the stock is worth less than the interest until its dividend. Here it waits for
    the next date.
    """
    rate, _, variance = solved.period.totals()
    level, zero, reach = safe_log(rate), jnp.full_like(rate, -FAR), solved.reach
    # What a large dividend leaves of the price goes on spreading toward zero.
    spread = jnp.minimum(at_end.deviation**2, 8.0) * jnp.minimum(3 * at_end.paid / terms.spot, 1.0)
    chance = jnp.maximum(reach.between(zero, level + spread + 0.5), at_end.between(zero, level + spread - 1))
    lost = rate * jnp.minimum(variance / 2, 1.0) * jnp.minimum(variance / (2 * reach.deviation), 1.0)
    return jnp.where((terms.american > 0) & (terms.sign < 0) & (rate > 0), 0.3 * lost * chance, 0.0)


def cap(owed: Array, ruin: Array, kinks: Kinks) -> Array:
    """From taking a put near zero as the lesser of two lines, with dividends still `owed`."""
    return 0.001 * (1 + 2 * kinks.variances[0]) * owed * ruin


def beyond_the_panels(pieces: Piecewise, below: Array, solved: Solved, terms: Terms, cash: Array) -> Array:
    """From the lines outside the panels, judged by the gap where they meet. `below` is each edge's chance.

    At an exercise boundary the panels should meet the payoff, which tests the premium's quadrature too.
    """
    put, opened = terms.sign < 0, solved.is_window
    starts, ends = pieces.on_each_piece(jnp.stack([pieces.edges[:-1], pieces.edges[1:]]))
    payoff = terms.sign * (exp(jnp.where(put, pieces.edges[2], pieces.edges[-2])) - 1 - cash)
    lower = jnp.where(pieces.edges[1] < pieces.edges[2], ends[1], ends[0])
    # Where the dividend takes the whole price, the value is exact.
    low = abs(starts[2] - lower) * (below[0] - solved.reach.below(safe_log(cash)))
    high = abs(ends[-2] - starts[-1]) * (1 - below[-1])
    low = jnp.where(opened & put, 0.05 * abs(starts[2] - payoff) * (below[1] - below[0]), low)
    high = jnp.where(opened & ~put, 0.05 * abs(ends[-2] - payoff) * (below[-1] - below[-2]), high)
    return 0.5 * (low + high)


def late_opening(exercise: Exercise, solved: Solved, terms: Terms) -> Array:
    """From holding through a period in whose first part exercise paid: the layer of `opening`."""
    rate, paying, variance = solved.period.totals()
    earned, forgone = terms.earned_and_forgone(rate, paying)
    price = exp(-terms.sign * exercise.edge)
    gain, slope = jnp.maximum(earned - forgone * price, 1e-30), exercise.slope * jnp.where(terms.sign < 0, 1.0, price)
    width = jnp.minimum(variance * slope / (2 * gain), FAR)
    return 0.05 * jnp.minimum(width * slope, gain) * solved.reach.between(exercise.edge - width, exercise.edge + width)
