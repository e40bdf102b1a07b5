"""Prices and exercise boundaries, read from the values on a mesh."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.base import never_exercised
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.march import Grid, Slice, cost_of_waiting
from jaxprice.methods.finite_difference.mesh import Mesh, cubic, take
from jaxprice.methods.finite_difference.timeline import GridPeriod, on_exercise_date


def _excess(c: Contracts, state: Slice) -> Array:
    """The value above the gain from exercise, with rounding error taken for zero."""
    excess = state.values - c.sign * (state.nodes - c.strike)
    return jnp.where(abs(excess) < 1e-14 * (abs(state.nodes) + abs(c.strike)), 0.0, excess)


def value_at_spot(c: Contracts, state: Slice, last: Array) -> tuple[Array, Array]:
    """The value of holding on, and whether the spot is in an American row's exercise region.

    Gamma jumps at the boundary, so near it only the nodes on the spot's side are used.
    """
    cell = Mesh(*state.mesh).cell(last, c.spot)
    # Exercise on the floor itself is no smooth fit, and leaves its node as good as any.
    around = cell + jnp.arange(-1, 3)[:, None]
    near = state._replace(nodes=take(state.nodes, around), values=take(state.values, around))
    before, left, right, beyond = c.american & (_excess(c, near) <= 0) & (near.nodes > c.model.floor)
    first = jnp.clip(cell - 1 + left + (left | before) - right - (right | beyond), 0, last - 3)
    nudge = lax.stop_gradient(-1e-8 * c.sign * (c.scale if c.model.signed else c.spot))
    value, nudged = cubic(state.nodes, state.values, first[None], jnp.stack([c.spot, c.spot + nudge]))
    # The excess grows away from the boundary. Where its parabola turns back, the boundary has been passed.
    rising = nudged - value - c.sign * nudge
    passed = (left & (right | (rising < 0))) | (right & (rising > 0))
    value = jnp.where(left & right, c.sign * (c.spot - c.strike), value)
    return jnp.where((c.spot <= c.model.floor) & jnp.isnan(value), state.recovery, value), passed


def around_spot(c: Contracts, state: Slice, grid: Grid) -> Array:
    """The values at the four nodes nearest the spot that all the nested grids share."""
    cell = Mesh(*state.mesh).cell(grid.last, c.spot) // grid.refinement
    numbers = jnp.clip(cell + jnp.arange(-1, 3)[:, None], 1, grid.cells - 1) * grid.refinement
    return take(lax.stop_gradient(state.values), numbers)


def exercise_ends(c: Contracts, period: GridPeriod, state: Slice, grid: Grid, expiring: Any) -> Array:
    """The lower and the upper end of the exercise region at the period's start.

    If `expiring` it is the limit at maturity instead: in the money and, if American, with a cost of waiting.
    On an ex-date, an American call's are those just before the spot drops.
    """
    nodes, time = state.nodes, jnp.where(expiring, period.end, period.start)
    hazard = period.model.hazard(c.now + time, jnp.where(nodes > 0, nodes, 1.0))
    cost = cost_of_waiting(
        c, period, nodes, 1.0, hazard, jnp.where(expiring, (c.sign < 0) * c.strike, state.recovery)
    )
    steepness = abs(period.dividend_yield) + 1e-12
    if (jumps := period.model.jumps) is not None:
        cost, steepness = cost - jumps.overshoot(nodes, c.strike), steepness + jumps.rate
    paid = GridPeriod.between(c, 0 * time, time).drop.only(c.american & (c.sign > 0))
    smooth, drop = c.american & ~paid.happens, paid.only(jnp.logical_not(expiring))
    gain = c.sign * (drop.before(nodes) - c.strike)
    limit = jnp.where(smooth, jnp.minimum(gain, cost / steepness), gain)
    excess = jnp.where(expiring, -limit, _excess(c, state) - (drop.before(nodes) - nodes))
    allowed = jnp.where(c.american, (cost > 0) | paid.happens, on_exercise_date(c, time))
    stopped = grid.inner & allowed & (gain > 0) & (excess <= 0)

    # From the outermost stopped node on each side, go on to where the excess would be zero.
    ways = jnp.array([-1, 1])[:, None]
    inside = ways * jnp.where(stopped, ways[:, None] * grid.numbers, -grid.size).max(axis=1)
    x, y = take(jnp.stack([nodes, excess]), inside + ways * jnp.arange(3)[:, None, None])
    roots = jnp.sqrt(jnp.maximum(y[1:], 1e-300))
    square = jnp.where(
        roots[1] > roots[0], roots[0] * (x[2] - x[1]) / ((roots[1] - roots[0]) * (x[1] - x[0])), 0.5
    )
    line = jnp.where(y[1] > y[0], y[1] / (y[1] - y[0]), 0.5)
    far, near = x[1] - jnp.clip(jnp.where(smooth & ~expiring, square, line), 0.0, 1.5) * (x[1] - x[0])

    outer, other = never_exercised(c), never_exercised(c.replace(sign=-c.sign))
    far, near = jnp.where(inside[0] > 1, far, outer), jnp.where(inside[1] < grid.last - 1, near, other)
    # With no node stopped, a put may still be exercised on reaching a barrier.
    at_floor = (
        jnp.where(c.american, period.rate > 0, on_exercise_date(c, time)) & (gain[0] > 0) & (c.sign < 0)
    )
    near = jnp.where(inside[1] > 0, near, jnp.where(at_floor, c.model.floor, outer))
    far = drop.before(jnp.where(inside[1] > 0, far, outer))
    # If the dividend is more than the strike, a call is exercised wherever it is in the money.
    near = jnp.where(paid.happens & (inside[1] >= grid.last - 1), c.strike, drop.before(near))
    return jnp.where(c.sign > 0, jnp.stack([near, far]), jnp.stack([far, near]))
