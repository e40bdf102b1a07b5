"""Prices and exercise boundaries, read from the values on a mesh."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.march import Grid, Slice, march
from jaxprice.methods.finite_difference.mesh import boundary_meshes, cubic
from jaxprice.methods.finite_difference.step import cost_of_waiting
from jaxprice.methods.finite_difference.timeline import Period, Timeline, on_exercise_date, pick


def _excess(c: Contracts, state: Slice) -> Array:
    """The value above the gain from exercise, with rounding error taken for zero."""
    excess = state.values - c.sign * (state.nodes - c.strike)
    return jnp.where(abs(excess) < 1e-14 * (state.nodes + c.strike), 0.0, excess)


def value_at_spot(c: Contracts, state: Slice, grid: Grid) -> tuple[Array, Array]:
    """The value of holding on, and whether the spot is in an American row's exercise region.

    Gamma jumps at the boundary, so near it only the nodes on the spot's side are used.
    """
    cell = state.cell(c, grid, c.spot)
    stopped = c.american & (_excess(c, state) <= 0)
    before, left, right, beyond = (pick(stopped, jnp.clip(cell + i, 0, grid.last)) for i in range(-1, 3))
    # Exercise at the floor itself is not a smooth fit, and its node is as good as any.
    end = jnp.where(c.sign > 0, grid.last, 0)
    first = cell - 1 + (left & (cell != end)) + ((left & (cell != end)) | (before & (cell - 1 != end)))
    first = jnp.clip(first - right - (right | beyond), 0, grid.last - 3)[None]

    def held(spot: Array) -> Array:
        return cubic(state.nodes, state.values, first, spot[None])[0]

    value, delta = jax.jvp(held, (c.spot,), (jnp.ones_like(c.spot),))
    # The excess grows away from the boundary. Where its continuation turns back, the boundary has been passed.
    rising = 1 - c.sign * delta
    passed = (left & (cell != end) & (rising < 0)) | (right & (rising > 0))
    absorbed = (c.spot <= c.model.floor) & jnp.isnan(value)
    return jnp.where(absorbed, state.recovery, value), (left & right) | passed


def exercise_ends(c: Contracts, grid: Grid, times: Array) -> Array:
    """The lower and the upper end of the exercise region at `times`: shape (2, times, rows)."""
    timeline = Timeline.of(c, times)
    still = lax.stop_gradient((c, timeline))

    def observe(ends: Array, period: Period, state: Slice) -> Array:
        cost = _cost(c, period, period.start, state)
        excess = _excess(c, state)
        allowed = jnp.where(c.american, cost > 0, on_exercise_date(c, period.start))
        found = _ends(c, grid, state.nodes, excess, allowed & (excess <= 0), c.american)
        # At maturity the region is its limit: in the money, and for an American with a cost of waiting.
        gain, cost = c.sign * (state.nodes - c.strike), _cost(c, period, period.end, state)
        margin = -jnp.where(c.american, jnp.minimum(gain, cost / _scale(period)), gain)
        final = _ends(c, grid, state.nodes, margin, margin < 0, False)
        ends = jnp.where(times == period.start, found[:, None], ends)
        return jnp.where((times == c.maturity) & (period.end == c.maturity), final[:, None], ends)

    return march(c, timeline, boundary_meshes(*still), grid, observe, jnp.zeros((2, *times.shape)))[1]


def _scale(period: Period) -> Array:
    return jnp.maximum(abs(period.dividend_yield), 1e-12)


def _cost(c: Contracts, period: Period, time: Array, state: Slice) -> Array:
    hazard = period.model.hazard(c.now + time, jnp.where(state.nodes > 0, state.nodes, 1.0))
    return cost_of_waiting(c, period, state.nodes, hazard, jnp.where(c.sign > 0, 0.0, state.recovery))


def _ends(
    c: Contracts, grid: Grid, nodes: Array, excess: Array, stopped: Array, pasted: Array | bool
) -> Array:
    """Where `excess` reaches zero on each side of the `stopped` nodes: as a square if `pasted`, else a line."""
    number = jnp.arange(len(nodes))[:, None]
    stopped &= (number > 0) & (number < grid.last) & (c.sign * (nodes - c.strike) > 0)

    def edge(inside: Array, way: int) -> Array:
        x, y = (
            [pick(z, jnp.clip(inside + way * i, 0, grid.last)) for i in range(3)] for z in (nodes, excess)
        )
        near, far = (jnp.sqrt(jnp.maximum(z, 1e-300)) for z in y[1:])
        square = jnp.where(far > near, near / (far - near) * (x[2] - x[1]) / (x[1] - x[0]), 0.5)
        line = jnp.where(y[1] > y[0], y[1] / (y[1] - y[0]), 0.5)
        return x[1] - jnp.clip(jnp.where(pasted, square, line), 0.0, 1.5) * (x[1] - x[0])

    first, final = (
        jnp.where(stopped, number, grid.last).min(axis=0),
        jnp.where(stopped, number, 0).max(axis=0),
    )
    outer = jnp.where(c.sign > 0, jnp.inf, 0.0)
    far = jnp.where(first > 1, edge(first, -1), outer)
    near = jnp.where(final < grid.last - 1, edge(final, 1), jnp.where(c.sign > 0, 0.0, jnp.inf))
    return jnp.where(final > 0, jnp.where(c.sign > 0, jnp.stack([near, far]), jnp.stack([far, near])), outer)
