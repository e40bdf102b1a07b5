"""What the classical methods share: one put that stands for every Black-Scholes contract, and the limits."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.methods.base import Method, Solution, exercise_region, never_exercised
from jaxprice.methods.contracts import Contracts
from jaxprice.models.black_scholes import BlackScholes
from jaxprice.numerics.elementary import log
from jaxprice.numerics.normal import normal_cdf
from jaxprice.numerics.roots import find_root

LOWEST = -700.0
"""Stands for the logarithm of a boundary of zero."""


class Put(NamedTuple):
    """A put with a strike of 1, whose log spot is called x.

    A call is such a put on strike / spot, with the rate and the yield exchanged, in units of the spot.
    """

    rate: Array
    dividend_yield: Array
    vol: Array
    maturity: Array
    cash_rate: Array
    """The contract's own rate, whether it is a put or a call."""

    @classmethod
    def of(cls, c: Contracts) -> Self:
        """Rows that are never exercised early get plain rates, on which every search is short."""
        rate = jnp.where(c.exercises_early, c.earned, 0.05)
        return cls(rate, jnp.where(c.exercises_early, c.forgone, 0.0), c.model.vol, c.maturity, c.rate)

    @property
    def carry(self) -> Array:
        return self.rate - self.dividend_yield

    @property
    def drift(self) -> Array:
        return self.carry - 0.5 * self.vol**2

    @property
    def deviation(self) -> Array:
        return self.vol * jnp.sqrt(self.maturity)

    def distances(self, x: Any, t: Array) -> tuple[Array, Array]:
        """Black and Scholes's d₂ and d₁ after a time t, from x above the level."""
        deviation = self.vol * jnp.sqrt(t)
        d2 = (x + self.drift * t) / deviation
        return d2, d2 + deviation

    def european(self, x: Array) -> Array:
        d2, d1 = self.distances(x, self.maturity)
        cash, asset = jnp.exp(-self.rate * self.maturity), jnp.exp(x - self.dividend_yield * self.maturity)
        return cash * normal_cdf(-d2) - asset * normal_cdf(-d1)

    def european_shortfall(self, x: Array) -> tuple[Array, Array]:
        """The N and D of `value_matching` for the European put."""
        d2, d1 = self.distances(x, self.maturity)
        cash, asset = (jnp.expm1(-rate * self.maturity) for rate in (self.rate, self.dividend_yield))
        return (1 + cash) * normal_cdf(d2) - cash, (1 + asset) * normal_cdf(d1) - asset

    def power(self, decay: Any = 0.0) -> Array:
        """The lower root of ½σ²p(p − 1) + (r − q)p = r + decay, so that spot ** p solves the pricing equation."""
        discount = self.rate + decay
        root = jnp.sqrt(self.drift**2 + 2 * self.vol**2 * discount)
        falls = self.drift < 0  # each form avoids cancellation on its own side
        return -jnp.where(falls, 2 * discount, self.drift + root) / jnp.where(
            falls, root - self.drift, self.vol**2
        )

    @property
    def expiry_boundary(self) -> Array:
        shifted = self.dividend_yield > self.rate
        return log(jnp.where(shifted, self.rate, 1.0) / jnp.where(shifted, self.dividend_yield, 1.0))

    @property
    def perpetual_boundary(self) -> Array:
        """Salopek, equation 107; `LOWEST` where a perpetual put is never exercised."""
        power = self.power()
        return jnp.where(power < 0, -log(1 - 1 / jnp.where(power < 0, power, -1.0)), LOWEST)

    def critical(self, shortfall: Callable[[Array], tuple[Array, Array]], start: Any = None) -> Array:
        """The x at which a put with this N and D is worth its payoff."""
        start = self.first_guess if start is None else start
        return find_root(lambda x: value_matching(x, *shortfall(x)), start, LOWEST, 0.0, 1e-8)

    @property
    def first_guess(self) -> Array:
        """A critical x that leaves the expiry boundary for the perpetual one, as in Salopek's equation 108."""
        room = self.expiry_boundary - self.perpetual_boundary
        fall = jnp.where(self.dividend_yield > self.rate, 0.8, 2.0) * self.deviation
        return self.expiry_boundary - fall * room / (fall + room)


def value_matching(x: Array, n: Array, d: Array) -> Array:
    """For a put that is worth 1 − N − eˣ(1 − D): a function that is zero where that is the payoff.

    Its logarithms keep it near to linear in x, and N and D lose no digits when the rates are tiny.
    """
    return x + log(jnp.maximum(d, 1e-150) / jnp.maximum(n, 1e-150))


def moneyness(c: Contracts) -> tuple[Array, Array]:
    """The x of each row's `Put`, and the unit of its value."""
    return -c.sign * log(c.spot / c.strike), jnp.where(c.sign > 0, c.spot, c.strike)


def check_black_scholes(name: str, contracts: Contracts, remedy: str) -> None:
    if not isinstance(contracts.model, BlackScholes):
        raise ValueError(f"{name} is for BlackScholes only, not {type(contracts.model).__name__}: {remedy}")


def check_count(name: str, value: Any, most: int | None = None) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not 1 <= value <= (most or value):
        raise ValueError(
            f"{name} must be a whole number from 1 {f'to {most}' if most else 'up'}, not {value!r}"
        )


def settle(c: Contracts, held: Array, european: Array, critical_spot: Array) -> Solution:
    """Keep an approximate value above the two that it cannot be below, and give exact limits where they hold."""
    price = jnp.where(held < european, european, held)
    price = jnp.where(price < c.payoff, c.payoff, price)
    early = c.exercises_early
    critical_spot = jnp.where(early, critical_spot, never_exercised(c))
    price = jnp.where(early, price, european)
    return Solution(price, european, critical_spot, jnp.isfinite(price))


class BlackScholesMethod(Method):
    """A method that is written for `Put` alone."""

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        """The put's value at x, and today's critical x."""
        raise NotImplementedError

    def check(self, contracts: Contracts) -> None:
        remedy = "use IntegralEquation() or RecursiveIntegration()" * contracts.model.has_law
        check_black_scholes(type(self).__name__, contracts, remedy or "use FiniteDifference()")
        super().check(contracts)

    def solve(self, contracts: Contracts, prepared: Any) -> Solution:
        c = contracts
        x, unit = moneyness(c)
        value, critical = self.value(Put.of(c), x)
        european = unit * Put(c.earned, c.forgone, c.model.vol, c.maturity, c.rate).european(x)
        return settle(c, unit * value, european, c.strike * jnp.exp(-c.sign * critical))

    def critical_path(self, put: Put, left: Array) -> Array:
        """The critical x with some time `left`, which has shape (times, rows) and is above zero."""
        puts = jax.tree.map(
            lambda field: jnp.broadcast_to(field, left.shape).ravel(), put._replace(maturity=left)
        )
        return self.value(puts, jnp.zeros(left.size))[1].reshape(left.shape)

    def boundary(self, contracts: Contracts, prepared: Any, times: Array) -> tuple[Array, Array, Array]:
        c, put = contracts, Put.of(contracts)
        running = times < c.maturity
        path = self.critical_path(put, jnp.where(running, c.maturity - times, c.maturity))
        level = c.strike * jnp.exp(-c.sign * jnp.where(running, path, put.expiry_boundary))
        level = jnp.where(c.exercises_early, level, never_exercised(c))
        return *exercise_region(c, level), ~jnp.isnan(level).any(axis=0)
