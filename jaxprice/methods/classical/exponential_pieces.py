"""The premium of a Black-Scholes put in closed form, for a boundary whose logarithm is linear in pieces."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.methods.classical.put import Put
from jaxprice.numerics.normal import normal_cdf, normal_density, scaled_normal_cdf
from jaxprice.xla.elementary import exp

_DIGITS = 13


class Pieces(NamedTuple):
    """On the first axis: from time `start` to `end` the log boundary is `level` + `slope` × (t − `start`)."""

    start: Array
    end: Array
    level: Array
    slope: Array


def shortfall(put: Put, x: Array, pieces: Pieces, above: Array | bool = True) -> tuple[Array, Array]:
    """N and D of `value_matching`, stacked, and their derivatives in x (Ju 1998).

    The last piece ends at `put.maturity`, and an empty piece adds nothing. `above` says on which side of
    today's boundary x lies.
    """
    rates, drifts = (
        jnp.stack([jnp.broadcast_to(field, x.shape) for field in pair])
        for pair in ((put.rate, put.dividend_yield), (put.drift, put.drift + put.vol**2))
    )
    start, end, level, slope = (field[:, None] for field in pieces)
    z1 = (drifts - slope) / put.vol
    z2 = (x - level + slope * start) / put.vol
    z3 = jnp.sqrt(z1**2 + 2 * rates)
    # Each term takes the tail that is small where its factor is large.
    side = jnp.where(start > 0, jnp.where(z2 < 0, -1.0, 1.0), jnp.where(above, 1.0, -1.0))

    times = jnp.stack([start, end])
    root = jnp.sqrt(jnp.where(times > 0, times, 1.0))

    def change(values: Array, at_zero: Array | float) -> Array:
        values = jnp.where(times > 0, values, at_zero)
        return jnp.where(end > start, values[1] - values[0], 0.0)

    rising, falling = (
        -s
        * side
        * change(scaled_normal_cdf(-side * (s * z3 * root + z2 / root), z2 * (s * z3 - z1), _DIGITS), 0.0)
        for s in (1, -1)
    )
    # ∫ ν exp(−νt) Φ(z₁√t + z₂/√t) dt over each piece, and its derivative in z₂.
    integral = 0.5 * ((z1 / z3 + 1) * rising + (z1 / z3 - 1) * falling)
    integral -= change(exp(-rates * times) * normal_cdf(z1 * root + z2 / root, _DIGITS), (1 + side) / 2)
    derivative = rates / z3 * (rising + falling)

    distances, discounts = jnp.stack(put.distances(x, put.maturity)), jnp.exp(-rates * put.maturity)
    return (
        discounts * normal_cdf(distances) + integral.sum(axis=0),
        discounts * normal_density(distances) / put.deviation + derivative.sum(axis=0) / put.vol,
    )


def value_with(put: Put, x: Array, pieces: Pieces, above: Array | bool = True) -> Array:
    """The European value plus the premium that this boundary implies (Carr, Jarrow and Myneni, 1.11)."""
    n, d = shortfall(put, x, pieces, above)[0]
    return 1 - n - jnp.exp(x) * (1 - d)
