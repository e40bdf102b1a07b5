"""How an exercise boundary is represented.

The unknown is its depth: how far it lies beyond B₀, the boundary at expiry. That is g = |ln(B / B₀)|, or
(1 − exp(−p g)) / p where the boundary can reach zero or infinity in a finite time, which this form does at a
finite slope. As in Andersen, Lake and Offengenden (2015), the depth squared is a polynomial in √τ, τ being
the time left.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Tails
from jaxprice.numerics import chebyshev
from jaxprice.numerics.elementary import exprel, logrel
from jaxprice.xla.elementary import exp, log, quick_exp
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import dot

DEEPEST = 60.0
"""A boundary this far from B₀, in logarithms, stands for zero or infinity."""
NEAR, BETWEEN, NEAREST = 1e-2, 3e-3, 1e-3
"""A boundary that ends is followed to between `NEAR` and `NEAREST` standard deviations from its end."""


class Boundary(NamedTuple):
    squares: Array
    """The depth squared at each node: (nodes, rows)."""
    horizon: Array | None = None
    """The τ at which the boundary has all but ended, or inf. None in a fixed scheme."""
    stretch: Array | None = None
    """How strongly the nodes crowd toward expiry. None in a fixed scheme."""


class Coordinates:
    """Converts between depths and levels, and between times and positions in [0, 1], for a block of rows."""

    def __init__(self, contracts: Contracts) -> None:
        c = self.contracts = contracts
        self.law = c.model.law(c.rate, c.dividend_yield)
        self.log_strike, self.start = materialise((self.level_of(c.strike), self.level_of(c.expiry_boundary)))
        self.start_vol = self.vol(self.start)
        self.deviation = self.start_vol * jnp.sqrt(c.maturity)
        """Of the level by maturity, at that volatility."""
        elasticity = c.model.elasticity
        self.elasticity = (
            None if elasticity is None else lax.stop_gradient(jnp.maximum(-c.sign * elasticity, 0.0))
        )
        self.power = (
            None if self.elasticity is None else jnp.clip(2 * self.elasticity - 1, 0, self.elasticity)
        )
        self.empty = self.end(NEAR) == 0
        """Rows whose boundary has ended at expiry already: only absorbed prices are exercised."""

    def level_of(self, spot: Array) -> Array:
        return log(spot)

    def spot(self, level: Array, quick: bool = False) -> Array:
        return (quick_exp if quick else exp)(level)

    def scale(self, spot: Array) -> Array:
        """What an error in the price at this spot is a fraction of."""
        return jnp.maximum(self.contracts.strike, spot)

    def tails(
        self, root_t: Array, level: Array, other: Array, side: Any, digits: int, far: bool = False
    ) -> Tails:
        """Discounted, from one level about the `other`."""
        return self.law.discounted_tails(root_t, level, other, side, digits, far)

    def asset(self, spot: Array, tails: Tails) -> Array:
        """The discounted mean of the price over the tail."""
        return spot * materialise(tails.share)

    def sides(self, spot: Array, tails: Tails, weights: Array) -> tuple[Array, Array]:
        """K N and B D of value matching, whose terms at maturity are the last of the `tails`."""
        c, (cash, asset) = self.contracts, materialise((tails.probability, tails.share))
        sums = materialise((dot(weights, cash), dot(weights, asset)))
        interest, dividends = materialise((c.strike * c.rate * sums[0], spot * c.dividend_yield * sums[1]))
        if c.model.can_default:
            interest -= (c.sign > 0) * c.strike * dot(weights, materialise(tails.hazard))
        # An integral that a negative rate or yield makes negative changes sides, so that both stay positive.
        crossed = jnp.where(interest < 0, interest, 0.0) + jnp.where(dividends < 0, dividends, 0.0)
        return c.strike * cash[-1] + interest - crossed, spot * asset[-1] + dividends - crossed

    def level(self, depth: Array) -> Array:
        """ln B."""
        if self.power is not None:
            ended = self.power * depth > 1 - 1e-12
            depth = jnp.where(ended, DEEPEST, depth * logrel(jnp.where(ended, 0.0, -self.power * depth)))
        return self.start + self.contracts.sign * jnp.minimum(depth, DEEPEST)

    def level_slope(self, depth: Array) -> Array:
        """The derivative of `level`."""
        return self.contracts.sign / (
            1.0 if self.power is None else jnp.maximum(1 - self.power * depth, 1e-12)
        )

    def depth(self, distance: Array) -> Array:
        """The depth at the distance g."""
        return distance if self.power is None else distance * exprel(-self.power * distance)

    def vol(self, level: Array) -> Array:
        c, spot = self.contracts, exp(level)
        return jnp.sqrt(c.model.variance(c.now, spot, c.rate - c.dividend_yield)) / spot

    def hazard(self, level: Array) -> Any:
        c = self.contracts
        return c.model.hazard(c.now, exp(level)) if c.model.can_default else 0.0

    def drift(self, level: Array) -> Array:
        return self.contracts.rate - self.contracts.dividend_yield + self.hazard(level)

    def nearness(self, level: Array) -> Array:
        """One over the distance to where prices are absorbed, in units of the volatility here."""
        c = self.contracts
        room = jnp.where(c.sign < 0, jnp.maximum(1 - c.model.floor * exp(-level), 1e-9), 1.0)
        return 1 / room - 1 + (0.0 if self.elasticity is None else self.elasticity)

    def pace(self, level: Array) -> Array:
        """One over the root of the time in which drift, discounting or absorption come to matter here."""
        c, vol = self.contracts, self.vol(level)
        drift, interest = (
            abs(self.drift(level)),
            jnp.maximum(abs(c.rate), abs(c.dividend_yield)),
        )
        return drift / vol + vol * jnp.maximum(self.nearness(level), 1.0) + jnp.sqrt(interest)

    def end(self, margin: float) -> Array:
        """The depth at which the boundary is `margin` standard deviations from where prices are absorbed."""
        c = self.contracts
        gap = margin * self.deviation
        floor = self.start - log(jnp.maximum(c.model.floor, 1e-100)) - jnp.minimum(gap, margin)
        distance = jnp.minimum(jnp.where(c.sign < 0, floor, DEEPEST), DEEPEST + np.log(1 / margin))
        if self.elasticity is not None:
            distance = jnp.minimum(distance, -log(gap) / jnp.maximum(self.elasticity, 1e-9))
            distance = jnp.minimum(distance, -np.log(margin) / self.power)
        return self.depth(jnp.maximum(distance, 0.0))

    def span(self, boundary: Boundary) -> Array:
        """The τ of the last node."""
        maturity, horizon = self.contracts.maturity, boundary.horizon
        return maturity if horizon is None else jnp.where(horizon < maturity, horizon, maturity)

    def level_at(self, boundary: Boundary, root_time: Array) -> Array:
        """ln B at √(τ / maturity)."""
        if boundary.horizon is None:
            depth = depth_at(boundary, root_time)
        else:
            depth = extended_depth(
                boundary, root_time * jnp.sqrt(self.contracts.maturity / self.span(boundary))
            )
        return self.level(jnp.where(self.empty, DEEPEST, depth))


def node_times(boundary: Boundary) -> Any:
    """√(τ / span) at each node."""
    x = chebyshev.lobatto_nodes(len(boundary.squares))[:, None].astype(boundary.squares.dtype)
    return x if boundary.stretch is None else x / (1 + boundary.stretch * (1 - x))


def position(boundary: Boundary, root_time: Any) -> Any:
    """The inverse of `node_times`."""
    a = boundary.stretch
    return root_time if a is None else root_time * (1 + a) / (1 + a * root_time)


def series(boundary: Boundary) -> Array:
    matrix = chebyshev.to_series(len(boundary.squares)).astype(boundary.squares.dtype)
    return materialise(dot(matrix.T[..., None], boundary.squares))


def slopes(boundary: Boundary) -> Array:
    """The slope of the depth in √(τ / span) just before each node. It is kept positive."""
    times, depth = node_times(boundary), jnp.sqrt(boundary.squares)
    rise, run = (jnp.diff(x, axis=0, prepend=0.0) for x in (depth, times))
    return jnp.maximum(rise / run, 0.05 * depth / times)


def extended_depth(boundary: Boundary, root_time: Array) -> Array:
    """The depth at √(τ / span), continued in a straight line past the last node."""
    beyond = root_time > 1 + 1e-9
    inside = depth_at(boundary, jnp.where(beyond, 1.0, root_time))
    return inside + jnp.where(beyond, slopes(boundary)[-1] * (root_time - 1), 0.0)


def depth_at(boundary: Boundary, root_time: Any) -> Array:
    """The depth at √(τ / span)."""
    square = chebyshev.evaluate(series(boundary), position(boundary, root_time))
    return jnp.sqrt(jnp.maximum(square, 1e-12 * boundary.squares[0]))
