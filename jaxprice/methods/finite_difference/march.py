"""From maturity back to now: the events between periods, and the time steps within them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.mesh import Mesh, cubic, mesh_of
from jaxprice.methods.finite_difference.step import Stencil, brennan_schwartz, cost_of_waiting, operator
from jaxprice.methods.finite_difference.timeline import Period, Timeline, on_exercise_date
from jaxprice.numerics.tridiagonal import neighbour

_NEVER = -1e200
"""The gain from an exercise that is not allowed."""


class Grid(NamedTuple):
    """One of the nested grids. It has `refinement` times the cells and the steps of the coarsest."""

    scheme: str
    size: int
    """The cells of the finest grid. Arrays have room for these, so that one program serves every grid."""
    cells: int
    steps: int
    refinement: Array

    @property
    def last(self) -> Array:
        return self.cells * self.refinement


class Slice(NamedTuple):
    """The option's value at the start of a period, before any Bermudan exercise on that date."""

    nodes: Array
    values: Array
    recovery: Array
    """The value at the model's floor, which is also the value after default."""
    mesh: Mesh
    scale: Array
    """The ratio of `nodes` to those of `mesh`."""

    def cell(self, c: Contracts, grid: Grid, spot: Array) -> Array:
        return lax.stop_gradient(self.mesh).place(c.sign, grid.last, lax.stop_gradient(spot / self.scale))


def march(
    c: Contracts,
    timeline: Timeline,
    meshes: Mesh,
    grid: Grid,
    observe: Callable[[Any, Period, Slice], Any] = lambda seen, period, state: seen,
    seen: Any = None,
) -> tuple[Slice, Any]:
    """Today's values, and what `observe` has made of those at the start of each period."""
    count = timeline.count

    def cross(done: Array, carried: tuple[Slice, Any]) -> tuple[Slice, Any]:
        later, seen = carried
        index = jnp.maximum(count - 1 - done, 0)
        period, mesh = timeline.period(c, index), mesh_of(c, meshes, index)
        steps = jnp.where(done < count, _steps(c, period, grid), 0)
        state = _diffuse(c, period, _before_events(c, period, mesh, later, grid), grid, steps)
        fresh = state, observe(seen, period, state)
        return jax.tree.map(lambda new, old: jnp.where(done < count, new, old), fresh, carried)

    mesh, zero = mesh_of(c, meshes, count - 1), jnp.zeros_like(c.strike)
    nodes = jnp.arange(grid.size + 1.0)[:, None] + zero
    return lax.fori_loop(0, count.max(), cross, (Slice(nodes, 0 * nodes, zero, mesh, 1 + zero), seen))


def _steps(c: Contracts, period: Period, grid: Grid) -> Array:
    """Steps are even in the root of time, so a period gets them in proportion to the root of its length."""
    share = jnp.sqrt(jnp.fmax(period.length / c.maturity, 0.1 * period.length / period.end))
    share = jnp.where((share > 0) & (share <= 1), share, 0.0)
    return jnp.ceil(grid.steps * share).astype(int) * grid.refinement


def _positive_part(x: Array, smooth: Array) -> Array:
    """max(x, 0). Next to a kink it is the average under the node's hat function, wherever the kink falls."""
    result = jnp.where(x > 0, x, 0.0)
    for above in (False, True):
        other = neighbour(x, above)
        kink = smooth & ((x > 0) != (other > 0))
        result += jnp.where(kink, abs(other) ** 3 / (6 * jnp.where(kink, x - other, 1.0) ** 2), 0.0)
    return result


def _before_events(c: Contracts, period: Period, mesh: Mesh, later: Slice, grid: Grid) -> Slice:
    """The values at a period's end. There the spot drops first, and a Bermudan is exercised after that."""
    nodes, floor = mesh.nodes(c.sign, grid.last, grid.size), c.model.floor
    number = jnp.arange(grid.size + 1)[:, None]
    smooth = (number > 0) & (number < grid.last) & mesh.diffuses & (grid.scheme == "damped")
    after = nodes
    if c.dividends is not None:
        after = floor + _positive_part(nodes - period.cash - floor, smooth & (period.cash > 0))
    values = cubic(
        later.nodes, later.values, jnp.clip(later.cell(c, grid, after) - 1, 0, grid.last - 3), after
    )
    exercise = on_exercise_date(c, period.end)
    values += jnp.where(exercise, _positive_part(c.sign * (after - c.strike) - values, smooth), 0.0)
    if c.dividends is not None:
        early = c.american & (period.cash > 0)
        values += jnp.where(early, _positive_part(c.sign * (nodes - c.strike) - values, smooth), 0.0)
    at_floor = c.sign * (floor - c.strike)
    recovery = jnp.where(exercise & (at_floor > later.recovery), at_floor, later.recovery)
    return Slice(nodes, values, recovery, mesh, jnp.ones_like(recovery))


def _diffuse(c: Contracts, period: Period, state: Slice, grid: Grid, steps: Array) -> Slice:
    stencil, growth = Stencil.on(state.nodes, grid.last), state.mesh.growth
    at_floor = jnp.where(c.american, c.sign * (c.model.floor - c.strike), _NEVER)
    earned = jnp.where(c.sign > 0, period.dividend_yield, period.rate)
    forgone = jnp.where(c.sign > 0, period.rate, period.dividend_yield)
    detached = c.american & (earned < 0) & (forgone < earned)
    # At its highest node a call is as good as the asset, so there it is discounted as the asset is.
    like_asset = (jnp.arange(grid.size + 1)[:, None] == 0) & (c.sign > 0)

    def elapsed(i: Array) -> Array:
        return (jnp.clip(i, 0, steps) / jnp.maximum(steps, 1).astype(float)) ** 2

    def advance(i: Array, carried: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, older, recovery = carried
        share, previous = elapsed(i + 1) - elapsed(i), elapsed(i) - elapsed(i - 1)
        step, time = period.length * share, period.end - period.length * elapsed(i + 1)
        # Discounting is exact, and the scheme only sees the rest of the equation.
        discount = jnp.exp(-period.rate * step)
        discounts = jnp.where(like_asset, jnp.exp(-(period.dividend_yield + growth) * step), discount)
        values, older, held = values * discounts, older * discounts, recovery * discount
        recovery = jnp.where(at_floor > held, at_floor, held)
        spot = state.nodes * jnp.exp(growth * (time - period.end))
        gain = jnp.where(c.american, c.sign * (spot - c.strike), _NEVER)
        centred = grid.scheme == "crank-nicolson"
        flow = operator(c, period, stencil, growth, time + step / 2 if centred else time)
        right, cost = values, None
        if centred:
            step /= 2
            inflow = flow.behind * (neighbour(values, False) - values) + flow.hazard * (held - values)
            right += step * (inflow + flow.ahead * (neighbour(values, True) - values))
        elif grid.scheme == "damped":
            # BDF2 for unequal steps. With a ratio of zero, as at the start, it is the implicit scheme.
            ratio = share / jnp.where(previous > 0, previous, jnp.inf)
            right += ratio**2 / (1 + 2 * ratio) * (values - older)
            step *= (1 + ratio) / (1 + 2 * ratio)
            cost = cost_of_waiting(c, period, spot, flow.hazard, recovery)
        right += step * flow.hazard * recovery
        return brennan_schwartz(flow, step, right, gain, cost, grid.last, detached), values, recovery

    values, _, recovery = lax.fori_loop(0, steps.max(), advance, (state.values, state.values, state.recovery))
    scale = jnp.exp(-growth * period.length)
    return Slice(state.nodes * scale, values, recovery, state.mesh, scale)
