"""A block of contracts as the engine reads them: for a strike of one, on one clock, with forward levels."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.events import Dividends, Drop, Events
from jaxprice.methods.contracts import Contracts
from jaxprice.numerics.normal import normal_cdf
from jaxprice.option import BERMUDAN
from jaxprice.schedules import Curve, forwards
from jaxprice.xla.elementary import exp, horner, log
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import dot, least, total
from jaxprice.years import DAYS

NEVER = 1e6
"""A date beyond every maturity."""
LEAST_VARIANCE = 1e-10
"""Of ln S by expiry. With less, rounding would spoil the check."""
_STILL, _FEW_DAYS = 0.13, 10 / DAYS


class Steps(NamedTuple):
    """A forward level that is `levels[k]` from `dates[k]` to `dates[k + 1]`. A constant has no dates."""

    levels: Array
    dates: Array | None

    @classmethod
    def of(cls, value: Any) -> "Steps":
        if not isinstance(value, Curve):
            return cls(value[None], None)
        ends = jnp.where(value.times == value.times[-1], NEVER, value.times)
        return cls(forwards(value), jnp.pad(ends, ((1, 0), (0, 0)), constant_values=-NEVER))

    def average(self, start: Array, end: Array) -> Array:
        return self.polynomial(start, end, 0)[0]

    def polynomial(self, start: Array, end: Array, degree: int) -> Array:
        """The nearest polynomial to the level, in least squares, in y: −1 at the `end` and 1 at the `start`.

        It keeps the level's integral against every polynomial of its degree. A price depends on the level
        through its integral against a smooth function, so the steps are lost only to second order.
        """
        if self.dates is None:
            return self.levels
        y = (end - self.dates) * materialise(2 / (end - start)) - 1
        y = materialise(jnp.where(y > 1, 1.0, jnp.where(y < -1, -1.0, y)))
        moments = [total(self.levels * (y[:-1] ** k - y[1:] ** k)) for k in range(1, degree + 2)]
        return materialise(dot(_from_moments(degree)[..., None], jnp.stack(moments)[:, None]))

    def extremes(self, start: Array, end: Array) -> Array:
        """The least and the greatest level between `start` and `end`."""
        if self.dates is None:
            return jnp.concatenate([self.levels, self.levels])
        met = jnp.maximum(self.dates[:-1], start) < jnp.minimum(self.dates[1:], end)
        return jnp.stack(
            [least(jnp.where(met, self.levels, np.inf)), -least(jnp.where(met, -self.levels, np.inf))]
        )

    def roughness(self, start: Array, end: Array, polynomial: Array) -> Array:
        """The mean square of what the `polynomial` leaves out."""
        if self.dates is None:
            return jnp.zeros_like(end)
        k = np.arange(len(polynomial))
        gram = (1 + (-1.0) ** (k[:, None] + k)) / (2 * (k[:, None] + k + 1))
        kept = dot(polynomial, materialise(dot(gram[..., None], polynomial[:, None])))
        return abs(self._replace(levels=self.levels**2).average(start, end) - kept)


@functools.cache
def _from_moments(degree: int) -> np.ndarray:
    """The matrix from (k + 1) ∫ yᵏ p(y) dy over [−1, 1] to the coefficients of p, transposed."""
    k = np.arange(degree + 1)
    return np.linalg.inv((k[:, None] + 1) * (1 + (-1.0) ** (k[:, None] + k)) / (k[:, None] + k + 1)).T


class Terms(NamedTuple):
    """Dates are on the clock of the schedules, on which today is `now`."""

    sign: Array
    american: Array
    """1 or 0."""
    spot: Array
    now: Array
    expiry: Array
    rate: Steps
    dividend_yield: Steps
    variance: Steps
    dividends: Dividends
    events: Events | None
    exercise_dates: Array
    """Of a Bermudan row. In these lists, an entry that does not count has the date `NEVER`."""
    stops: Array
    """Further dates at which to end a period."""
    spot_deviation: Array
    """How uncertain ln spot is taken to be, where errors are weighed by the chance of meeting them."""
    american_after: Array | None

    @classmethod
    def of(cls, c: Contracts) -> "Terms":
        expiry, nothing = c.now + c.maturity, jnp.zeros((0, *c.spot.shape))

        def counted(x: Any) -> Any:
            due = x.effective & (x.times > c.now) & (x.times <= expiry)
            return jax.tree.map(lambda size: jnp.where(due, size, 0.0), x).at(jnp.where(due, x.times, NEVER))

        dividends, exercise_dates = (
            Dividends.unchecked(times=nothing, amounts=nothing, fractions=None),
            nothing,
        )
        if c.dividends is not None:
            dividends = counted(
                Dividends.unchecked(**vars(c.dividends) | {"amounts": c.dividends.amounts / c.strike})
            )
        if c.exercise_times is not None:
            listed = (c.exercise == BERMUDAN) & (c.exercise_times >= c.now) & (c.exercise_times < expiry)
            exercise_dates = jnp.where(listed, c.exercise_times, NEVER)
        curves = Steps.of(c.rate), Steps.of(c.dividend_yield), Steps.of(c.model.term_variance)
        terms = c.sign, 1.0 * c.american, c.spot / c.strike, c.now, expiry, *curves
        dated = dividends, c.model.events and counted(c.model.events), exercise_dates, nothing
        return materialise(cls(*terms, *dated, jnp.zeros_like(expiry), c.american_after))

    @property
    def ex_dates(self) -> Array:
        return self.dividends.times

    @property
    def curves(self) -> tuple[Steps, Steps, Steps]:
        return self.rate, self.dividend_yield, self.variance

    @property
    def has_turns(self) -> bool:
        """Whether it may have events or proportional dividends, before which a boundary turns sharply."""
        return self.events is not None or self.dividends.fractions is not None

    def on(self, date: Array) -> "Terms":
        """As they hold on that date and just before it."""
        if self.american_after is None:
            return self
        return self._replace(american=jnp.where(date > self.american_after, 1.0, self.american))

    def paid(self, chosen: Array) -> Array:
        """The cash of the `chosen` dividends."""
        return total(jnp.where(chosen, self.dividends.amounts, 0.0))

    def drop(self, chosen: Array) -> Drop:
        return self.dividends.drop(chosen)._replace(cash=self.paid(chosen))

    def burst(self, start: Array, end: Array) -> Array | float:
        """The variance of the events after `start`, and not after `end`."""
        if (events := self.events) is None:
            return 0.0
        return events.variance((events.times > start) & (events.times <= end))

    def is_closed(self, start: Array, end: Array) -> Array | np.bool_:
        """Whether the price all but stands still for these few days, as over a weekend."""
        if self.variance.dates is None:
            return np.False_
        still = self.variance.average(start, end) < _STILL * self.variance.average(self.now, self.expiry)
        return still & (end - start < _FEW_DAYS)

    def previous(self, date: Array, *others: Array) -> Array:
        """The last date before `date` on which something happens or that is among the `others`, or today."""
        dates = jnp.concatenate([self.now[None], self.ex_dates, self.exercise_dates, self.stops, *others])
        return jnp.where(dates < date, dates, -NEVER).max(axis=0)

    def may_exercise(self, date: Array) -> Array:
        return (self.american > 0) | (self.exercise_dates == date).any(axis=0)

    def payoff(self) -> Array:
        """The gain from exercise, as the intercept and the slope of a line in S."""
        return jnp.stack([-self.sign, self.sign])

    def exercised_after(self, drop: Drop) -> Drop:
        """An American call is exercised before the spot drops, and anything else after."""
        return drop.only((self.american == 0) | (self.sign < 0))

    def as_for_a_put(self, line: Array) -> Array:
        """The intercept and the slope of a line in S or, for a call, of that line over S in 1 / S."""
        return jnp.where(self.sign < 0, line, line[::-1])

    def earned_and_forgone(self, rate: Any, dividend_yield: Any) -> tuple[Array, Array]:
        """The rates on what exercise delivers, and on what it gives up."""
        call = self.sign > 0
        return jnp.where(call, dividend_yield, rate), jnp.where(call, rate, dividend_yield)

    def extreme_levels(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The least and the greatest of each of those between `start` and `end`."""
        return self.earned_and_forgone(*(curve.extremes(start, end) for curve in self.curves[:2]))


class Period(NamedTuple):
    """A stretch of time with no ex-date, with the curves as polynomials."""

    start: Array
    end: Array
    rate: Array
    dividend_yield: Array
    variance: Array
    burst: Any
    """The variance of any events in it. A period in which exercise pays has none."""

    @classmethod
    def between(cls, terms: Terms, start: Array, end: Array, degree: int) -> "Period":
        rate, dividend_yield, variance = (curve.polynomial(start, end, degree) for curve in terms.curves)
        return cls(start, end, rate, dividend_yield, variance, terms.events and terms.burst(start, end))

    @property
    def curves(self) -> tuple[Array, Array, Array]:
        return self.rate, self.dividend_yield, self.variance

    @property
    def length(self) -> Array:
        return self.end - self.start

    def totals(self) -> tuple[Array, Array, Array]:
        """The integrals of the rate, the yield and the variance over the whole period."""
        return materialise(self.integrals(1.0))

    @property
    def spread(self) -> Array:
        """The variance of the change in ln S, with that of the events. It is never quite zero."""
        variance = self.totals()[2] if self.burst is None else self.totals()[2] + self.burst
        return jnp.where(variance > 1e-16, variance, variance - lax.stop_gradient(variance) + 1e-16)

    def levels(self, left: Any) -> tuple[Array, Array, Array]:
        """The rate, the yield and the variance when the fraction `left` of the period is still to run."""
        rate, dividend_yield, variance = (horner(2 * left - 1, powers) for powers in self.curves)
        return rate, dividend_yield, variance

    def integrals(self, left: Any, later: Any = 0.0) -> tuple[Array, Array, Array]:
        """Their integrals from then until the fraction `later` is left."""

        def integral(powers: Array) -> Array:
            if len(powers) == 1:
                return powers[0] * self.length * (left - later)
            raised = [0.0, *(powers / np.arange(1, len(powers) + 1)[:, None])]
            first = materialise(horner(2 * left - 1, materialise(raised)))
            return materialise((first - horner(2 * later - 1, materialise(raised))) * (self.length / 2))

        rate, dividend_yield, variance = map(integral, self.curves)
        return rate, dividend_yield, variance


class Reach(NamedTuple):
    """The price plus the cash already `paid` is taken as lognormal, and a tenth wider to be safe."""

    paid: Array
    mean: Array
    deviation: Array

    @classmethod
    def on(cls, terms: Terms, date: Array) -> "Reach":
        """Just before any dividend of that date."""
        terms, date = lax.stop_gradient((terms, date))
        time = jnp.maximum(date - terms.now, 1e-12)
        rate, paying, variance = (curve.average(terms.now, terms.now + time) * time for curve in terms.curves)
        variance = jnp.maximum(variance + terms.burst(terms.now, date), 0.0)
        drop = terms.drop(terms.ex_dates < date)
        mean = log(drop._replace(cash=0.0).after(terms.spot)) + rate - paying - variance / 2
        deviation = 1.1 * jnp.sqrt(variance + terms.spot_deviation**2) + 1e-9
        return materialise(cls(drop.cash, mean, deviation))

    def after(self, drop: Drop) -> "Reach":
        mean = self.mean if drop.kept is None else self.mean + log(drop.kept)
        return Reach(self.paid + drop.cash, mean, self.deviation)

    def below(self, x: Array) -> Array:
        """The chance that ln S is below x."""
        return materialise(normal_cdf(materialise((log(exp(x) + self.paid) - self.mean) / self.deviation), 3))

    def beyond(self, sign: Array, x: Array) -> Array:
        """The chance that it is further into the money."""
        below = self.below(x)
        return jnp.where(sign > 0, 1 - below, below)

    def beyond_until(self, later: "Reach", sign: Array, x: Array) -> Array:
        """The greatest such chance up to a `later` date. It comes in between if the drift leads away."""
        first, last = (sign * (log(exp(x) + at.paid) - at.mean) for at in (self, later))
        variance, added = self.deviation**2, jnp.maximum(later.deviation**2 - self.deviation**2, 1e-30)
        closest = jnp.clip(first / jnp.maximum(last - first, 1e-30) - 2 * variance / added, 0.0, 1.0)
        between = (first + closest * (last - first)) / jnp.sqrt(variance + closest * added)
        distance = jnp.minimum(between, jnp.minimum(first / self.deviation, last / later.deviation))
        return materialise(normal_cdf(materialise(-distance), 3))

    def between(self, lower: Array, upper: Array) -> Array:
        below = self.below(jnp.stack([lower, upper]))
        return below[1] - below[0]
