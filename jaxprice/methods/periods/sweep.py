"""From expiry back to today, one period at a time; and the price at the spot."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.periods import errors
from jaxprice.methods.periods.dates import value_at_start
from jaxprice.methods.periods.period import SolvedPeriod, held_period, solve_period
from jaxprice.methods.periods.scheme import PeriodScheme
from jaxprice.methods.periods.terms import Period, Reach, Terms
from jaxprice.methods.periods.value import Value, at_expiry, safe_log
from jaxprice.methods.periods.window import WindowBoundary, premium
from jaxprice.numerics.loops import repeat, when
from jaxprice.numerics.piecewise import Piecewise
from jaxprice.xla.elementary import exp, log


class State(NamedTuple):
    solved: SolvedPeriod
    """The earliest period so far."""
    error: Array
    """An estimate for today's price, as a fraction of the strike."""
    ruin: Array
    """The chance that the dividends come close to using up the stock."""
    pieces: Piecewise
    """The value at the period's end as it was before `solved` adapted it, for going over the step again."""

    def unfinished(self, terms: Terms) -> Array:
        return self.solved.period.start > terms.now


@dataclass(frozen=True)
class Sweep:
    """Each row goes at its own pace, and a block takes as many steps as its slowest row."""

    scheme: PeriodScheme
    early: bool = True
    """False treats every row as European."""

    def __call__(self, terms: Terms, reverse: bool = False) -> State:
        state = self.begin(terms)
        if not self.scheme.panels:
            return self._earlier(state, state.solved.value, terms, None)
        return repeat(
            partial(self.step, terms),
            lambda _, at: at.unfinished(terms),
            state,
            self.most_steps(terms),
            reverse,
        )

    def begin(self, terms: Terms) -> State:
        """At expiry, as if a period started there."""
        scheme, nil, reach = self.scheme, jnp.zeros_like(terms.sign), Reach.on(terms, terms.expiry)
        period = Period.between(terms, terms.expiry, terms.expiry + 1, scheme.degree * self.early)
        solved = SolvedPeriod(
            period,
            at_expiry(terms.on(terms.expiry), scheme, self.early),
            nil,
            WindowBoundary.none(nil, scheme),
            reach,
            nil,
        )
        owed = lax.stop_gradient(terms.paid(terms.ex_dates <= terms.expiry))
        return State(solved, nil, reach.below(safe_log(1.5 * owed - reach.paid)), solved.value.pieces)

    def most_steps(self, terms: Terms) -> int:
        """A period between two dates is usually held and then open. A row that needs more steps fails."""
        pillars = sum(len(curve.levels) - 1 for curve in terms.curves)
        dates = len(terms.ex_dates) + len(terms.exercise_dates) + len(terms.stops)
        if not self.early:
            return dates + 1
        dates += 0 if terms.events is None else len(terms.events.times)
        return (
            (2 + terms.has_turns) * dates
            + 4
            + (pillars if self.scheme.pillar_step > 0.1 else 2 * (dates + pillars))
        )

    def step(self, terms: Terms, count: Array, state: State, outcome: State | None) -> State:
        terms = terms.on(state.solved.period.start)

        def cross() -> tuple[Value, Array]:
            choices = outcome and outcome.solved.value.choices
            value, error = value_at_start(state.solved, terms, state.ruin, self.scheme, self.early, choices)
            return value, lax.stop_gradient(error)

        nil = jnp.zeros_like(state.error)
        known = outcome and (outcome.solved.value._replace(pieces=outcome.pieces), nil)
        value, error = when(count > 0, cross, lambda: (state.solved.value, nil), known)
        return self._earlier(
            state._replace(error=state.error + error, pieces=value.pieces), value, terms, outcome
        )

    def _earlier(self, state: State, value: Value, terms: Terms, outcome: State | None) -> State:
        end = state.solved.period.start
        if not self.early:
            return state._replace(solved=held_period(value, end, terms, self.scheme))
        solved, beside, unsuited = solve_period(value, end, terms, self.scheme, outcome and outcome.solved)
        if outcome:
            return state._replace(solved=solved, error=outcome.error)
        error = errors.in_period(
            *lax.stop_gradient((solved, beside, state.solved.reach, terms)), self.scheme.points
        )
        return state._replace(solved=solved, error=state.error + error + unsuited)

    def read(self, state: State, terms: Terms) -> tuple[Array, Array]:
        """The price for a strike of one, and its estimated error."""
        solved, sign, x = state.solved, terms.sign, log(terms.spot)
        value, error = solved.value.held(solved.period, x[None])[0], state.error + state.unfinished(terms)
        safety_factor = errors.safety_factor(lax.stop_gradient(terms))
        if not self.early:
            return value, safety_factor * error
        # A spot near the boundary starts to gain within a short time, so the points crowd there.
        variance = solved.period.totals()[2]
        gap = sign * (solved.boundary.first - x)
        crowding = lax.stop_gradient(jnp.clip(jnp.sqrt(variance) / abs(gap), 1.0, 3e3))
        gain, rough = premium(
            sign, solved.period, solved.boundary, x[None], self.scheme.price_points, crowding
        )
        deep, at_zero = solved.value.held_lines(solved.period)
        beyond = deep[0] + deep[1] * terms.spot
        beyond = jnp.where((sign < 0) & (at_zero < beyond), at_zero, beyond)
        payoff = sign * (terms.spot - 1)
        # Kim and Yu's formula gives the payoff beyond a true boundary.
        forfeited = jnp.maximum(value + gain[0] - jnp.maximum(beyond, payoff), 0.0)
        value = jnp.where(solved.is_window, jnp.where(gap > 0, value + gain[0], beyond), value)
        error += jnp.where(
            solved.is_window,
            jnp.where(gap > 0, rough[0], forfeited),
            solved.layer * exp(-abs(value - payoff) / (solved.layer + 1e-30)),
        )
        # A spot well beyond the boundary is exercised, even if a small error has moved the boundary.
        margin = errors.least_gain(solved, terms, solved.boundary.first) * gap**2 / variance
        error = jnp.where(
            solved.is_window & (gap < 0) & (payoff > value) & (error < jnp.minimum(margin / 4, 1e-4)),
            0.0,
            error,
        )
        stopped = terms.may_exercise(terms.now) & (payoff > value)
        # Just outside the boundary, the price keeps its slopes even if its error takes it under the payoff.
        lifted = value + lax.stop_gradient(payoff - value)
        return jnp.where(
            stopped, jnp.where(solved.is_window & (gap > 0), lifted, payoff), value
        ), safety_factor * error
