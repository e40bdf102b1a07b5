"""Backward induction on a random walk in the log spot: the common part of trees and lattices."""

import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.checks import check_count
from jaxprice.methods.classical.put import BlackScholesMethod, Put
from jaxprice.xla.fusion import materialise


class Walk(NamedTuple):
    """In each step the log spot moves by `drift`, and one `spacing` down, not at all, or one up."""

    spacing: Array
    drift: Any
    down: Any
    level: Any
    up: Any


class Lattice(BlackScholesMethod):
    """Only a band of nodes about the start is kept, so memory is linear and time grows as steps ** 1.5."""

    steps: int
    reach: ClassVar[float]
    """Half the width of the band, in spacings, over √steps."""
    costly_european: ClassVar[bool] = True
    one_kernel: ClassVar[bool] = False  # Its steps take a quarter longer there.

    def __post_init__(self) -> None:
        check_count("steps", self.steps)

    def walk(self, put: Put, dt: Array) -> Walk:
        raise NotImplementedError

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        spots, values, _ = self._roll_back(put, x)
        # Backward induction is piecewise linear in the spot. A parabola through today's nearest nodes has
        # the same value at the middle one, and a delta and a gamma that converge.
        middle = len(spots) // 2
        (a, b, c), (u, v, w) = (column[middle - 2 : middle + 3 : 2] for column in (spots, values))
        left, right, spot = (v - u) / (b - a), (w - v) / (c - b), jnp.exp(x)
        held = v + (spot - b) * (left + (spot - a) * (right - left) / (c - a))
        return jnp.where(v <= 1 - b, -jnp.expm1(x), held), self.critical_path(put, put.maturity[None])[0]

    def critical_path(self, put: Put, left: Array) -> Array:
        """Salopek's sₙ of Proposition 5, a step function, from a band about the boundary and not the spot."""
        path = jnp.log(self._roll_back(put, put.expiry_boundary)[2])
        index = jnp.clip(jnp.ceil(left / put.maturity * self.steps - 1e-9).astype(int) - 1, 0, self.steps - 1)
        # With next to no volatility the band can drift off the boundary, which is then pinned between these.
        return jnp.clip(jnp.take_along_axis(path, index, axis=0), put.perpetual_boundary, put.expiry_boundary)

    def _roll_back(self, put: Put, x: Array) -> tuple[Array, Array, Array]:
        """Today's nodes about x, their values, and the critical spot at each step back from maturity."""
        dt = put.maturity / self.steps
        walk, discount = self.walk(put, dt), jnp.exp(-put.rate * dt)
        half = math.ceil(self.reach * math.sqrt(self.steps)) + 3
        # Derivatives hold the strike's place among the last nodes: the error's sawtooth is then not in them.
        centre = lax.stop_gradient((x + self.steps * walk.drift) / walk.spacing)
        last = jnp.exp(jnp.minimum((centre + np.arange(-half, half + 1)[:, None]) * walk.spacing, 300.0))

        def step(values: Array, shift: Array) -> tuple[Array, Array]:
            spots = last[1:-1] * shift
            held = discount * (walk.down * values[:-2] + walk.level * values[1:-1] + walk.up * values[2:])
            # The two end nodes are out of reach, and keep their values at maturity.
            values = materialise(jnp.concatenate([values[:1], jnp.maximum(held, 1 - spots), values[-1:]]))
            return values, _crossing(spots, held - 1 + spots, jnp.exp(put.expiry_boundary))

        shifts = jnp.exp(-jnp.arange(1, self.steps + 1)[:, None] * walk.drift)
        # With two steps to a loop, each writes over the buffer that it does not read, and nothing is copied.
        values, path = lax.scan(step, jnp.maximum(1 - last, 0.0), shifts, unroll=2)
        return last * shifts[-1], values, path


def _crossing(spots: Array, gain: Array, limit: Array) -> Array:
    """The highest spot at which the gain from waiting, taken as linear between nodes, rises through zero."""
    below, above = gain[:-1], gain[1:]
    share = jnp.where(above > 0, below / jnp.where(above > below, below - above, -1.0), 1.0)
    return jnp.where(
        (below < 0) & (spots[:-1] <= limit), spots[:-1] + share * (spots[1:] - spots[:-1]), 1e-300
    ).max(axis=0)
