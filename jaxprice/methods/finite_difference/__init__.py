"""Finite differences for any model's variance, hazard and floor, and for every kind of contract."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.base import Method, Solution
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.march import Grid, march
from jaxprice.methods.finite_difference.mesh import Mesh, pricing_meshes, zoom_dates
from jaxprice.methods.finite_difference.reading import exercise_ends, value_at_spot
from jaxprice.methods.finite_difference.timeline import Timeline, on_exercise_date
from jaxprice.option import EUROPEAN
from jaxprice.status import Rule

ORDERS = {"damped": 2, "crank-nicolson": 2, "implicit": 1}
"""Each scheme's order of convergence."""
_NODES, _STEPS = 128, 48


@dataclass(frozen=True)
class FiniteDifference(Method):
    """Solves the pricing equation on a grid of `nodes` cells in the spot and `steps` steps in time.

    `scheme` is "damped" (BDF2, with the boundary placed between nodes), "crank-nicolson" (Nunes's yardstick)
    or "implicit" (Brennan and Schwartz; Salopek, 4.2). Grids a half and a quarter as fine give Richardson's
    extrapolation, unless `extrapolate` is off, and an estimate of the error. A row fails if that exceeds
    `tolerance` times its strike.

    Left to itself, the method aims at 1e-5 and tries a finer grid on rows that miss it. Given a grid or a
    scheme it uses just that, and the default `tolerance` is 1e-3.
    """

    nodes: int | None = None
    steps: int | None = None
    scheme: str = "damped"
    extrapolate: bool = True
    tolerance: float | None = None

    costly_european: ClassVar[bool] = True
    handles_limits: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.scheme not in ORDERS:
            raise ValueError(f"unknown scheme {self.scheme!r}: use {' or '.join(map(repr, ORDERS))}")
        for name, least in (("nodes", 16), ("steps", 4)):
            count = getattr(self, name)
            if not (count is None or (isinstance(count, int | np.integer) and count >= least)):
                raise ValueError(f"{name} must be a whole number, {least} or more, not {count!r}")
        if not (self.tolerance is None or self.tolerance > 0):
            raise ValueError(f"tolerance must be above zero, not {self.tolerance!r}")

    @property
    def _adaptive(self) -> bool:
        return dataclasses.replace(self, tolerance=None) == FiniteDifference()

    @property
    def _tolerance(self) -> float:
        return self.tolerance or (1e-5 if self._adaptive else 1e-3)

    def retries(self) -> tuple[Method, ...]:
        return (
            (FiniteDifference(4 * _NODES, 4 * _STEPS, tolerance=self._tolerance),) if self._adaptive else ()
        )

    def block(self, contracts: Contracts) -> int:
        return 8

    def check(self, contracts: Contracts) -> None:
        """Every model and every curve will do."""

    def rules(self, contracts: Contracts) -> list[Rule]:
        return [
            Rule(contracts.maturity < np.inf, "maturity is infinite, and this contract has no such limit")
        ]

    def prepare(self, contracts: Contracts) -> tuple[Array, Mesh]:
        stops = zoom_dates(contracts)
        return stops, pricing_meshes(contracts, Timeline.of(contracts, stops))

    def _grid(self, refinement: Array) -> Grid:
        cells, steps = math.ceil((self.nodes or _NODES) / 4), math.ceil((self.steps or _STEPS) / 4)
        return Grid(self.scheme, 4 * cells, cells, steps, refinement)

    def levels(self, c: Contracts, prepared: tuple[Array, Mesh]) -> tuple[Array, Array]:
        stops, meshes = prepared
        timeline = Timeline.of(c, stops)

        def on(refinement: Array) -> tuple[Array, Array]:
            grid = self._grid(refinement)
            return value_at_spot(c, march(c, timeline, meshes, grid)[0], grid)

        return lax.map(on, jnp.array([1, 2, 4]))

    def _price(self, c: Contracts, prepared: Any) -> tuple[Array, Array]:
        held, stopped = self.levels(c, prepared)
        gain = c.sign * (c.spot - c.strike)
        coarse, middle, fine = jnp.where(stopped, gain, held)
        weight = 1 / (2 ** ORDERS[self.scheme] - 1)
        rough, value = middle + weight * (middle - coarse), fine + weight * (fine - middle)
        error = abs(value - rough) * weight
        if not self.extrapolate:
            value, error = fine, abs(value - fine) + error
        may_stop = c.american | on_exercise_date(c, jnp.zeros_like(gain))
        value = jnp.where(stopped[-1] | (may_stop & (gain > value)), gain, value)
        value = jnp.where(c.maturity == 0, gain, value)
        return jnp.where(value < 0, 0.0, value), error

    def solve(self, contracts: Contracts, prepared: Any) -> Solution:
        c = contracts
        price, error = self._price(c, prepared)
        plain = c.replace(exercise=jnp.full_like(c.exercise, EUROPEAN))
        european, _ = self._price(plain, self.prepare(lax.stop_gradient(plain)))
        lower, upper = exercise_ends(c, self._grid(jnp.array(4)), jnp.zeros_like(price)[None])[:, 0]
        converged = error <= self._tolerance * jnp.maximum(c.strike, price)
        return Solution(price, jnp.minimum(european, price), jnp.where(c.sign > 0, lower, upper), converged)

    def boundary(self, contracts: Contracts, prepared: Any, times: Array) -> tuple[Array, Array, Array]:
        c = contracts
        finer = dataclasses.replace(self, nodes=self.nodes or 4 * _NODES, steps=self.steps or 2 * _STEPS)
        rough, ends = lax.map(lambda level: exercise_ends(c, finer._grid(level), times), jnp.array([2, 4]))
        # A region that only one grid finds is just opening or closing, and has no width to compare.
        found = (rough > 0) & (rough < jnp.inf) & (ends > 0) & (ends < jnp.inf)
        gap = jnp.where(found, abs(ends - rough) / (c.strike + ends), 0.0).max(axis=(0, 1))
        return ends[0], ends[1], gap <= 3 * math.sqrt(self._tolerance)
