"""A contract's life, cut into periods at every date where something happens."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.option import BERMUDAN
from jaxprice.schedules import Curve, forward_at


class Period(NamedTuple):
    """A stretch of time, measured from now, over which no curve changes and no cash is paid."""

    start: Array
    end: Array
    cash: Array
    """What the spot drops by at the end."""
    rate: Array
    dividend_yield: Array
    model: Any
    """The model, with its curves at their forward levels."""

    @property
    def length(self) -> Array:
        return self.end - self.start

    @property
    def carry(self) -> Array:
        return self.rate - self.dividend_yield


class Timeline(NamedTuple):
    """The dates of a block, with shape (dates, rows): now, each event in turn, then maturity to the end."""

    dates: Array

    @classmethod
    def of(cls, c: Contracts, stops: Array) -> "Timeline":
        """`stops` are further dates at which to end a period."""
        events = [stops, *(curve.times - c.now for curve in c.curves)]
        if c.dividends is not None:
            events.append(jnp.where(c.dividends.amounts > 0, c.dividends.times - c.now, 0.0))
        if c.exercise_times is not None:
            events.append(jnp.where(c.exercise == BERMUDAN, c.exercise_times - c.now, 0.0))
        times = jnp.concatenate(events)

        def following(date: Array, _: None) -> tuple[Array, Array]:
            later = (times > date) & (times < c.maturity)
            return jnp.where(
                later.any(axis=0), jnp.where(later, times, jnp.inf).min(axis=0), c.maturity
            ), date

        return cls(lax.scan(following, jnp.zeros_like(c.maturity), length=len(times) + 2)[1])

    @property
    def count(self) -> Array:
        """The number of periods in each row."""
        return 1 + (self.dates[1:] < self.dates[-1]).sum(axis=0)

    def period(self, c: Contracts, index: Array) -> Period:
        start, end = pick(self.dates, index), pick(self.dates, index + 1)
        cash = jnp.zeros_like(end)
        if c.dividends is not None:
            due = (c.dividends.times - c.now == end) & (end > start) & (c.dividends.amounts > 0)
            cash = jnp.where(due, c.dividends.amounts, 0.0).sum(axis=0)
        middle = c.now + (start + end) / 2
        levels = {
            name: forward_at(value, middle, c.model.curve_fields[name])
            for name, value in vars(c.model).items()
            if isinstance(value, Curve)
        }
        model = c.model.unchecked(**{**vars(c.model), **levels})
        return Period(
            start, end, cash, forward_at(c.rate, middle), forward_at(c.dividend_yield, middle), model
        )


def pick(table: Any, index: Array) -> Any:
    """Each row's own entry from arrays of shape (entries, rows)."""
    return jax.tree.map(lambda x: jnp.take_along_axis(x, index[None], axis=0, mode="clip")[0], table)


def on_exercise_date(c: Contracts, time: Array) -> Array:
    """Whether `time` from now is maturity, or a date on which a Bermudan row may be exercised."""
    listed: Any = False
    if c.exercise_times is not None:
        listed = (c.exercise == BERMUDAN) & (c.exercise_times - c.now == time).any(axis=0)
    return listed | (time == c.maturity)
