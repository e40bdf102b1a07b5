"""What is known of the exercise boundary before any fit: where it ends, and roughly how it gets there."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxprice.methods.contracts import Contracts
from jaxprice.numerics.roots import characteristic_root


class OutlineSpeed(NamedTuple):
    """In standard deviations. Fitted by `experiments.constants rough-boundaries`."""

    off_strike: float = 0.64
    at_strike: float = 1.6
    """How much faster than that."""


SPEED = OutlineSpeed()


def expiry_level(c: Contracts) -> Array:
    """E_T (Nunes, section V, iii), in any model. The strike stands in where exercise never pays."""
    return jnp.maximum(jnp.where(c.exercises_early, c.expiry_boundary, c.strike), c.model.floor)


class Outline(NamedTuple):
    """A rough boundary from the coefficients at its end, after Bjerksund and Stensland's trigger price."""

    maturity: Array
    limit: Array
    """The boundary at maturity."""
    reach: Array
    """The logarithm of the perpetual boundary over `limit`."""
    speed: Array
    """How fast the boundary covers `reach`, in the square root of the time left."""
    spread: Array
    """The distance over which the premium changes, relative to the spot."""

    @classmethod
    def of(cls, c: Contracts) -> Self:
        limit, carry = expiry_level(c), c.rate - c.dividend_yield
        a = jnp.minimum(c.model.variance(c.now, limit, carry) / (2 * limit**2), 2.0)
        hazard = c.model.hazard(c.now, limit)
        psi = characteristic_root(c.sign, a, carry + hazard - a, jnp.maximum(c.rate + hazard, 0.0))
        perpetual = c.strike * abs(psi) / jnp.maximum(abs(psi - 1), 1e-9)
        reach = jnp.clip(c.sign * jnp.log(perpetual / limit), 1e-9, 1.5)
        # Near maturity the boundary leaves the strike by about two deviations, and any other limit by 0.64.
        nearness = jnp.exp(-abs(jnp.log(limit / c.strike)) / jnp.sqrt(2 * a * c.maturity))
        speed = (SPEED.off_strike + SPEED.at_strike * nearness) * jnp.sqrt(2 * a) / reach
        spread = (1 / (2 * a * c.maturity) + psi**2 + 1) ** -0.5
        return cls(c.maturity, limit, c.sign * reach, speed, spread)

    def level(self, left: Array) -> Array:
        return self.limit * jnp.exp(-self.reach * jnp.expm1(-self.speed * jnp.sqrt(left)))
