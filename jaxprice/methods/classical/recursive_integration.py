"""The recursion of Huang, Subrahmanyam and Yu, for any model with a law (Kim and Yu, equations 8 to 13)."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.checks import check_count, check_switch
from jaxprice.messages import Message, MethodName
from jaxprice.methods.base import Method, Solution, exercise_region, never_exercised
from jaxprice.methods.classical.put import settle, value_matching
from jaxprice.methods.contracts import Contracts
from jaxprice.numerics.elementary import exprel
from jaxprice.numerics.extrapolation import richardson_weights
from jaxprice.numerics.roots import find_root
from jaxprice.status import Rule
from jaxprice.xla.elementary import exp, log


@dataclass(frozen=True)
class RecursiveIntegration(Method):
    """Huang, Subrahmanyam and Yu's value matching at evenly spaced dates, by the trapezoidal rule.

    Attributes:
        steps: The count of dates.
        extrapolate: Whether to extrapolate from 1, 2, ... up to that many, as in the columns HSY10 and KY of
            Nunes's tables. HSY2000 and DT are `steps=2000, extrapolate=False`.
    """

    steps: int = 10
    extrapolate: bool = True

    def __post_init__(self) -> None:
        check_count("steps", self.steps)
        check_switch("extrapolate", self.extrapolate)
        if self.extrapolate and self.steps > 12:
            raise ValueError("steps above 12 magnify rounding when extrapolated: set extrapolate=False")

    def block(self, contracts: Contracts) -> int:
        return 16 if self.steps <= 100 else 4

    def rules(self, contracts: Contracts) -> list[Rule]:
        c, message = (
            contracts,
            Message(
                "strike is not above the barrier, which this method cannot price; use ",
                MethodName("FiniteDifference"),
            ),
        )
        return [*super().rules(c), Rule((c.strike > c.model.floor) | ~c.american, message)]

    def solve(self, contracts: Contracts, prepared: Any) -> Solution:
        c, recursion = contracts, _Recursion(contracts, self)
        path = recursion.boundary()
        n, d = recursion.shortfall(log(c.spot), path[1:], recursion.counts, 1.0)
        values = c.sign * (c.spot * (1 - d) - c.strike * (1 - n))  # equations 10 and 13
        held, rougher = (_extrapolated(v) for v in (values, values[:-1] if len(values) > 1 else values))
        critical = exp(path[0, -1])
        exercised = c.sign * (c.spot - critical) >= 0
        european = recursion.law.european(c.sign, c.maturity, c.spot, c.strike)
        solution = settle(c, jnp.where(exercised, c.payoff, held), european, critical)
        # The weights are large, and give nonsense unless the values are smooth in the step.
        flow = jnp.maximum(abs(c.rate) * c.strike, abs(c.dividend_yield) * c.spot) * c.maturity
        steady = abs(held - rougher) <= 2 * flow / self.steps**2 + 1e-7 * (c.strike + c.spot)
        return solution._replace(converged=solution.converged & (steady | exercised | ~c.exercises_early))

    def boundary(self, contracts: Contracts, prepared: Any, times: Array) -> tuple[Array, Array, Array]:
        c, path = contracts, _Recursion(contracts, self).boundary()[:, -1]
        position = times / c.maturity * self.steps
        index = jnp.clip(position.astype(int), 0, self.steps - 1)
        before, after = (jnp.take_along_axis(path, index + i, axis=0) for i in (0, 1))
        level = jnp.where(
            c.exercises_early, exp(before + (position - index) * (after - before)), never_exercised(c)
        )
        return *exercise_region(c, level), ~jnp.isnan(level).any(axis=0)


def _extrapolated(values: Array) -> Array:
    return (richardson_weights(len(values))[:, None] * values).sum(axis=0)


class _Recursion:
    """Arrays have the dates, then one problem for each count of steps, then the rows."""

    def __init__(self, c: Contracts, method: RecursiveIntegration) -> None:
        self.contracts, self.steps = c, method.steps
        self.counts = np.arange(1 if method.extrapolate else method.steps, method.steps + 1)[:, None]
        self.digits = 9 if method.extrapolate else 7
        self.law = c.model.law(c.rate, c.dividend_yield)

    def shortfall(self, log_spot: Array, later: Array, left: Any, alive_now: float) -> tuple[Array, Array]:
        """N and D of `value_matching` with `left` steps to run, given the `later` log boundaries."""
        c, dt = self.contracts, self.contracts.maturity / self.counts
        dates = jnp.arange(self.steps + 1.0)[:, None, None]
        # The first entry is the European term, and the rest are the integrand.
        times = jnp.where(dates == 0, left, dates) * dt
        levels = jnp.concatenate([jnp.broadcast_to(log(c.strike), later[:1].shape), later])
        tails = self.law.tails(times, log_spot, levels, -c.sign, self.digits)
        start, end = (jnp.clip(dates + half, 0, left) * dt for half in (-0.5, 0.5))

        def integral(rate: Array, now: Any, later: Array) -> Array:
            """Each date's weight is the discount factor's exact integral over its cell."""
            weights = (end - start) * exprel(-rate * (end - start)) * exp(-rate * start)
            return weights[0] * now + (weights * later)[1:].sum(axis=0)

        n, d = (
            exp(-rate * times[0]) * alive[0] + rate * integral(rate, alive_now, alive)
            for rate, alive in ((c.rate, tails.probability), (c.dividend_yield, tails.share))
        )
        if c.model.can_default:  # Exercising a call also gives up the chance that default spares the strike.
            now = (1 - alive_now) * c.model.hazard(c.now, exp(log_spot))
            n -= (c.sign > 0) * integral(c.rate, now, tails.hazard)
        return n, d

    def boundary(self) -> Array:
        """The log boundary at each date from now to maturity (equation 8)."""
        c = self.contracts
        call, log_strike = c.sign > 0, log(c.strike)
        # The unknown x falls from `top` as maturity recedes, for calls too.
        lowest = jnp.where(call, -30.0, log(jnp.maximum(c.model.floor / c.strike, 1e-13)))
        top = jnp.maximum(-c.sign * log(c.expiry_boundary / c.strike), lowest)
        first_fall = jnp.minimum(c.replace(spot=c.strike).local_vol * jnp.sqrt(c.maturity / self.counts), 0.5)

        def add_date(index: Array, path: Array) -> Array:
            def residual(x: Array) -> Array:
                # A price that starts on the boundary is at once as likely to be on either side.
                n, d = self.shortfall(log_strike - c.sign * x, log_strike - c.sign * path[:-1], index, 0.5)
                return value_matching(x, jnp.where(call, d, n), jnp.where(call, n, d))

            guess = path[0] - jnp.where(index == 1, first_fall, (path[1] - path[0]) * (1 - 1 / index))
            wanted = c.exercises_early & (index <= self.counts)
            x = find_root(residual, jnp.where(wanted, guess, jnp.nan), lowest, 0.0, first_fall)
            x = jnp.where(x <= lowest + 1e-9, lowest, x)  # A boundary on the barrier moves with it.
            return jnp.where(index <= self.counts, jnp.concatenate([x[None], path[:-1]]), path)

        path = jnp.broadcast_to(top, (self.steps + 1, len(self.counts), len(top)))
        return log_strike - c.sign * lax.fori_loop(1, self.steps + 1, add_date, path)
