"""The grid for a model with jumps or a random variance, which must scale with the spot.

One contract is solved at a time, with the variance's nodes where other grids have their rows. It is solved in
units of its strike, so the strikes of one expiry share a solve unless a date tells them apart.
"""

import math
import operator
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.messages import Message, Setting
from jaxprice.methods.base import Method, Solution, at_least, is_sharp, never_exercised
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.march import Grid, Observer, Slice, march
from jaxprice.methods.finite_difference.method import FiniteDifference, Placement
from jaxprice.methods.finite_difference.placement import boundary_meshes, scaling_meshes, zoom_dates
from jaxprice.methods.finite_difference.reading import value_at_spot
from jaxprice.methods.finite_difference.timeline import Timeline
from jaxprice.methods.finite_difference.variance import VarianceMesh
from jaxprice.methods.fourier import Fourier
from jaxprice.numerics.alike import for_each_run
from jaxprice.option import BERMUDAN, EUROPEAN
from jaxprice.status import Rule, all_hold

_NODES, _STEPS, _VARIANCES = 160, 80, 24
_RETRIED = 3e-5
"""A retry's tolerance. Its rows are mostly beside the boundary, where the estimate is thrice the error."""
_BESIDE = 0.6
"""In standard deviations, from the exercise boundary."""
_DELTAS = 300
"""Two deltas may be this many tolerances apart."""
_TIED = 0.98
"""Beyond this correlation, the variance is almost a function of the spot."""
_WIDER = 1.25
"""The coarsest grid's variances reach so much further, so that the check sees if they end too soon."""


@dataclass(frozen=True)
class Coupled(FiniteDifference):
    """What `FiniteDifference` means for such a model."""

    before_fourier: bool = False
    """Whether it leaves out the rows that `Fourier` takes."""

    reverse_mode: ClassVar[bool] = False
    shares: ClassVar[bool] = False
    slow: ClassVar[bool] = True
    around_spot: ClassVar[bool] = False
    """Whether every row has meshes of its own, as those with cash dividends or Bermudan dates do."""
    refinements: ClassVar[tuple[int, int, int]] = 1, 2, 5
    usual: ClassVar[tuple[int, int]] = _NODES, _STEPS
    for_boundary: ClassVar[tuple[int, int]] = 3 * _NODES, _STEPS

    @property
    def _last_resort(self) -> bool:
        return self.fineness > 2

    @property
    def _variances(self) -> int:
        """How many nodes the variance has: whole vectors of them."""
        nodes = self.nodes or self.fineness * self.usual[0]
        return 8 * max(round(_VARIANCES / 8 * math.sqrt(nodes / _NODES)), 2)

    def retries(self) -> tuple[Method, ...]:
        finer = (kind for kind in (CoupledFiner, CoupledFinest) if kind.fineness > self.fineness)
        return tuple(kind(tolerance=self.tolerance or _RETRIED) for kind in finer if self._adaptive)

    def sketch(self) -> Method | None:
        return _Sketch(nodes=100, steps=25) if self._adaptive else None

    def block(self, contracts: Contracts) -> int:
        return 8 if self._last_resort else 512

    def check(self, contracts: Contracts) -> None:
        name = type(contracts.model).__name__
        if not contracts.model.scales:
            raise ValueError(f"no method can price {name}: with jumps or a second factor, a model must scale")
        if contracts.model.events is not None:
            raise ValueError(f"no method can price {name} with events, as well as jumps or a second factor")
        if self.scheme != "damped":
            raise ValueError(Message(Setting("scheme", self.scheme), f" cannot price {name}: leave it out"))

    def rules(self, contracts: Contracts) -> list[Rule]:
        rules = [
            Rule(contracts.maturity < np.inf, "maturity is infinite, which needs one factor and no jumps")
        ]
        process = contracts.model.variance_process
        if process is not None and self._adaptive and not self._last_resort:
            # Prices then have a crease in the variance, which the check would not see.
            often_nil = process.vol**2 > 4 * process.speed * process.level
            rules.append(Rule(~(often_nil & (abs(process.correlation) > _TIED)), ""))
        return [*rules, Rule(~all_hold(Fourier().rules(contracts)), "")] if self.before_fourier else rules

    def effort(self, contracts: Contracts) -> Any:
        """Rows that can share a solve come together."""
        c = contracts
        numbers = c.sign, c.exercise, c.rate, c.dividend_yield, *vars(c.model).values()
        return c.maturity + sum(1e-6 / math.pi**k * x for k, x in enumerate(numbers) if hasattr(x, "shape"))

    def prepare(self, contracts: Contracts) -> Placement:
        c = _in_strikes(contracts)[0]
        none = jnp.zeros((0, *c.spot.shape))
        timeline = Timeline.of(c, stops := zoom_dates(c) if self._last_resort else none, none)
        apart = c.goes_ex | (c.exercise == BERMUDAN) | (c.strike == 0) | self.around_spot
        meshes = _only(all_hold([*c.rules(), *self.rules(c)]), scaling_meshes(c, timeline, ~apart))
        return Placement(stops, none, meshes, boundary_meshes(c, timeline))

    def sweep(self, contracts: Contracts, prepared: Placement, reverse: bool = False) -> Any:
        """The finest grid has no derivative in the parameters: `read` takes that from the other two."""
        c = _in_strikes(contracts)[0]
        fine = self._today(lax.stop_gradient(c), prepared, self._grid(jnp.array(self.refinements[-1])))
        rough = lax.map(lambda k: self._today(c, prepared, self._grid(k)._replace(room=2)), np.array([1, 2]))
        return *(jax.tree.map(operator.itemgetter(k), rough) for k in range(2)), fine

    def _on_each_grid(self, contracts: Contracts, swept: Any) -> tuple[Array, Array]:
        """The value of holding on, and whether the spot is in the exercise region."""
        lasts = (self._grid(jnp.array(k)).last for k in self.refinements)
        held, stopped = zip(*map(_value_at_spot, [contracts] * 3, swept, lasts), strict=True)
        return jnp.stack(held), jnp.stack(stopped)

    def read(self, contracts: Contracts, swept: Any) -> tuple[Array, Array]:
        c, unit = _in_strikes(contracts)
        held, stopped = self._on_each_grid(c, swept)
        still, fixed = lax.stop_gradient((c, swept))

        def at(spot: Array) -> tuple[Array, Array]:
            return self._on_each_grid(still.replace(spot=spot), fixed)

        # This is zero but for its derivatives in the parameters, which the finest grid is given.
        moved, weight = held - self._on_each_grid(c, fixed)[0], self._weights[1]
        foreseen = (self._limits(moved)[0] + weight * moved[1]) / (1 + weight)
        # Beside the exercise boundary, the coarsest grid would only add noise to them.
        beside = at(still.spot * jnp.exp(_BESIDE * c.sign * jnp.sqrt(still.total_variance)))[1][-1]
        held += np.array([0, 0, 1])[:, None] * jnp.where(beside, moved[1], foreseen)
        value, converged = self._extrapolated(c, held, stopped)
        if self._adaptive and self.fineness == 1:  # There prices can also agree where deltas do not.
            _, slopes, _ = jax.jvp(at, (still.spot,), (jnp.ones_like(still.spot),), has_aux=True)
            alike = abs(jnp.subtract(*self._limits(slopes))) < _DELTAS * self._tolerance
            converged &= alike | stopped.all(axis=0) | (c.maturity == 0)
        # Where exercise is worth less than the grid's error, the price could fall below the European.
        european, known = _by_fourier(lax.stop_gradient(c))
        least = jnp.where(known & (c.exercise != EUROPEAN), european, 0.0)
        return unit * at_least(value, least), converged & (least - value <= self._tolerance * c.strike)

    def european(self, contracts: Contracts, prepared: Placement) -> tuple[Array, Array]:
        c = contracts.replace(exercise=jnp.full_like(contracts.exercise, EUROPEAN))
        value, known = _by_fourier(c)
        on_grid, _ = self.price(c, prepared._replace(meshes=_only(~known, prepared.meshes)))
        return jnp.where(known, value, on_grid), jnp.ones_like(known)

    def solve(self, contracts: Contracts, prepared: Placement) -> Solution:
        (c, unit), swept = _in_strikes(contracts), self.sweep(contracts, prepared)
        price, converged = self.read(contracts, swept)
        european, _ = self.european_beside(price, contracts, prepared)
        critical = self._critical_spot(c, swept[-1])
        # The mesh may end before the boundary, or be coarse there.
        near = abs(jnp.log(critical / c.strike)) ** 2 < 25 * c.total_variance
        located = near & is_sharp(critical, c) & ~c.goes_ex
        located |= ~c.american & (critical == never_exercised(c))
        return Solution(price, european, unit * critical, converged, located)

    def boundary(self, contracts: Contracts, prepared: Placement, times: Array) -> tuple[Array, Array, Array]:
        c, unit = _in_strikes(contracts)
        lower, upper, converged = super().boundary(c, prepared, times)
        return unit * lower, unit * upper, converged

    def _today(self, c: Contracts, prepared: Placement, grid: Grid) -> Slice:
        return self._marched(c, Timeline.of(c, prepared.stops, prepared.breaks), prepared.meshes, grid)[0]

    def _marched(
        self,
        c: Contracts,
        timeline: Timeline,
        meshes: Array,
        grid: Grid,
        observe: Observer | None = None,
        seen: Any = None,
    ) -> tuple[Slice, Any]:
        """Rows whose meshes are NaN are left out."""

        def alone(column: Any) -> tuple[Slice, Any]:
            c, timeline, meshes, seen = column
            process, widening = c.model.variance_process, jnp.where(grid.refinement == 1, _WIDER, 1.0)
            variance = process and VarianceMesh.of(process, c.maturity, self._variances, widening)
            loose = process is None or abs(process.correlation) <= _TIED
            own = grid._replace(variance=variance, eager=loose & (not self._last_resort))
            return march(c, timeline, meshes, own, observe, seen)

        # No solve reads the spot, so it must not tell rows apart.
        inputs = c.replace(spot=c.strike), timeline, meshes, seen
        return for_each_run(alone, inputs, ~jnp.isnan(meshes[0, 0]))


class CoupledFiner(Coupled):
    """Half as fine again."""

    fineness: ClassVar[int] = 2
    usual: ClassVar[tuple[int, int]] = 3 * _NODES // 4, 3 * _STEPS // 4


class CoupledFinest(Coupled):
    """The last resort, whose steps are surely stable."""

    fineness: ClassVar[int] = 3
    around_spot: ClassVar[bool] = True
    usual: ClassVar[tuple[int, int]] = _NODES, 2 * _STEPS
    for_boundary: ClassVar[tuple[int, int]] = 2 * _NODES, _STEPS


class _Sketch(Coupled):
    """The two coarser grids alone, with no check."""

    around_spot: ClassVar[bool] = True

    @property
    def _variances(self) -> int:
        return 16

    def price(self, contracts: Contracts, prepared: Placement) -> tuple[Array, Array]:
        c, unit = _in_strikes(contracts)

        def on(refinement: Array) -> tuple[Array, Array]:
            grid = self._grid(refinement)._replace(room=2)
            return value_at_spot(c, self._today(c, prepared, grid), grid.last)

        (coarse, middle), stopped = lax.map(on, np.array([1, 2]))
        value = jnp.where(stopped[1], c.payoff, middle + self._weights[0] * (middle - coarse))
        return unit * value, jnp.isfinite(value)


_value_at_spot = jax.jit(value_at_spot)
"""It is traced once for each size of grid, however often a price is read."""


def _in_strikes(c: Contracts) -> tuple[Contracts, Array]:
    """The contracts in units of their strikes, unless they have cash dividends; and those units."""
    scaled = (c.strike > 0) & ~c.goes_ex
    unit = jnp.where(scaled, c.strike, 1.0)
    return c.replace(spot=c.spot / unit, strike=jnp.where(scaled, 1.0, c.strike)), unit


def _only(wanted: Array, meshes: Array) -> Array:
    return jnp.where(wanted, meshes, jnp.nan)


def _by_fourier(c: Contracts) -> tuple[Array, Array]:
    """The European price, and the rows in which it is known."""
    method = Fourier()
    value, converged = method.price(c, method.prepare(lax.stop_gradient(c)))
    return value, converged & all_hold(method.rules(c.replace(exercise=jnp.full_like(c.sign, EUROPEAN))))
