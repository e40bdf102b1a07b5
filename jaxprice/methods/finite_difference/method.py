"""Finite differences for any model's variance, hazard and floor, and for every kind of contract."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.checks import check_count, check_positive, check_switch
from jaxprice.methods.base import Method, Solution, SweepingMethod, is_sharp
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.breaks import breaks
from jaxprice.methods.finite_difference.march import Grid, Slice, march
from jaxprice.methods.finite_difference.placement import (
    boundary_meshes,
    curvature_steps,
    origin_of,
    pricing_meshes,
    variance_today,
    zoom_dates,
)
from jaxprice.methods.finite_difference.reading import around_spot, exercise_ends, value_at_spot
from jaxprice.methods.finite_difference.timeline import GridPeriod, Timeline, on_exercise_date
from jaxprice.methods.limits.expiry import value_at_expiry
from jaxprice.option import EUROPEAN
from jaxprice.schedules import integrated
from jaxprice.status import Rule, all_hold

ORDERS = {"damped": 2, "crank-nicolson": 2, "implicit": 1}
"""Each scheme's order of convergence."""
_NODES, _STEPS = 112, 40
_REFINEMENTS = (1, 2, 4)
_COST_OF_A_JUMP = 1e-3
"""About the error, as a fraction of the strike, from a step across which the variance doubles."""
_SETTLED = 0.38
"""The interest or yield over a life at which the whole correction counts as error."""
_WILD = 4.0
"""The variance of returns over a life beyond which the first grid's cells may be too wide to check."""


class _Pass(NamedTuple):
    refinement: Any
    european: Any
    wide: Any


_PASSES = _Pass(
    refinement=np.array([*_REFINEMENTS, *_REFINEMENTS, _REFINEMENTS[-1]]),
    european=np.repeat([False, True, False], [3, 3, 1]),
    wide=np.repeat([False, True], [6, 1]),
)
"""One loop, compiled once, runs three grids for the price, three for the European and last a wide one."""


class _Reading(NamedTuple):
    held: Array
    """The value of holding on."""
    stopped: Array
    """Whether the spot is in the exercise region."""
    nearby: Array
    """The values at four nodes around the spot."""


def _read(c: Contracts, state: Slice, grid: Grid) -> _Reading:
    return _Reading(*value_at_spot(c, state, grid.last), around_spot(c, state, grid))


class Placement(NamedTuple):
    stops: Array
    """Further dates at which to end a period."""
    breaks: Array
    """Those at which the model jumps."""
    meshes: Array
    """Each period's, around the spot."""
    wide_meshes: Array
    """Those that span all prices, for the exercise boundary."""


@dataclass(frozen=True)
class FiniteDifference(SweepingMethod):
    """The pricing equation on a grid. It takes every model and every contract.

    Grids a half and a quarter as fine give an estimate of the error. With no setting, a row that misses the
    tolerance is tried on a finer grid. Given a grid or a scheme, the method uses just that.

    Attributes:
        nodes: Cells in the spot; 112 by default.
        steps: Steps in time; 40 by default.
        scheme: "damped" (BDF2, with the boundary placed between nodes), "crank-nicolson" (Nunes's yardstick)
            or "implicit" (Brennan and Schwartz).
        extrapolate: Whether to use Richardson's extrapolation.
        tolerance: The largest estimated error, as a fraction of the strike: 1e-5 with no setting, and else
            1e-3.
    """

    nodes: int | None = None
    steps: int | None = None
    scheme: str = "damped"
    extrapolate: bool = True
    tolerance: float | None = None

    shares: ClassVar[bool] = True
    fineness: ClassVar[int] = 1
    """How many times the usual nodes and steps a grid has if they are not given."""
    refinements: ClassVar[tuple[int, int, int]] = _REFINEMENTS
    usual: ClassVar[tuple[int, int]] = _NODES, _STEPS
    for_boundary: ClassVar[tuple[int, int]] = 4 * _NODES, 2 * _STEPS
    """A mesh that spans all prices needs more nodes than one around the spot."""
    _marched: ClassVar[Any] = staticmethod(march)

    def __post_init__(self) -> None:
        if self.scheme not in ORDERS:
            raise ValueError(f"unknown scheme {self.scheme!r}: use {' or '.join(map(repr, ORDERS))}")
        for name, least in (("nodes", 16), ("steps", 4)):
            if (count := getattr(self, name)) is not None:
                check_count(name, count, least)
        check_switch("extrapolate", self.extrapolate)
        if self.tolerance is not None:
            check_positive("tolerance", self.tolerance)

    @property
    def _adaptive(self) -> bool:
        return (self.nodes, self.steps, self.scheme, self.extrapolate) == (None, None, "damped", True)

    @property
    def _tolerance(self) -> float:
        return self.tolerance or (1e-5 if self._adaptive else 1e-3)

    def _grid(self, refinement: Array, size: tuple[int, int] | None = None) -> Grid:
        nodes, steps = size or self.usual
        nodes, steps = self.nodes or self.fineness * nodes, self.steps or self.fineness * steps
        most = self.refinements[-1]
        return Grid(self.scheme, math.ceil(nodes / most), math.ceil(steps / most), refinement, room=most)

    def retries(self) -> tuple[Method, ...]:
        kinds = (Finer, Finest) if self._adaptive else ()
        return tuple(kind(tolerance=self.tolerance) for kind in kinds if kind.fineness > self.fineness)

    def block(self, contracts: Contracts) -> int:
        return min(32 // self.fineness, 16)

    def check(self, contracts: Contracts) -> None:
        """Every model and every curve will do."""

    def rules(self, contracts: Contracts) -> list[Rule]:
        remedy = "which needs constant parameters, no cash dividends and no Bermudan dates"
        rules = [Rule(contracts.maturity < np.inf, f"maturity is infinite, {remedy}")]
        if self.fineness == 1 and contracts.model.has_law and not contracts.has_curves:
            # A limit with no schedule has an exact value, which is filled in.
            rules.append(Rule(~(contracts.degenerate & all_hold(contracts.plain_rules())), ""))
        return rules

    def effort(self, contracts: Contracts) -> Any:
        """The strikes of one expiry come together, since they have the same mesh."""
        return contracts.maturity * (1 + 1e-7 * contracts.sign + 1e-12 * contracts.spot)

    def steps_for_curvature(self, contracts: Contracts) -> Contracts:
        return curvature_steps(lax.stop_gradient(contracts))

    def prepare(self, contracts: Contracts) -> Placement:
        c, stops = contracts, zoom_dates(contracts)
        times, unresolved = breaks(c, origin_of(c), self.fineness)
        timeline = Timeline.of(c, stops, times)
        # With more jumps than periods for them, the grids could agree and be wrong. Such a row fails.
        rough = _COST_OF_A_JUMP * unresolved > self._tolerance * self.fineness
        meshes = jnp.where(rough, jnp.nan, pricing_meshes(c, timeline))
        return Placement(stops, times, meshes, boundary_meshes(c, timeline))

    def sweep(self, contracts: Contracts, prepared: Placement, reverse: bool = False) -> Slice:
        return self._march(contracts, prepared, reverse=reverse)

    def price_with_extra_recovery(
        self, contracts: Contracts, prepared: Placement, extra: Array
    ) -> tuple[Array, Array]:
        """The price if a put got `extra` more on default, and which rows converged."""
        return self.read(contracts, self._march(contracts, prepared, extra_recovery=extra))

    def _march(
        self,
        contracts: Contracts,
        prepared: Placement,
        *,
        reverse: bool = False,
        early: bool = True,
        extra_recovery: Array | float = 0.0,
    ) -> Slice:
        """Today's values on each grid, from coarse to fine."""
        timeline = Timeline.of(contracts, prepared.stops, prepared.breaks)

        def on(refinement: Array) -> Slice:
            grid = self._grid(refinement)._replace(early=early, extra_recovery=extra_recovery)
            return march(contracts, timeline, prepared.meshes, grid, reverse=reverse)[0]

        if early:
            return lax.map(on, np.array(_REFINEMENTS))
        # The coarsest grid serves only the check, which a European price beside another goes without.
        return jax.tree.map(lambda x: jnp.concatenate([x[:1], x]), lax.map(on, np.array(_REFINEMENTS[1:])))

    def read(self, contracts: Contracts, swept: Slice) -> tuple[Array, Array]:
        grids = swept, np.array(_REFINEMENTS)
        return self._checked(contracts, lax.map(lambda at: _read(contracts, at[0], self._grid(at[1])), grids))

    def european(self, contracts: Contracts, prepared: Placement) -> tuple[Array, Array]:
        c = contracts.replace(exercise=jnp.full_like(contracts.exercise, EUROPEAN))
        value, _ = self.read(c, self._march(c, prepared, early=False))
        return value, jnp.ones_like(value, bool)

    def solve(self, contracts: Contracts, prepared: Placement) -> Solution:
        c, timeline = contracts, Timeline.of(contracts, prepared.stops, prepared.breaks)
        european = c.replace(exercise=jnp.full_like(c.exercise, EUROPEAN))

        def on(_: Any, run: _Pass) -> tuple[Slice, _Reading]:
            own = c.replace(exercise=jnp.where(run.european, european.exercise, c.exercise))
            grid = self._grid(run.refinement)
            state, _ = march(own, timeline, jnp.where(run.wide, prepared.wide_meshes, prepared.meshes), grid)
            return state, _read(own, state, grid)

        shapes = jax.eval_shape(lambda run: on(None, run)[0], _Pass(refinement=1, european=False, wide=False))
        passes: Any = lax.scan(on, jax.tree.map(jnp.zeros_like, shapes), _PASSES)
        state, found = passes
        priced = ~(_PASSES.european | _PASSES.wide)
        price, converged = self._checked(c, _Reading(*(x[priced] for x in found)))
        plain, _ = self._extrapolated(european, found.held[_PASSES.european], found.stopped[_PASSES.european])
        critical = self._critical_spot(c, state)
        return Solution(price, jnp.minimum(plain, price), critical, converged, is_sharp(critical, c))

    def _critical_spot(self, c: Contracts, finest: Slice) -> Array:
        at_start = GridPeriod.between(c, 0 * c.maturity, 1e-9 * c.maturity)
        lower, upper = exercise_ends(
            c, at_start, finest, self._grid(jnp.array(self.refinements[-1])), c.maturity == 0
        )
        return jnp.where(c.sign > 0, lower, upper)

    @property
    def _weights(self) -> list[float]:
        return [1 / ((b / a) ** ORDERS[self.scheme] - 1) for a, b in itertools.pairwise(self.refinements)]

    def _limits(self, held: Array) -> tuple[Array, Array]:
        """Richardson's, from the two coarser grids and from the two finer."""
        (coarse, middle, fine), (first, second) = held, self._weights
        return middle + first * (middle - coarse), fine + second * (fine - middle)

    def _checked(self, c: Contracts, found: _Reading) -> tuple[Array, Array]:
        """The price, with further checks where the method chooses the grid and so answers for it."""
        coarse, middle, fine = found.held
        # Errors that at best halve, as where much of the law is near zero, outlast the extrapolation.
        slow = (abs(middle - coarse) < 2.5 * abs(fine - middle)) & (self._adaptive or not c.model.lognormal)
        doubt = jnp.where(slow, abs(fine - middle), 0.0)
        if self._adaptive:
            doubt = jnp.maximum(doubt, self._erratic(c, found))
        return self._extrapolated(c, found.held, found.stopped, doubt)

    def _erratic(self, c: Contracts, found: _Reading) -> Array:
        """The error that is each grid's own, from where the boundary and the strike fall among its nodes.

        Over a life that earns much, the boundary stays near one node. The error can then exceed the
        correction, and cancel in the extrapolations, though seldom at several nodes.
        """
        earned = jnp.maximum(*(integrated(x, c.now, c.maturity) for x in (c.rate, c.dividend_yield)))
        correction = abs(found.held[2] - found.held[1])
        apart = abs(jnp.subtract(*self._limits(found.nearby))).max(axis=0)
        settled = jnp.minimum((earned / _SETTLED) ** 3, 2.0)
        error = self._weights[1] * jnp.maximum(settled * correction, jnp.minimum(3 * settled, 1.0) * apart)
        if self.fineness > 1 or c.model.lognormal or c.model.signed:
            return error
        return jnp.where(variance_today(c) * c.maturity > _WILD, jnp.inf, error)

    def _extrapolated(
        self, c: Contracts, held: Array, stopped: Array, doubt: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """The price from the three grids, and whether two extrapolations from them agree."""
        gain, (_, middle, fine), weight = c.sign * (c.spot - c.strike), held, self._weights[1]
        rough, value = self._limits(held)
        # They can agree by chance, so the correction itself must be modest too.
        error = weight * jnp.maximum(abs(value - rough), abs(fine - middle) / 10)
        error = jnp.maximum(error, doubt)
        if not self.extrapolate:
            value, error = fine, error + abs(value - fine)
        may_stop = c.american | on_exercise_date(c, jnp.zeros_like(gain))
        value = jnp.where(stopped[-1] | (may_stop & (gain > value)), gain, value)
        value = jnp.where(c.maturity == 0, value_at_expiry(c), value)
        converged = (error <= self._tolerance * jnp.maximum(c.scale, value)) | (c.maturity == 0)
        return jnp.where(value < 0, 0.0, value), converged | (error == 0)

    def boundary(self, contracts: Contracts, prepared: Placement, times: Array) -> tuple[Array, Array, Array]:
        c, timeline = contracts, Timeline.of(contracts, times, prepared.breaks)
        meshes = boundary_meshes(*lax.stop_gradient((c, timeline)))

        def on(refinement: Array) -> Array:
            grid = self._grid(refinement, self.for_boundary)

            def observe(c: Contracts, seen: Any, period: GridPeriod, state: Slice) -> tuple[Array, Array]:
                times, ends = seen
                at_start, closing = jax.vmap(lambda at: exercise_ends(c, period, state, grid, at))(
                    np.array([False, True])
                )
                ends = jnp.where(times == period.start, at_start[:, None], ends)
                return times, jnp.where(
                    (times == c.maturity) & (period.end == c.maturity), closing[:, None], ends
                )

            return self._marched(c, timeline, meshes, grid, observe, (times, jnp.zeros((2, *times.shape))))[
                1
            ][1]

        rough, ends = lax.map(on, np.array(self.refinements[1:]))
        # A region that only one grid finds is just opening or closing, and has no width to compare.
        found = (jnp.minimum(rough, ends) > c.model.lowest) & (jnp.maximum(rough, ends) < jnp.inf)
        gap = jnp.where(found, abs(ends - rough) / (c.scale + abs(ends)), 0.0).max(axis=(0, 1))
        return ends[0], ends[1], gap <= 3 * math.sqrt(self._tolerance)


class Finer(FiniteDifference):
    """The second try, and the first for rows that another method has left."""

    fineness: ClassVar[int] = 4


class Finest(FiniteDifference):
    """The last try."""

    fineness: ClassVar[int] = 12
