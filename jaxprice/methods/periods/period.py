"""One period, going back from its end: where it starts, and its exercise boundary if it has one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.periods import opening, window
from jaxprice.methods.periods.scheme import PeriodScheme
from jaxprice.methods.periods.terms import LEAST_VARIANCE, NEVER, Period, Reach, Steps, Terms
from jaxprice.methods.periods.value import Value
from jaxprice.methods.periods.window import Window, WindowBoundary
from jaxprice.numerics import piecewise
from jaxprice.numerics.loops import when
from jaxprice.xla.elementary import log
from jaxprice.xla.fusion import materialise
from jaxprice.xla.platforms import any_row
from jaxprice.xla.sums import total
from jaxprice.years import NOW


class SolvedPeriod(NamedTuple):
    """All that gives the value at a period's start."""

    period: Period
    value: Value
    """At its end."""
    window: Array
    """1 if exercise pays beyond the `boundary` throughout the period, and 0 if the option is held."""
    boundary: WindowBoundary
    reach: Reach
    """At its start."""
    layer: Array
    """In a period that is held, the most that is lost where exercise has just begun to pay."""

    @property
    def is_window(self) -> Array:
        return self.window > 0


def held_period(value: Value, end: Array, terms: Terms, scheme: PeriodScheme) -> SolvedPeriod:
    """The period before `end`, for rows that are never exercised."""
    start, nil = terms.previous(end), jnp.zeros_like(end)
    period = materialise(Period.between(terms, start, end, 0))
    return SolvedPeriod(
        period,
        _smoothed(value, period, scheme),
        nil,
        WindowBoundary.none(end, scheme),
        Reach.on(terms, start),
        nil,
    )


def solve_period(
    value: Value, end: Array, terms: Terms, scheme: PeriodScheme, before: SolvedPeriod | None
) -> tuple[SolvedPeriod, Array, Array]:
    """The period before `end`, the estimated error beside its boundary, and which rows it cannot describe.

    Nothing is sought again if it was solved `before`.
    """
    fixed, nil = lax.stop_gradient(terms), jnp.zeros_like(end)
    cuts, steps = _cuts(fixed, terms, scheme) if scheme.panels else ([], [])
    start, layer = terms.previous(end, *cuts), nil
    always, never = _regime(fixed, *lax.stop_gradient((start, end)))
    opened = always & (value.exercise.lasting > 0) & (end > terms.now) & (fixed.burst(end - NOW, end) == 0)
    if scheme.panels:
        wait, layer = opening.wait(value, terms, start, end, Reach.on(terms, start).deviation, scheme)
        opens, layer = end - wait, lax.stop_gradient(jnp.where(opened, 0.0, layer))
        if before is not None:
            opens = lax.stop_gradient(before.period.start) + (opens - lax.stop_gradient(opens))
        start = jnp.where(always & ~opened & (opens > start) & (opens < end), opens, start)
        start = jnp.where(opened, terms.previous(end, *cuts, *steps), start) if steps else start
    if scheme.panels and terms.has_turns:
        arrived = end - opening.arrival(*lax.stop_gradient((value, terms, start, end)))
        start = jnp.where(opened & (arrived > start), arrived, start)
    # Through a few days in which the price stands still, exercise at their start is as good as any.
    if terms.variance.dates is not None:
        closed = opened & fixed.is_closed(*lax.stop_gradient((start, end)))
        layer = jnp.where(closed, opening.closed_layer(*lax.stop_gradient((terms, start, end))), layer)
        opened &= ~closed
    still = opened & (fixed.variance.extremes(start, end)[1] * (terms.expiry - terms.now) < LEAST_VARIANCE)
    period = materialise(Period.between(terms, start, end, scheme.degree))

    # Paths from the side that is held cannot pass the boundary, so all beyond it may count as exercised.
    edge, edges = value.exercise.edge, value.pieces.edges
    beyond = opened & (terms.sign * (edges[:-1] + edges[1:] - 2 * edge) > 0)
    value = _smoothed(
        value._replace(pieces=materialise(value.pieces.where(beyond, *terms.payoff()))), period, scheme
    )
    origin = _origin(edge, period, terms, opened)
    beginning = opening.Beginning(*lax.stop_gradient((value, terms, period, origin)))
    stretch = before.boundary.stretch if before else beginning.stretch() if scheme.panels else None
    problem = materialise(Window(terms.sign, period, value.pieces.less(*terms.payoff()), origin, stretch))

    # A long schedule's periods share the allowance.
    enough = 0.1 * scheme.tolerance * 16 / jnp.maximum(total(1.0 * (fixed.ex_dates < NEVER)), 16)
    known = before and (before.boundary.offsets, nil)

    def solve() -> tuple[Array, Array]:
        guess = beginning.first_guess(stretch, scheme)
        return window.solve(lax.stop_gradient(problem), guess, opened, enough, scheme)

    def search() -> tuple[Array, Array]:
        offsets, error = known or solve()
        return window.implicit(problem, offsets, opened, scheme), error

    unsought = WindowBoundary.none(nil, scheme).offsets, nil
    found, error = when(any_row(opened), search, lambda: unsought, known)
    boundary, layer = WindowBoundary(origin, stretch, found), jnp.where(always & ~opened, layer, 0.0)
    return (
        SolvedPeriod(period, value, 1.0 * opened, boundary, Reach.on(terms, start), layer),
        error,
        ~(always | never) | still,
    )


def _regime(terms: Terms, start: Array, end: Array) -> tuple[Array, Array]:
    """Where exercise deep enough in the money gains all the time, and where it never gains at any spot."""
    earned, forgone = terms.extreme_levels(start, end)
    always = (earned[0] > 0) | ((earned[0] == 0) & (forgone[1] < 0))
    return always & (terms.american > 0), (terms.american == 0) | (
        (earned[1] <= 0) & (forgone[0] >= earned[1])
    )


def _cuts(fixed: Terms, terms: Terms, scheme: PeriodScheme) -> tuple[list[Array], list[Array]]:
    """Further dates that end any period of a row that may be exercised, and those that end only a window.

    They are the events, and the pillars at which a level steps far or changes its sign.
    """
    if terms.events is None and all(curve.dates is None for curve in terms.curves):
        return [], []
    rate, paying, variance = (curve.average(fixed.now, fixed.expiry) for curve in fixed.curves)
    _, never = _regime(fixed, fixed.now, fixed.expiry)
    gain = abs(fixed.earned_and_forgone(rate, paying)[0])

    def pillars(curve: Steps, scale: Array) -> list[Array]:
        if curve.dates is None:
            return []
        later, earlier = lax.stop_gradient((curve.levels[1:], curve.levels[:-1]))
        steps = abs(later - earlier) > (scheme.pillar_step + 1e-9) * scale
        steps |= (curve is not terms.variance) & ((later > 0) != (earlier > 0))
        return [jnp.where(steps & ~never, curve.dates[1:-1], NEVER)]

    events = [] if terms.events is None else [jnp.where(never, NEVER, terms.events.times)]
    cuts = [*events, *pillars(terms.rate, gain), *pillars(terms.dividend_yield, gain)]
    return cuts, pillars(terms.variance, variance)


def _smoothed(value: Value, period: Period, scheme: PeriodScheme) -> Value:
    if not scheme.panels:
        return value
    return value._replace(pieces=piecewise.smoothed(value.pieces, jnp.sqrt(lax.stop_gradient(period.spread))))


def _origin(edge: Array, period: Period, terms: Terms, opened: Array) -> Array:
    """A boundary starts from the `edge` or, if that is deeper, from where interest and yield balance."""
    rate, paying, _ = period.levels(0.0)
    balanced = opened & (rate > 0) & (paying > 0)
    balance = log(jnp.where(balanced, rate, 1.0) / jnp.where(balanced, paying, 1.0))
    return jnp.where(balanced & (terms.sign * (balance - edge) > 0), balance, edge)
