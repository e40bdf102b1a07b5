"""From a solved period to the value on the date where it starts: the panels, the dividend and exercise."""

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.periods import errors, panels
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
    cash = terms.paid(terms.ex_dates == solved.period.start)
    held, series, error = _held(solved, terms, cash, ruin, scheme, early, choices)
    value, kept = held, jnp.stack([cash - FAR, cash + FAR])
    if early:
        value, kept, missed = _exercised(held, solved, terms, cash, choices)
        error += missed
    return value, error + errors.in_panels(held.pieces, series, kept, solved, terms, cash)


def _held(
    solved: SolvedPeriod,
    terms: Terms,
    cash: Array,
    ruin: Array,
    scheme: PeriodScheme,
    early: bool,
    choices: Choices | None,
) -> tuple[Value, Array, Array]:
    """The value to a holder who keeps the option, its panels' series, and its cap's error."""
    later, period, put, opened = solved.value, solved.period, terms.sign < 0, solved.is_window
    rate, paying, variance = lax.stop_gradient(period.totals())
    kinks = Kinks(lax.stop_gradient(later.kinks.centres) - (rate - paying), later.kinks.variances + variance)

    # Near zero a put is capped, since the stock cannot pay more than it has. Panels go there if it matters.
    ahead = terms.ex_dates > period.start
    at_stake = jnp.where(put & ~opened, errors.cap(terms.paid(ahead), ruin, kinks), 0.0)
    capped = at_stake > 0.3 * scheme.neglect
    following = least(jnp.concatenate([terms.expiry[None], jnp.where(ahead, terms.ex_dates, NEVER)]))
    cap = jnp.where(capped, safe_log(terms.paid(terms.ex_dates == following)), jnp.nan)
    boundary = jnp.where(opened, solved.boundary.first, jnp.nan)
    edges = panels.edges(*lax.stop_gradient((terms.sign, kinks, boundary, cap, cash, variance)), scheme)
    choices = lax.stop_gradient(choices or later.choices._replace(edges=edges, capped=1.0 * capped))
    edges, capped = choices.edges, choices.capped > 0

    nodes = piecewise.nodes(edges, scheme.order, scheme.joined)
    spots = materialise((exp(nodes) - cash).reshape(-1, len(cash)))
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

    deep, nil = jnp.stack([deep[0] - deep[1] * cash, deep[1]]), jnp.zeros_like(cash)
    crossing = (at_zero - deep[0]) / deep[1]
    crossing = safe_log(jnp.where(crossing > cash, crossing, cash))
    crossing = jnp.where(put & ~capped & (crossing < edges[0]), crossing, edges[0])
    pieces = piecewise.flanked(inner, crossing, jnp.stack([at_zero, nil]), put * deep, ~put * deep)

    wait = Wait(
        *lax.stop_gradient(jnp.stack([period.length, variance, kinks.latest[0]]) * (~opened & (cash == 0)))
    )
    kinks = kinks._replace(centres=log(exp(kinks.centres) + lax.stop_gradient(cash)))
    return (
        Value(pieces, deep, at_zero, kinks, later.exercise, wait, choices),
        series,
        jnp.where(capped, 0.0, at_stake),
    )


def _exercised(
    value: Value, solved: SolvedPeriod, terms: Terms, cash: Array, choices: Choices | None
) -> tuple[Value, Array, Array]:
    """The value, the interval of ln S in which the panels still count, and the error of a late opening.

    An American call is exercised before the spot drops, and anything else after.
    """
    sign, put = terms.sign, terms.sign < 0
    before = (terms.american > 0) & ~put
    strike = 1 + jnp.where(before, 0.0, cash)
    payoff, lowest = terms.payoff(strike), safe_log(put * cash)
    known = solved.is_window & (put | (cash == 0))
    boundary = log(exp(solved.boundary.first) + cash)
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

    fresh, ends = jnp.stack([jnp.zeros_like(found), found, bounded]), jnp.stack([near, near, far])
    kinks = Kinks(jnp.where(fresh, ends, value.kinks.centres), jnp.where(fresh, 0.0, value.kinks.variances))
    exercise = Exercise(
        near, 1.0 * (found & (before | (cash == 0))), jnp.where(known, 0.0, abs(region.near_slope))
    )
    overdue = found & ~solved.is_window & (terms.american > 0) & (put | (cash == 0))
    missed = jnp.where(overdue, errors.late_opening(exercise, solved, terms), 0.0)
    hidden = found & (~bounded | (put & (exercise.lasting > 0)))
    kept = jnp.stack([jnp.where(hidden & put, near, -FAR), jnp.where(hidden & ~put, near, FAR)])
    choices = value.choices._replace(region=jnp.stack(region))
    deep = jnp.where(found & ~bounded, payoff, value.deep)
    return (
        Value(pieces, deep, value.at_zero, lax.stop_gradient(kinks), exercise, value.wait, choices),
        kept,
        missed,
    )
