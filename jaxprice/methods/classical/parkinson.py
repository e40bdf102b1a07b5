"""Parkinson's trinomial lattice (Salopek, section 4.1)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxprice.messages import Message, MethodName
from jaxprice.methods.classical.lattice import Lattice, Walk
from jaxprice.methods.classical.put import Put
from jaxprice.methods.contracts import Contracts
from jaxprice.status import Rule

_DRIFT = 4.0
"""The standard deviations by which the log spot may drift, with six more to the edge of the lattice."""


@dataclass(frozen=True)
class Parkinson(Lattice):
    """Parkinson's trinomial lattice, fixed in the log spot, with the drift in the probabilities.

    Attributes:
        steps: In time.
    """

    steps: int = 500

    reach: ClassVar[float] = (_DRIFT + 6) / math.sqrt(2)

    def rules(self, contracts: Contracts) -> list[Rule]:
        c, vol = contracts, contracts.model.vol
        drift = c.earned - c.forgone - 0.5 * vol**2
        inside = (drift**2 * c.maturity <= (_DRIFT * vol) ** 2) | ~c.exercises_early
        return [
            *super().rules(c),
            Rule(
                inside,
                Message("vol lets the drift carry the spot off this lattice; use ", MethodName("Binomial")),
            ),
        ]

    def walk(self, put: Put, dt: Array) -> Walk:
        # The paper's a and dy, solved for a given dt: they match the mean and the variance of a step.
        dy = jnp.sqrt(2 * put.vol**2 * dt + (put.drift * dt) ** 2)
        a = 0.5 * (1 + put.drift * dt / dy)
        return Walk(dy, 0.0, (1 - a) ** 2, 2 * a * (1 - a), a**2)  # equation 120
