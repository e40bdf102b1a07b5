"""The binomial tree (Salopek, section 3.5)."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxprice.methods.classical.lattice import Lattice, Walk
from jaxprice.methods.classical.put import Put


@dataclass(frozen=True)
class Binomial(Lattice):
    """Lamberton's form of the Cox-Ross-Rubinstein tree: even odds, with the drift in the nodes.

    Its probabilities are therefore valid at any rate and volatility.

    Attributes:
        steps: In time. The error falls in proportion to them, and the cost grows with their square.
    """

    steps: int = 1000

    reach: ClassVar[float] = 6.5

    def walk(self, put: Put, dt: Array) -> Walk:
        spacing = put.vol * jnp.sqrt(dt)
        # ln cosh in place of the paper's σ²dt/2 makes each step's forward exact.
        drift = put.carry * dt - jnp.log1p(2 * jnp.sinh(spacing / 2) ** 2)
        return Walk(spacing, drift, 0.5, 0.0, 0.5)
