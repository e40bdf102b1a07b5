"""The first-passage method: fit a boundary on a coarse partition, and price it on a fine one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.checks import check_count
from jaxprice.methods.base import Method, Solution, exercise_region, never_exercised
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.first_passage.families import Family, Given, family_named
from jaxprice.methods.first_passage.fit import FittedBoundary, above_floor, fit
from jaxprice.methods.first_passage.outline import Outline, expiry_level
from jaxprice.methods.first_passage.partition import Clock, first_passage, richardson
from jaxprice.methods.first_passage.refit import gain_from_refitting, optimum
from jaxprice.numerics.tabulated import interpolate
from jaxprice.status import Rule
from jaxprice.xla.fusion import materialise

_DIGITS = 7
_STEP_ERROR = 1.0
"""Halving N steps may move the price by this over N², as a fraction of the strike, before the row fails."""


class Policy(NamedTuple):
    """What comes of exercising at one boundary."""

    price: Array
    european: Array
    today: Array
    resolved: Array


@dataclass(frozen=True, init=False)
class FirstPassage(Method):
    """Nunes's lower bound: the value of exercising when the spot first meets the best boundary of a family.

    Args:
        boundary: A family such as `Polynomial(4)`; its name, "polynomial:4"; or a JAX function of the years
            left and the strike, which is priced as it stands.
        fit_steps: Time steps while fitting; even.
        steps: Time steps for the price; even.
        iterations: The most evaluations that a row's fit may take.
    """

    family: Family
    fit_steps: int
    steps: int
    iterations: int

    costly_european: ClassVar[bool] = True

    def __init__(
        self,
        boundary: Family | str | Callable[..., Any] = "polynomial:4",
        *,
        fit_steps: int = 24,
        steps: int = 128,
        iterations: int = 100,
    ) -> None:
        if isinstance(boundary, str):
            boundary = family_named(boundary)
        elif callable(boundary) and not isinstance(boundary, type):
            boundary = Given(boundary)
        elif not isinstance(boundary, Family):
            raise TypeError(
                f"boundary must be a family such as Polynomial(4), or a function, not {boundary!r}"
            )
        counts = {
            "fit_steps": (fit_steps, max(2 * boundary.size, 8)),
            "steps": (steps, 8),
            "iterations": (iterations, 1),
        }
        for name, (count, least) in counts.items():
            check_count(name, count, least)
            if name != "iterations" and count % 2:
                raise ValueError(f"{name} must be even, as half as many are used to extrapolate, not {count}")
        vars(self).update(family=boundary, fit_steps=fit_steps, steps=steps, iterations=iterations)

    def block(self, contracts: Contracts) -> int:
        return 8

    def rules(self, contracts: Contracts) -> list[Rule]:
        c = contracts
        resting = c.american & (c.sign > 0) & (c.strike < c.model.floor) & (c.strike > 0)
        message = (
            "strike is below the barrier, where a call has a second exercise region; leave the method out"
        )
        return [*super().rules(c), Rule(~resting, message)]

    def prepare(self, contracts: Contracts) -> FittedBoundary:
        return fit(contracts, self.family, self.fit_steps, self.iterations)

    def solve(self, contracts: Contracts, prepared: FittedBoundary) -> Solution:
        c, policy = contracts, self.policy(contracts, prepared.parameters)
        price, used = policy.price, self.follows_boundary(c, prepared)
        if prepared.is_fitted:
            waiting = c.sign * (c.spot - policy.today) < 0
            refit = gain_from_refitting(self.family, self.fit_steps, c, prepared.coordinates)
            price = price + jnp.where(waiting, refit, 0.0)
            # Exercising now and never exercising are policies too.
            for other in (policy.european, c.payoff):
                price = jnp.where(price < other, other, price)
        lower, upper, _ = self.boundary(c, prepared, jnp.zeros_like(c.spot)[None])
        critical = jnp.where(c.sign > 0, lower, upper)[0]
        converged = ~used | (prepared.converged & policy.resolved)
        return Solution(jnp.where(used, price, policy.european), policy.european, critical, converged)

    def boundary(
        self, contracts: Contracts, prepared: FittedBoundary, times: Array
    ) -> tuple[Array, Array, Array]:
        c = contracts
        level = jnp.where(
            self.follows_boundary(c, prepared),
            self.levels(c, self.parameters(c, prepared), times),
            never_exercised(c),
        )
        return *exercise_region(c, level), prepared.converged

    def parameters(self, c: Contracts, prepared: FittedBoundary) -> Array:
        """θ, with its first derivatives in the contracts."""
        if not prepared.is_fitted:
            return prepared.parameters
        z = optimum(self.family, self.fit_steps, c, prepared.coordinates)
        return self.family.parameters(z, Outline.of(lax.stop_gradient(c)))

    def follows_boundary(self, c: Contracts, prepared: FittedBoundary) -> Array:
        """Which rows are exercised at the boundary. None is fitted where early exercise never pays."""
        return c.exercises_early & (c.strike > c.model.floor) if prepared.is_fitted else c.american

    def levels(self, c: Contracts, parameters: Array, times: Array) -> Array:
        level = self.family.curve(c)(parameters, c.maturity - times)
        if self.family.size:
            return above_floor(c, level, lax.stop_gradient(expiry_level(c)))
        return jnp.clip(level, c.model.floor + 1e-9 * c.strike, 1e9 * c.strike)

    def policy(self, c: Contracts, parameters: Array) -> Policy:
        """Equations 10 and 11, with Richardson's extrapolation from half the steps."""
        t = materialise(Clock.of(c, drifting=self.family.size > 0).times(self.steps))
        level, law = materialise(self.levels(c, parameters, t)), c.model.law(c.rate, c.dividend_yield)
        left, spots = (
            jnp.concatenate(x) for x in ([c.maturity[None], c.maturity - t[::2]], [c.spot[None], level[::2]])
        )
        european = materialise(law.european(c.sign, *materialise((left, spots)), c.strike))
        gain = jnp.maximum(c.sign * (level[::2] - c.strike), 0.0) - european[1:]
        passage, half = first_passage(c, t, level, gain, _DIGITS)
        fine, coarse = passage.premium, half.premium
        at_once = c.sign * (c.spot - level[0]) >= 0
        price = jnp.where(at_once, c.payoff, european[0] + richardson(fine, coarse))
        steady = abs(fine - coarse) <= _STEP_ERROR / self.steps**2 * jnp.maximum(c.strike, price)
        resolved = at_once | (steady & passage.stable)
        return Policy(price, european[0], level[0], resolved)

    def distribution(self, c: Contracts, parameters: Array, times: Array) -> Array:
        """The probability of exercise by each of `times`. An American put is exercised on default."""
        clock = Clock.of(c, discounted=False, drifting=self.family.size > 0)
        t = clock.times(self.steps)
        level, position = self.levels(c, parameters, t), clock.position(times) * self.steps
        fine, coarse = (
            interpolate(jnp.cumsum(x.exercised, axis=0) + x.defaulted, position / stride - 0.5)
            for stride, x in enumerate(first_passage(c, t, level, 0 * t[::2], _DIGITS), start=1)
        )
        later = jnp.where(times > 0, jnp.clip(richardson(fine, coarse), 0.0, 1.0), 0.0)
        return jnp.where(c.sign * (c.spot - level[0]) >= 0, 1.0, later)
