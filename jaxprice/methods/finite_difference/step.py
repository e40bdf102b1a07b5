"""One step back in time of the pricing equation, with early exercise:

    ∂V/∂t + ½ variance V'' + (r − q + hazard) S V' − (r + hazard) V + hazard R = 0,

where R is what the option is worth after default.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.timeline import Period
from jaxprice.numerics.tridiagonal import eliminate, floored_recurrence, neighbour


class Stencil(NamedTuple):
    """Three-point differences in S itself, which are exact for the straight lines that prices tend to."""

    nodes: Array
    inner: Array
    """Not the two ends, which only discount."""
    behind: Array
    ahead: Array
    """The signed distances to the previous and the next node."""
    per_behind: Array
    per_ahead: Array

    @classmethod
    def on(cls, nodes: Array, last: Array) -> "Stencil":
        number = jnp.arange(len(nodes))[:, None]
        inner = (number > 0) & (number < last)
        behind = jnp.where(inner, nodes - neighbour(nodes, False), 1.0)
        ahead = jnp.where(inner, neighbour(nodes, True) - nodes, 1.0)
        return cls(
            nodes,
            inner,
            behind,
            ahead,
            inner / (behind * (behind + ahead)),
            inner / (ahead * (behind + ahead)),
        )


class Operator(NamedTuple):
    """The rates at which value flows to a node from each neighbour, and from the state of default."""

    behind: Array
    ahead: Array
    hazard: Array


def operator(c: Contracts, period: Period, stencil: Stencil, growth: Array, time: Array) -> Operator:
    """The equation at `time`, less its discounting, on nodes that grow at the rate `growth`."""
    scale = jnp.exp(growth * (time - period.end))
    spot = jnp.where(stencil.inner, stencil.nodes, stencil.nodes[1]) * scale
    hazard = jnp.where(stencil.inner, period.model.hazard(c.now + time, spot), 0.0)
    drift = (period.carry - growth + hazard) * stencil.nodes
    variance = period.model.variance(c.now + time, spot, period.carry) * scale**-2
    # Where the drift would outrun diffusion across a cell, just enough is added to keep the scheme monotone.
    least = jnp.where(drift * stencil.ahead > 0, drift * stencil.ahead, -drift * stencil.behind)
    variance = jnp.where(variance < least, least, variance)
    behind = (variance - drift * stencil.ahead) * stencil.per_behind
    return Operator(behind, (variance + drift * stencil.behind) * stencil.per_ahead, hazard)


def cost_of_waiting(c: Contracts, period: Period, spot: Array, hazard: Array, recovery: Array) -> Array:
    """What a holder loses per unit time by not exercising. Exercise can only pay where it is positive."""
    return c.sign * (period.dividend_yield * spot - (period.rate + hazard) * c.strike) - hazard * recovery


def brennan_schwartz(
    flow: Operator, step: Array, right: Array, gain: Array, cost: Array | None, last: Array, detached: Array
) -> Array:
    """Solve (1 − `step` `flow`) V = `right` where V > `gain`, and set V = `gain` elsewhere (Salopek, 4.2).

    Elimination towards node 0 and substitution back is exact if the exercise region reaches that node. If it
    may be `detached`, a sweep each way is exact on one side of it and too low on the other.
    """
    behind, ahead = step * flow.behind, step * flow.ahead
    diagonal = 1 + behind + ahead + step * flow.hazard

    def sweep(down: bool) -> Array:
        first, second = (ahead, behind) if down else (behind, ahead)
        alpha, beta = eliminate(down, last, first, diagonal, second, right)
        obstacle = gain
        if cost is not None:
            excess = alpha + beta * neighbour(gain, not down) - gain
            obstacle = gain + _pasting(excess, beta, step * cost, second)
        return floored_recurrence(not down, last, alpha, beta, obstacle)

    values = sweep(True)
    return lax.cond(
        detached.any(), lambda: jnp.where(detached, jnp.maximum(values, sweep(False)), values), lambda: values
    )


def _pasting(excess: Array, beta: Array, cost: Array, coupling: Array) -> Array:
    """The value above the payoff at the first node past a boundary that falls between two nodes.

    At θ cells from the boundary that value is g θ², where g = `cost` / (2 `coupling`) by the pricing equation.
    Elimination gives it as `excess` + β times the value one node back, so g θ² = excess + β g (1 − θ)².
    Plain projection rounds the boundary to a node, which leaves noise that extrapolation would magnify.
    """
    fade = jnp.minimum(beta * beta * 100.0, 1.0)
    g = fade * cost / (2 * coupling)
    u = excess + beta * g
    between = (u > 0) & (excess < g) & (g > 0)
    root = jnp.sqrt(jnp.where(between, beta * beta + (1 - beta) * u / g, 1.0))
    return jnp.where(between, u * u / (g * (beta + root) ** 2), 0.0)
