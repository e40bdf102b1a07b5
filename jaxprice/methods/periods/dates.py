"""From a solved period to the value on the date where it starts: the panels, the dividend and exercise."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.events import Drop
from jaxprice.methods.periods import errors
from jaxprice.methods.periods.exercise import Region, find_region
from jaxprice.methods.periods.period import SolvedPeriod
from jaxprice.methods.periods.scheme import PeriodScheme
from jaxprice.methods.periods.terms import NEVER, Terms
from jaxprice.methods.periods.value import Choices, Exercise, Kinks, Value, Wait, safe_log
from jaxprice.methods.periods.window import premium
from jaxprice.numerics import piecewise
from jaxprice.numerics.loops import when
from jaxprice.numerics.piecewise import FAR
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.fusion import materialise
from jaxprice.xla.platforms import any_row
from jaxprice.xla.sums import least


def value_at_start(
    solved: SolvedPeriod,
    terms: Terms,
    ruin: Array,
    scheme: PeriodScheme,
    early: bool,
    choices: Choices | None,
) -> tuple[Value, Array]:
    """The value, and an estimate of the error that this step adds to today's price.

    `ruin` is the chance that the dividends use up the stock. Without `early`, no row is ever exercised. The
    `choices` are made afresh unless they are given.
    """
    drop = materialise(terms.drop(terms.ex_dates == solved.period.start))
    held, series, error = _held(solved, terms, drop, ruin, scheme, early, choices)
    value, kept = held, np.array([[-FAR], [FAR]]) + 0 * ruin
    if early:
        value, kept, missed = _exercised(held, solved, terms, drop, choices)
        error += missed
    return value, error + errors.in_panels(held.pieces, series, kept, solved, terms, drop)


def _held(
    solved: SolvedPeriod,
    terms: Terms,
    drop: Drop,
    ruin: Array,
    scheme: PeriodScheme,
    early: bool,
    choices: Choices | None,
) -> tuple[Value, Array, Array]:
    """The value to a holder who keeps the option, its panels' series, and its cap's error."""
    later, period, put, opened = solved.value, solved.period, terms.sign < 0, solved.is_window
    (rate, paying, _), variance = lax.stop_gradient((period.totals(), period.spread))
    closed = terms.is_closed(period.start, period.end) & (later.exercise.lasting > 0)
    kinks = Kinks(lax.stop_gradient(later.kinks.centres) - (rate - paying), later.kinks.variances + variance)

    # Near zero a put is capped, since the stock cannot pay more than it has. Panels go there if it matters.
    ahead = terms.ex_dates > period.start
    at_stake = jnp.where(put & ~opened, errors.cap(terms.paid(ahead), ruin, kinks), 0.0)
    capped = at_stake > 0.3 * scheme.neglect
    following = least(jnp.concatenate([terms.expiry[None], jnp.where(ahead, terms.ex_dates, NEVER)]))
    cap = jnp.where(capped, safe_log(terms.paid(terms.ex_dates == following)), jnp.nan)
    boundary = jnp.where(opened, solved.boundary.first, jnp.nan)
    edges = panel_edges(*lax.stop_gradient((terms.sign, kinks, boundary, cap, drop, variance)), scheme)
    if terms.variance.dates is not None:
        kept, reached = _up_to_exercise(later, put)
        still = closed & reached & ~capped & (period.end < terms.expiry) & (variance < 1e-8)
        edges = jnp.where(still, log(drop.before(exp(kept - (rate - paying)))), edges)
    choices = lax.stop_gradient(choices or later.choices._replace(edges=edges, capped=1.0 * capped))
    edges, capped = choices.edges, choices.capped > 0

    nodes = piecewise.nodes(edges, scheme.order, scheme.joined)
    spots = materialise(drop.after(exp(nodes)).reshape(-1, len(put)))
    log_spots = materialise(log(spots))
    values, (deep, at_zero) = later.held(period, log_spots), later.held_lines(period)
    if early:

        def gained() -> Array:
            gain, _ = premium(terms.sign, period, solved.boundary, log_spots, scheme.panel_points)
            return jnp.where(opened, gain, 0.0)

        values += when(any_row(opened), gained, lambda: jnp.zeros_like(values))
        # A put is also exercised where the stock is about to run out, which `find_region` leaves out.
        allowed = put & terms.may_exercise(period.start)
        ruined = allowed & (deep[0] + deep[1] * spots > 1 - spots) & (values < 1 - spots)
        values, at_zero = (
            jnp.where(ruined, 1 - spots, values),
            jnp.where(allowed & (at_zero < 1), 1.0, at_zero),
        )
    inner, series = piecewise.interpolate(edges, materialise(values).reshape(nodes.shape), scheme.joined)

    deep, nil, spent = drop.line(deep), jnp.zeros_like(rate), drop.before(0.0)
    crossing = (at_zero - deep[0]) / deep[1]
    crossing = safe_log(jnp.where(crossing > spent, crossing, spent))
    crossing = jnp.where(put & ~capped & (crossing < edges[0]), crossing, edges[0])
    pieces = piecewise.flanked(inner, crossing, jnp.stack([at_zero, nil]), put * deep, ~put * deep)

    waited = jnp.stack(
        [period.length, variance, kinks.latest[0], terms.as_for_a_put(deep - terms.payoff())[1]]
    )
    wait = Wait(*lax.stop_gradient(waited * ~(opened | closed | drop.happens)))
    kinks = kinks._replace(centres=log(lax.stop_gradient(drop).before(exp(kinks.centres))))
    return (
        Value(pieces, deep, at_zero, kinks, later.exercise, wait, choices),
        series,
        jnp.where(capped, 0.0, at_stake),
    )


def _up_to_exercise(value: Value, put: Array) -> tuple[Array, Array]:
    """Its panels' edges, squeezed to end where exercise begins, and whether only the payoff lies beyond them.

    They serve again after a closed market, which leaves the bend there as sharp as it was.
    """
    edges, near = value.choices.edges, value.exercise.edge
    lower, upper = jnp.where(put, near, edges[0]), jnp.where(put, edges[-1], near)
    scale = (upper - lower) / (edges[-1] - edges[0] + 1e-30)
    reached = (scale > 0) & (scale < 1 + 1e-9) & (Region(*value.choices.region).bounded == 0)
    return lower + scale * (edges - edges[0]), reached


def _exercised(
    value: Value, solved: SolvedPeriod, terms: Terms, drop: Drop, choices: Choices | None
) -> tuple[Value, Array, Array]:
    """The value, the interval of ln S in which the panels still count, and the error of the region."""
    sign, put, first = terms.sign, terms.sign < 0, terms.exercised_after(drop)
    strike, payoff, lowest = first.before(1.0), first.line(terms.payoff()), safe_log(put * drop.before(0.0))
    known = solved.is_window & (put | ~drop.happens)
    boundary = log(drop.before(exp(solved.boundary.first)))
    excess, nearest = value.pieces.less(*payoff), jnp.where(known, boundary, log(strike))
    if choices is None:
        region = find_region(*lax.stop_gradient((sign, excess, value.deep - payoff, lowest, nearest)))
        # A far end that the price cannot reach would only draw panels away from where it can.
        region = region._replace(bounded=region.bounded * (solved.reach.beyond(sign, region.far) > 1e-7))
    else:
        region = Region(*choices.region)
    found = terms.may_exercise(solved.period.start) & ((region.found > 0) | known)
    bounded, (near, far) = found & (region.bounded > 0), region.ends(excess)
    near = jnp.where(found, jnp.where(known, boundary, near), 0.0)
    far = jnp.where(bounded, far, jnp.where(put, lowest, FAR))
    # A solved boundary is the panels' own edge. A sliver of line beside it would spoil second derivatives.
    joint = jnp.where(known, jnp.where(put, value.choices.edges[0], value.choices.edges[-1]), near)
    lower, upper = (jnp.where(found, jnp.where(put, *ends), FAR) for ends in ((far, joint), (joint, far)))
    pieces = piecewise.with_line(value.pieces, lower, jnp.where(upper > lower, upper, lower), *payoff)

    kinks = value.kinks.after_exercise(sign, found, near, bounded, far)
    exercise = Exercise(near, 1.0 * (found & ~first.happens), jnp.where(known, 0.0, abs(region.near_slope)))
    overdue = found & ~solved.is_window & (terms.american > 0) & (put | ~drop.happens)
    missed = jnp.where(overdue, errors.late_opening(exercise, solved, terms), 0.0)
    missed += jnp.where(found & ~known, errors.misplaced_edge(exercise, excess, solved.reach, sign), 0.0)
    hidden = found & (~bounded | (put & (exercise.lasting * terms.american > 0)))
    kept = jnp.stack([jnp.where(hidden & put, near, -FAR), jnp.where(hidden & ~put, near, FAR)])
    choices = value.choices._replace(region=jnp.stack(region))
    deep = jnp.where(found & ~bounded, payoff, value.deep)
    return (
        Value(pieces, deep, value.at_zero, lax.stop_gradient(kinks), exercise, value.wait, choices),
        kept,
        missed,
    )


class PanelShape(NamedTuple):
    """Fitted by `experiments.constants period-shapes`."""

    breadth: float = 4.5
    """A kink draws edges toward itself over this many of its standard deviations."""
    lesser: float = 0.33
    """How strongly any other bend does so, beside the strike."""
    even: float = 0.02
    """And each unit of ln S."""


SHAPE = PanelShape()


def panel_edges(
    sign: Array, kinks: Kinks, boundary: Array, cap: Array, drop: Drop, variance: Array, scheme: PeriodScheme
) -> Array:
    """In ln S just before the `drop`. The other arguments are for just after it.

    The panels span every kink, and stop at the exercise `boundary`. They also go down past a put's `cap`, the
    ln S at which the stock cannot pay its next dividend. Either is NaN if there is none. `variance` is that
    of the period that starts there.
    """
    put, bounded, capped = sign < 0, ~jnp.isnan(boundary), ~jnp.isnan(cap)
    widths, log_cash = jnp.sqrt(kinks.variances + 1e-7), safe_log(drop.cash)
    span = scheme.deviations * widths + kinks.variances / 2
    lower, upper = least(kinks.centres - span), -least(-kinks.centres - span)
    lower = jnp.where(capped, jnp.minimum(lower, jnp.maximum(cap, log_cash - 2) - scheme.below_cap), lower)
    lower, upper = jnp.where(bounded & put, boundary, lower), jnp.where(bounded & ~put, boundary, upper)
    lower = jnp.maximum(jnp.where(put, lower, jnp.minimum(lower, upper - widths[0])), log_cash - 12)
    upper = jnp.maximum(upper, lower + widths[0])

    # A fourth bend is the cap, or a boundary that can be far from every kink, as a call's or under a yield.
    centre = jnp.where(capped, cap, jnp.nan_to_num(boundary))
    width = jnp.where(capped, scheme.cap_width, 3 * jnp.sqrt(variance))
    apart = bounded & (~put | (boundary < kinks.centres[0] - scheme.deviations * widths[0]))
    distinct = kinks.variances[1:] < kinks.variances[0]
    weights = jnp.stack([1 + 0 * sign, *(SHAPE.lesser * distinct), SHAPE.lesser * (capped + 2 * apart)])
    centres, widths = jnp.concatenate([kinks.centres, centre[None]]), jnp.concatenate([widths, width[None]])
    after = _share_out(lower, upper, *materialise((centres, SHAPE.breadth * widths, weights)), scheme.panels)
    return materialise(log(drop.before(exp(after))))


def _share_out(
    lower: Array, upper: Array, centres: Array, widths: Array, weights: Array, count: int
) -> Array:
    """Edges that give each of `count` panels an equal part of a sum of bell curves, by bisection."""
    # Single precision is enough to place them, and its roots are several times cheaper.
    centres, widths, weights = materialise([x.astype(np.float32) for x in (centres - lower, widths, weights)])
    span = (upper - lower).astype(np.float32)

    def share(x: Array) -> Array:
        z = x - centres[:, None]
        bells = weights[:, None] * z * lax.rsqrt(z * z + widths[:, None] ** 2)
        return functools.reduce(operator.add, bells, SHAPE.even * x)

    def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, step = state
        return jnp.where(share(x) < aims, x + step, x - step), step / 2

    number, (first, last) = np.arange(1, count)[:, None], materialise(share(jnp.stack([0 * span, span])))
    aims = materialise(first + (last - first) * (number / count).astype(np.float32))
    x, _ = lax.fori_loop(0, 14, halve, (0 * aims + span / 2, span / 4))
    return materialise(jnp.concatenate([lower[None], lower + x + 1e-7 * number, upper[None]]))
