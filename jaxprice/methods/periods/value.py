"""The option's value on a date, just before any dividend and any exercise of that date."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.methods.periods.scheme import PeriodScheme
from jaxprice.methods.periods.terms import Period, Terms
from jaxprice.numerics import piecewise
from jaxprice.numerics.expectation import expectation
from jaxprice.numerics.piecewise import FAR, Piecewise
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.fusion import materialise

_APART = 4.0
"""In standard deviations."""


class Kinks(NamedTuple):
    """Where the value bends, in ln S, and the variance that has smoothed each bend since it was a kink.

    They are the strike, and the near and the far end of the latest exercise region. If it has no far end, the
    third is an older near end that is apart from the others.
    """

    centres: Array
    variances: Array

    @property
    def latest(self) -> tuple[Array, Array]:
        """The near end."""
        return self.centres[1], self.variances[1]

    def after_exercise(self, sign: Array, found: Array, near: Array, bounded: Array, far: Array) -> "Kinks":
        """With a new region, in the rows where one was `found`. It has a `far` end if it is `bounded`."""
        (strike, older, _), widths = self.centres, _APART * jnp.sqrt(self.variances)
        apart = found & (sign * (near - older) > widths[1]) & (sign * (older - strike) > widths[0])
        centres, variances = (jnp.stack([x[0], x[1], jnp.where(apart, x[1], x[2])]) for x in self)
        # A large dividend or a strong drift can carry the strike's bend into the region, which cuts it off.
        strike = jnp.where(found & ~bounded & (sign * (strike - near) > 0), near, strike)
        centres = jnp.concatenate([strike[None], centres[1:]])
        fresh, ends = jnp.stack([jnp.zeros_like(found), found, bounded]), jnp.stack([near, near, far])
        return Kinks(jnp.where(fresh, ends, centres), jnp.where(fresh, 0.0, variances))


class Exercise(NamedTuple):
    """The exercise region on the date."""

    edge: Array
    """Its end nearer the strike, in ln S."""
    lasting: Array
    """1 if an American holder would exercise there a moment sooner too, as far as dividends go; else 0."""
    slope: Array
    """How fast the value leaves the payoff at the edge, in ln S."""


class Wait(NamedTuple):
    """The period that follows the date, if it has no exercise and no dividend lies between. Else zeros."""

    time: Array
    variance: Array
    ceiling: Array
    """The kink that a boundary arriving from deep in the money heads for."""
    tilt: Array
    """How fast the value leaves the payoff deep in the money, in the price as a put's is written."""


class Choices(NamedTuple):
    """What was found by search for this date, and need not be sought again. Flags are 1 or 0."""

    edges: Array
    """The panels'."""
    capped: Array
    """Whether they go down to where the stock cannot pay its next dividend."""
    region: Array
    """The fields of `exercise.Region`."""


class Value(NamedTuple):
    pieces: Piecewise
    """In ln S. A put's are a constant, a line, the panels and zero; exercise inserts two more."""
    deep: Array
    """The intercept and the slope of the line in S that it tends to in the money, were S never to run out."""
    at_zero: Array
    kinks: Kinks
    exercise: Exercise
    wait: Wait
    choices: Choices

    def held(self, period: Period, log_spot: Array) -> Array:
        """The value at the period's start if there is no exercise within it, at (points, rows)."""
        (rate, paying, _), variance = period.totals(), period.spread
        mean = materialise(log_spot + (rate - paying - variance / 2))
        return exp(-rate) * expectation(self.pieces, mean, variance[None])

    def held_lines(self, period: Period) -> tuple[Array, Array]:
        """The same for `deep` and for `at_zero`."""
        factors = exp(-jnp.stack(period.totals()[:2]))
        return self.deep * factors, self.at_zero * factors[0]


def at_expiry(terms: Terms, scheme: PeriodScheme, early: bool) -> Value:
    """A dividend at expiry is paid first, unless a call may be exercised just before it."""
    put, american, nil = terms.sign < 0, terms.american > 0, jnp.zeros_like(terms.sign)
    drop = terms.exercised_after(terms.drop(terms.ex_dates == terms.expiry))
    edge, deep = log(drop.before(1.0)), drop.line(terms.payoff())
    edges, lines = [nil - FAR, edge, nil + FAR], [put * deep, ~put * deep]
    if scheme.panels:
        spare = scheme.panels + 2 * early
        edges = [edges[0], safe_log(put * drop.before(0.0)), *edges[1:], *edges[-1:] * spare]
        lines = [jnp.stack([1.0 * put, nil]), *lines, *[0 * deep] * spare]
    pieces = piecewise.lines(jnp.stack(edges), lines, scheme.order if scheme.panels else 1)
    kinks = Kinks(jnp.stack([edge] * 3), jnp.stack([nil] * 3))
    exercise = Exercise(edge, 1.0 * (american & ~drop.happens), nil + 1)
    choices = Choices(jnp.stack([nil] * (scheme.panels + 1)), nil, jnp.stack([nil] * 6))
    return Value(pieces, deep, 1.0 * put, kinks, exercise, Wait(nil, nil, nil, nil), choices)


def safe_log(x: Array) -> Array:
    """ln x, and nearly −`FAR` where x is not above zero."""
    return log(jnp.where(x > 1e-40, x, 1e-40))
