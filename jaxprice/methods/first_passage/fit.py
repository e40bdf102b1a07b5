"""The boundary of a family that gives the highest premium, and how that optimum moves with the inputs."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.methods.first_passage.families import Family
from jaxprice.methods.first_passage.outline import Outline
from jaxprice.methods.first_passage.partition import Clock, first_passage, richardson
from jaxprice.numerics.ascent import Point, maximise
from jaxprice.xla.fusion import materialise

_DIGITS = 6
_TOLERANCE = 1e-10
"""The fit stops when it expects to gain less than this fraction of the strike."""
_PULL = 1e-7
"""The cost, as a fraction of the strike, of leaving the outline by its spread. It settles the parts of the
boundary that no path reaches."""
_TURN = 1e-2
"""The same cost for turning back by a spread."""
_CORNER = 0.15
"""A boundary is exactly its family's above this share of the way from the floor to its level at maturity."""
_CORRECTION = 0.06
"""On N steps, extrapolation may move the objective by no more than this over N²."""
_MARGIN = 0.02
"""The fit moves a spot that is nearer the boundary than this many spreads, where the premium has a kink."""


class FittedBoundary(NamedTuple):
    coordinates: Array
    parameters: Array
    iterations: Array
    converged: Array

    @classmethod
    def given(cls, parameters: Array) -> Self:
        """A boundary that is priced as it stands, and so has no coordinates."""
        return cls(
            parameters[:0], parameters, jnp.zeros(parameters.shape[1]), jnp.ones(parameters.shape[1], bool)
        )

    @property
    def is_fitted(self) -> bool:
        return len(self.coordinates) > 0


def above_floor(c: Contracts, level: Array, limit: Array) -> Array:
    """A family's boundary, with the corner rounded where it would cross the level that absorbs."""
    height, width = level - c.model.floor, _CORNER * jnp.maximum(limit - c.model.floor, 0.1 * limit)
    rounded = jnp.maximum(height + width, 0.0) ** 2 / (4 * width) + 1e-7 * width
    return jnp.where(height > width, level, c.model.floor + rounded)


class Objective:
    """The premium of a block of rows on the coarse partition, less two small costs, per unit of the strike.

    It is a function of the fit's coordinates. One cost holds the boundary near the outline, and the other
    keeps it monotone and inside its limit at maturity, without which a good optimiser exploits the
    partition's error.
    """

    def __init__(self, c: Contracts, family: Family, steps: int) -> None:
        self.c, self.family, self.curve = c, family, family.curve(c)
        self.outline, self.t = materialise((Outline.of(lax.stop_gradient(c)), Clock.of(c).times(steps)))
        self.left = jnp.concatenate([c.maturity - self.t, jnp.zeros_like(self.t[:1])])
        self.unit = self.outline.spread * self.outline.limit
        self.guess = self.outline.level(lax.stop_gradient(self.left))

    def levels(self, z: Array) -> Array:
        """The boundary at each point of the partition, and at maturity."""
        return self.curve(self.family.parameters(z, self.outline), self.left)

    def spot(self, levels: Array) -> Array:
        """The spot at which to judge a boundary."""
        c = self.c
        nearest = lax.stop_gradient(
            above_floor(c, levels[0], self.outline.limit) * jnp.exp(-c.sign * _MARGIN * self.outline.spread)
        )
        return jnp.where(c.sign * (c.spot - nearest) <= 0, c.spot, nearest)

    def value(self, levels: Array, spot: Array, about: Array | None = None) -> tuple[Array, Array]:
        """The objective, and the probability of a passage in each step. `about` is as in `first_passage`."""
        c, t = self.c.replace(spot=spot), self.t
        level, law = above_floor(c, levels[:-1], self.outline.limit), c.model.law(c.rate, c.dividend_yield)

        def gain(spot: Array) -> Array:
            return c.sign * (spot - c.strike) - law.european(
                c.sign, c.maturity - t[::2], spot, c.strike, _DIGITS
            )

        if about is None:
            gains = materialise(gain(level[::2]))
        else:
            about = materialise(above_floor(c, about[:-1], self.outline.limit))
            gains, slope = materialise(jax.jvp(gain, (about[::2],), (jnp.ones_like(t[::2]),)))
            gains = gains + slope * (level - about)[::2]
        fine, coarse = first_passage(c, t, level, gains, _DIGITS, about)
        costs = (
            _PULL * ((levels - self.guess) / self.unit) ** 2 / len(levels) + _TURN * self.turns(levels) ** 2
        )
        # Left unbounded, Richardson's correction would reward a boundary for doing badly on the coarser half.
        correction = (richardson(fine.premium, coarse.premium) - fine.premium) / c.strike
        correction = correction * lax.rsqrt(1 + (correction * len(gains) ** 2 / _CORRECTION) ** 2)
        value = fine.premium / c.strike + correction - costs.sum(axis=0)
        return jnp.where(fine.stable, value, jnp.nan), fine.exercised

    def turns(self, levels: Array) -> Array:
        """How far the boundary moves the wrong way after each point."""
        moves = jnp.diff(levels, axis=0, append=self.outline.limit[None])
        return jnp.maximum(self.c.sign * moves / self.unit, 0.0) * self.family.kept_monotone

    def curvature(self, levels: Array, slopes: Array, exercised: Array) -> Array:
        """Nearly the negative Hessian: missing the boundary by δ loses ½ Γ δ² on each path that meets it.

        At the true boundary the pricing equation gives Γ = 2 |rK − qE| / variance. `slopes` is in spreads.
        """
        c, middles = self.c, levels[:-1:2]
        level, bend = jax.jvp(
            lambda x: above_floor(c, x, self.outline.limit), (middles,), (jnp.ones_like(middles),)
        )
        flow = abs(c.exercise_gain(level)) + 0.2 * abs(c.forgone) * self.unit
        gamma = 2 * flow / c.model.variance(c.now, level, c.rate - c.dividend_yield)
        loss = abs(exercised) * jnp.exp(-c.rate * self.t[::2]) * gamma * bend * self.unit**2 / c.strike
        weights = jnp.concatenate([loss + 2 * _PULL / len(loss), 2 * _TURN * (self.turns(levels) > 0)])
        moves = jnp.concatenate([slopes[:, :-1:2], jnp.diff(slopes, axis=1, append=0.0)], axis=1)
        return (moves[:, None] * moves * weights).sum(axis=2)

    def __call__(self, z: Array) -> Point:
        levels, slopes = jax.vmap(lambda v: jax.jvp(self.levels, (z,), (v,)), out_axes=(None, 0))(basis(z))
        spot = self.spot(levels)
        value, pullback, exercised = jax.vjp(
            lambda moved: self.value(moved, spot, levels), levels, has_aux=True
        )
        gradient, slopes = (slopes * pullback(jnp.ones_like(value))[0]).sum(axis=1), slopes / self.unit
        curvature = self.curvature(levels, slopes, exercised)
        return Point(value, gradient, curvature, slopes, spot == self.c.spot)


def fit(c: Contracts, family: Family, steps: int, iterations: int) -> FittedBoundary:
    if not family.size:
        return FittedBoundary.given(jnp.zeros((0, len(c.spot))))
    objective = Objective(c, family, steps)
    start = family.start(objective.outline, objective.curve)
    wanted = c.exercises_early & ~c.degenerate & (c.strike > c.model.floor)
    z, count, converged = maximise(objective, start, wanted, _TOLERANCE, iterations)
    return FittedBoundary(z, family.parameters(z, objective.outline), count, converged)


def basis(z: Array) -> Array:
    """The unit vectors, for every row."""
    return jnp.broadcast_to(jnp.eye(len(z))[..., None], (len(z), *z.shape))
