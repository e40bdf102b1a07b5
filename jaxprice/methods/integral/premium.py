"""The premium for a given boundary: where its points in time go, and what exercise earns at each."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.integral.boundary import Boundary, Coordinates
from jaxprice.methods.integral.scheme import Scheme
from jaxprice.methods.premium import summed_premium
from jaxprice.numerics.quadrature import root_rule
from jaxprice.xla.elementary import log
from jaxprice.xla.fusion import materialise


def premium(coordinates: Coordinates, boundary: Boundary, spot: Array, scheme: Scheme) -> tuple[Array, Array]:
    """The discounted gain from exercise, summed over the exercise region; and a gauge of the sum's error."""
    c, log_spot = coordinates.contracts, materialise(coordinates.level_of(spot))
    points = scheme.price_points
    root_elapsed, root_remaining, weights = materialise(
        lax.stop_gradient(_rule(coordinates, boundary, log_spot, points))
    )
    root_t = materialise(jnp.sqrt(c.maturity)) * root_elapsed
    levels = materialise(coordinates.level_at(boundary, root_remaining))
    tails = coordinates.tails(root_t, log_spot, levels, c.sign, scheme.digits, far=True)
    interest = c.rate * tails.probability + ((c.sign > 0) * tails.hazard if c.model.can_default else 0.0)
    dividends = c.dividend_yield * coordinates.asset(spot, tails)
    weights = c.maturity * weights
    return summed_premium(c.sign, weights * dividends, weights * c.strike * interest, points)


def _rule(
    coordinates: Coordinates, boundary: Boundary, log_spot: Array, points: int
) -> tuple[Array, Array, Array]:
    """√(t / maturity), √(1 − t / maturity) and the weights.

    A spot near the boundary starts to gain within a short time, where gamma is concentrated, so the points
    crowd there. An adaptive scheme also splits where the boundary begins and where the drift meets it.
    """
    c, dtype = coordinates.contracts, log_spot.dtype
    today = coordinates.level_at(boundary, jnp.ones_like(log_spot))
    gap = (jnp.maximum(today, log(c.model.floor + 0 * today)) if c.model.has_floor else today) - log_spot
    crowding = jnp.clip(coordinates.vol(log_spot) * jnp.sqrt(c.maturity) / abs(gap), 1.0, 3e3)
    if boundary.horizon is None:
        return root_rule(points, 1, dtype, crowding)

    def inside(time: Array, otherwise: Array | float) -> Array:
        return jnp.where((time > 0) & (time < 1), time, otherwise)

    begins = inside(1 - boundary.horizon / c.maturity, 0.6)
    meets = inside(gap / (coordinates.drift(log_spot) * c.maturity), begins / 3)
    first, second = jnp.minimum(begins, meets), jnp.maximum(begins, meets)
    crowding = jnp.maximum(crowding, coordinates.pace(log_spot) * jnp.sqrt(c.maturity)) * jnp.sqrt(first)
    panels: list[Any] = [
        (0.0, first, crowding),
        (first, second, jnp.sqrt(second / first)),
        (second, 1.0, None),
    ]
    elapsed, weights = [], []
    for start, stop, layer in panels:
        root, _, weight = root_rule(points, 1, dtype, layer)
        elapsed.append(start + (stop - start) * root * root)
        weights.append((stop - start) * weight)
    times = jnp.concatenate(elapsed)
    return jnp.sqrt(times), jnp.sqrt(jnp.maximum(1 - times, 0.0)), jnp.concatenate(weights)
