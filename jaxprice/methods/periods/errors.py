"""What each of the engine's shortcuts may cost today's price, as a fraction of the strike."""

import jax.numpy as jnp
from jax import Array

from jaxprice.events import Drop
from jaxprice.methods.periods.period import SolvedPeriod
from jaxprice.methods.periods.scheme import FACTORS
from jaxprice.methods.periods.terms import Reach, Terms
from jaxprice.methods.periods.value import Exercise, Kinks, safe_log
from jaxprice.numerics.piecewise import FAR, Piecewise
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.sums import least, total

_UNSOLVED = 0.02
"""Of the interest that a period earns."""
_END = 0.1
"""The share of a panel in which a bend at its very end is felt."""


def safety_factor(terms: Terms) -> Array:
    """A factor for them all.

    `Reach` is cruder where the price spreads very far, or dividends take much of it. A strike far below the
    spot is too small a yardstick. The boundary is harder before an event or a proportional dividend.
    """
    spread = terms.variance.average(terms.now, terms.expiry) * (terms.expiry - terms.now)
    spread += terms.burst(terms.now, terms.expiry)
    drop = terms.drop(terms.ex_dates <= terms.expiry)
    wildness = jnp.maximum(spread / 2, (1 - drop.after(terms.spot) / terms.spot) / 0.3)
    factor = jnp.clip(FACTORS.wild * wildness**2, 1.0, FACTORS.wild)
    turns = (terms.burst(terms.now, terms.expiry) > 0) | drop._replace(cash=0.0).happens
    return factor * jnp.where(turns, FACTORS.turns, 1.0) / jnp.maximum(terms.spot / 1.7, 1.0)


def in_period(
    solved: SolvedPeriod, beside_boundary: Array, at_end: Reach, terms: Terms, points: int
) -> Array:
    """All that one period adds, given the error of its boundary and the reach at its end."""
    solved = solved._replace(reach=solved.reach.after(terms.drop(terms.ex_dates == solved.period.start)))
    sign, totals, boundary = terms.sign, solved.period.totals(), solved.boundary
    nearest = sign * least(sign * (boundary.origin + boundary.offsets))
    deviation = jnp.sqrt(totals[2] + 1e-18)
    chance = _chance_of_exercise(solved, beside_boundary, at_end, terms, nearest, deviation)
    # Exercise gains least where the boundary is nearest the strike, so a step there moves it furthest.
    at_first, at_nearest = _steps_in_curves(solved, terms, jnp.stack([boundary.first, nearest]))
    steps = jnp.maximum(at_first, FACTORS.nearest_steps * at_nearest)
    # Over a wide law their effects all but cancel. A spot just beside the boundary feels the first in full.
    close = solved.reach.between(boundary.first - deviation / 2, boundary.first + deviation / 2)
    steps *= 1 + FACTORS.close_steps * close**2
    beside_boundary *= _doubt_of_turn(solved, terms, sign * (boundary.origin - nearest) / deviation)
    window = chance * (beside_boundary + steps + _thin_layer(solved, terms, points))
    held = _exercise_near_zero(solved, at_end, terms) + _exercise_at_pillar(solved, at_end, terms)
    return jnp.where(solved.is_window, window + _second_boundary(solved, terms), held)


def _chance_of_exercise(
    solved: SolvedPeriod,
    beside_boundary: Array,
    at_end: Reach,
    terms: Terms,
    nearest: Array,
    deviation: Array,
) -> Array:
    """That of meeting a window's boundary, which comes `nearest` the strike at that ln S."""
    sign, totals, boundary = terms.sign, solved.period.totals(), solved.boundary
    # A boundary that is far from solved may belong half way to the strike, and swing between its nodes.
    unsolved = beside_boundary / (_UNSOLVED * abs(terms.earned_and_forgone(*totals[:2])[0]) + 1e-30)
    swing = jnp.maximum(total(abs(boundary.series()[len(boundary.offsets) // 2 :])) - deviation, 0.0)
    levels = jnp.stack([nearest, nearest / 2 - sign * swing])
    chance, at_most = solved.reach.beyond_until(_furthest(solved, at_end, terms), sign, levels)
    chance = jnp.maximum(chance, jnp.minimum(unsolved, 1.0) * at_most)
    # Against a drift, a path is far likelier to touch the boundary than to be beyond it at any one time.
    return chance * (1 + FACTORS.away * jnp.clip(sign * (totals[1] - totals[0]) / deviation, 0.0, 2.0))


def _doubt_of_turn(solved: SolvedPeriod, terms: Terms, rise: Array) -> Array:
    """A factor for a boundary that turns sharply at its top, where its last terms understate the rest.

    It does so if it arrives under a yield or a proportional dividend, or has a `rise` of many deviations
    before a pillar.
    """
    wait = solved.value.wait
    climbs = (wait.time > 0) & (wait.tilt > 0)
    if terms.dividends.fractions is not None:
        climbs |= (terms.sign < 0) & (terms.drop(terms.ex_dates > solved.period.start).kept < 1)
    leap = jnp.where(wait.time > 0, 1.0, jnp.clip(FACTORS.leap * rise, 1.0, 20.0))
    return jnp.where(climbs, FACTORS.climbing / len(solved.boundary.offsets) ** 2, leap)


def _furthest(solved: SolvedPeriod, at_end: Reach, terms: Terms) -> Reach:
    """As if each curve kept, all through the period, the level that best helps the price into the money."""
    period = solved.period
    if all(curve.dates is None for curve in terms.curves):
        return at_end
    rate, paying, variance = (
        curve.extremes(period.start, period.end) * period.length - usual
        for curve, usual in zip(terms.curves, period.totals(), strict=True)
    )
    shift = jnp.where(terms.sign > 0, rate[1] - paying[0], rate[0] - paying[1])
    return Reach(at_end.paid, at_end.mean + shift, jnp.sqrt(at_end.deviation**2 + abs(variance[1])))


def _thin_layer(solved: SolvedPeriod, terms: Terms, points: int) -> Array:
    """From the few `points` behind a node. A drift of many deviations parts a path from the boundary at once.

    A stretch takes the points further from that moment. The form is fitted to the rule's error on Φ(−a √t).
    """
    (rate, paying, variance), stretch = solved.period.totals(), solved.boundary.stretch
    drift = abs(rate - paying) / jnp.sqrt(variance + 1e-18)
    pace = FACTORS.drift * drift + (0.0 if stretch is None else stretch)
    earned, forgone = terms.earned_and_forgone(rate, paying)
    gain = abs(earned - forgone * exp(-terms.sign * solved.boundary.first))
    return FACTORS.thin_layer / points**2 * gain * jnp.minimum(pace / points, 1.5) ** points


def least_gain(solved: SolvedPeriod, terms: Terms, boundary: Array) -> Array:
    """What exercise at `boundary` would gain over the period, if each curve kept its worst level."""
    earned, forgone = terms.extreme_levels(solved.period.start, solved.period.end)
    return solved.period.length * (earned[0] - forgone[1] * exp(-terms.sign * boundary))


def _exercise_at_pillar(solved: SolvedPeriod, at_end: Reach, terms: Terms) -> Array | float:
    """From holding through a step in a curve, at prices where exercise loses before it and gains after."""
    if terms.rate.dates is None and terms.dividend_yield.dates is None:
        return 0.0
    sign, period = terms.sign, solved.period
    earned, forgone = terms.extreme_levels(period.start, period.end)
    deepest, nearest = jnp.clip(earned / jnp.maximum(forgone[::-1], 1e-30), 1e-6, 1.0)
    x = -sign * log(jnp.stack([deepest, nearest]))
    excess = solved.value.pieces.less(*terms.payoff()).at(x[:1])[0] * jnp.where(sign > 0, deepest, 1.0)
    gained = period.length * (earned[1] - forgone[0] * deepest) - jnp.maximum(excess, 0.0)
    lost = jnp.minimum(gained, period.length * (forgone[1] * nearest - earned[0]))
    return terms.american * jnp.maximum(lost, 0.0) * solved.reach.beyond_until(at_end, sign, x[1])


def _steps_in_curves(solved: SolvedPeriod, terms: Terms, boundary: Array) -> Array:
    """From taking each curve as a polynomial. A holder at `boundary` could time exercise by its steps."""
    period = solved.period
    if all(curve.dates is None for curve in terms.curves):
        return jnp.zeros_like(boundary)
    rate, paying, variance = (
        curve.roughness(period.start, period.end, powers)
        for curve, powers in zip(terms.curves, period.curves, strict=True)
    )
    totals = period.totals()
    earned, price = terms.earned_and_forgone(*totals[:2])[0], exp(-terms.sign * boundary)
    gain = jnp.maximum(least_gain(solved, terms, boundary), 0.02 * earned) + 1e-30
    of_earned, of_forgone = terms.earned_and_forgone(rate, paying)
    relative = ((of_earned + of_forgone * price**2) / gain**2 + variance / totals[2] ** 2) * period.length**2
    degree = max(len(powers) for powers in period.curves)
    return gain / degree * (FACTORS.small_steps * jnp.sqrt(relative) + FACTORS.large_steps * relative)


def _second_boundary(solved: SolvedPeriod, terms: Terms) -> Array:
    """A negative yield can give a put's region a far end for a while, which is read from the `deep` line.

    That is wrong close to the near end, where the value still bends; and it leaves out a thin layer.
    """
    sign, (rate, paying, variance) = terms.sign, solved.period.totals()
    line = solved.value.held_lines(solved.period)[0] - terms.payoff()
    constant, slope = terms.as_for_a_put(line)
    far, near = -sign * safe_log(-constant / slope), solved.boundary.first
    deviation = jnp.sqrt(variance + solved.value.wait.variance)
    z = jnp.maximum(sign * (far - near) / deviation, 0.0)
    bend = (
        FACTORS.second_boundary
        * constant
        * deviation
        * exp(-2.5 * z - z * z / 2)
        * solved.reach.beyond(sign, near)
    )
    earned, forgone = terms.earned_and_forgone(rate, paying)
    width = variance * constant / (2 * jnp.maximum(earned - forgone * exp(-sign * far), 1e-12))
    layer = constant * width * solved.reach.between(far - width, far + width)
    return jnp.where((constant > 0) & (slope < 0), bend + layer, 0.0)


def _exercise_near_zero(solved: SolvedPeriod, at_end: Reach, terms: Terms) -> Array:
    """From holding a put to the next date when the stock is worth less than the interest until then."""
    rate, _, variance = solved.period.totals()
    level, zero, reach = safe_log(rate), jnp.full_like(rate, -FAR), solved.reach
    # What a large dividend leaves of the price goes on spreading toward zero.
    spread = jnp.minimum(at_end.deviation**2, 8.0) * jnp.minimum(3 * at_end.paid / terms.spot, 1.0)
    chance = jnp.maximum(reach.between(zero, level + spread + 0.5), at_end.between(zero, level + spread - 1))
    lost = rate * jnp.minimum(variance / 2, 1.0) * jnp.minimum(variance / (2 * reach.deviation), 1.0)
    return jnp.where(
        (terms.american > 0) & (terms.sign < 0) & (rate > 0), FACTORS.near_zero * lost * chance, 0.0
    )


def cap(owed: Array, ruin: Array, kinks: Kinks) -> Array:
    """From taking a put near zero as the lesser of two lines, with dividends still `owed`."""
    return FACTORS.cap * (1 + 2 * kinks.variances[0]) * owed * ruin


def in_panels(
    pieces: Piecewise, series: Array, kept: Array, solved: SolvedPeriod, terms: Terms, drop: Drop
) -> Array:
    """All that one date's panels add, where they are `kept` rather than replaced by the payoff.

    `pieces` are the panels with two lines below and one above, and `series` their Legendre coefficients'
    sizes.
    """
    edges, reach = pieces.edges[2:-1], solved.reach
    # Where the dividend takes the whole price, the value is exact.
    below = reach.below(jnp.clip(jnp.concatenate([safe_log(drop.before(0.0))[None], edges, kept[1:]]), *kept))
    chances = below[1:] - below[:-1]
    widths = edges[1:] - edges[:-1]
    narrowness = jnp.minimum(widths / (10 * reach.deviation), 1.0)
    ends = pieces.on_each_piece(jnp.stack([pieces.edges[:-1], pieces.edges[1:]]))
    close = reach.between(edges[1:-1] - _END * widths[:-1], edges[1:-1] + _END * widths[1:])
    inside = _left_out_terms(series, chances[1:-1], narrowness)
    inside += _gaps_between(ends[:, 2:-1], chances[1:-1], narrowness, close)
    return inside + _gaps_at_the_ends(pieces, ends, chances, solved.is_window, terms.sign, drop)


def _left_out_terms(series: Array, chances: Array, narrowness: Array) -> Array:
    """From the terms that the panels leave out, judged by their last six.

    Gauss's nodes cancel most of that, unless the terms fall slowly, as around a kink, or the price's law is
    narrow beside the panel.
    """
    earlier, before, last = series[-6::2] + series[-5::2]
    fall = jnp.minimum(last / (before + 1e-300), 1.0)
    # At some places a kink leaves the last two all but zero, so they are also foretold from those before.
    foretold = before * jnp.minimum(before / (earlier + 1e-300), 1.0) ** 3
    wide = last * (FACTORS.last_terms * fall + FACTORS.slow_terms * fall**3)
    narrow = FACTORS.narrow_law * jnp.maximum(last * jnp.sqrt(fall), foretold)
    return total(chances * (wide + narrow * narrowness**4))


def _gaps_between(ends: Array, chances: Array, narrowness: Array, close: Array) -> Array:
    """From a bend at the very end of a wide panel, which its nodes miss but its neighbour shows.

    `close` is the chance of being at the end of either.
    """
    seen, near = FACTORS.narrow_gaps * chances * narrowness**4, jnp.minimum(chances[1:], chances[:-1])
    weights = FACTORS.gaps * near + (seen[1:] + seen[:-1]) * jnp.minimum(jnp.maximum(1e3 * near, close), 1.0)
    return total(abs(ends[0, 1:] - ends[1, :-1]) * weights)


def _gaps_at_the_ends(
    pieces: Piecewise, ends: Array, chances: Array, opened: Array, sign: Array, drop: Drop
) -> Array:
    """From the lines beyond the panels. At a boundary the gap to the payoff tests the premium too."""
    put, lowest, highest = sign < 0, ends[0, 2], ends[1, -2]
    payoff = sign * (drop.after(exp(jnp.where(put, pieces.edges[2], pieces.edges[-2]))) - 1)
    low = abs(lowest - jnp.where(pieces.edges[1] < pieces.edges[2], ends[1, 1], ends[1, 0])) * chances[0]
    high = abs(highest - ends[0, -1]) * chances[-1]
    low = jnp.where(opened & put, FACTORS.payoff_gap * abs(lowest - payoff) * chances[1], low)
    high = jnp.where(opened & ~put, FACTORS.payoff_gap * abs(highest - payoff) * chances[-2], high)
    return FACTORS.outer_gaps * (low + high)


def misplaced_edge(exercise: Exercise, excess: Piecewise, reach: Reach, sign: Array) -> Array:
    """From seeking the exercise region's edge on a panel that is as wrong as its gaps from its neighbours."""
    ends = jnp.stack([excess.edges[:-1], excess.edges[1:]])
    (lower, upper), (first, last) = ends[:, 2:-1], excess.on_each_piece(ends)[:, 2:-1]
    holds = (lower - 1e-7 < exercise.edge) & (exercise.edge < upper + 1e-7)
    gap = total(jnp.where(holds[1:] | holds[:-1], abs(first[1:] - last[:-1]), 0.0))
    beyond = exercise.edge + sign * jnp.minimum(gap / (exercise.slope + 1e-30), 1.0)
    return gap * abs(reach.between(exercise.edge, beyond)) / 2


def late_opening(exercise: Exercise, solved: SolvedPeriod, terms: Terms) -> Array:
    """From holding through a period in whose first part exercise paid: the layer of `opening`."""
    rate, paying, variance = solved.period.totals()
    earned, forgone = terms.earned_and_forgone(rate, paying)
    price = exp(-terms.sign * exercise.edge)
    gain, slope = (
        jnp.maximum(earned - forgone * price, 1e-30),
        exercise.slope * jnp.where(terms.sign < 0, 1.0, price),
    )
    width = jnp.minimum(variance * slope / (2 * gain), FAR)
    return (
        FACTORS.late_opening
        * jnp.minimum(width * slope, gain)
        * solved.reach.between(exercise.edge - width, exercise.edge + width)
    )
