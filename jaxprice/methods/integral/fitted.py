"""A first boundary that was fitted to solved ones, and is mostly good enough for one step of Newton's method.

In units of the standard deviation, a boundary depends on three numbers under Black-Scholes, four under CEV
and six under JDCEV. `experiments.constants networks` fits a network to each. Every row is still checked by
its own residual, so a poor fit costs only time.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.methods.integral.boundary import Coordinates
from jaxprice.models.black_scholes import BlackScholes, LognormalLaw
from jaxprice.models.cev import CEV
from jaxprice.models.jdcev import JDCEV
from jaxprice.numerics import chebyshev, network
from jaxprice.numerics.elementary import exprel
from jaxprice.numerics.network import squashed
from jaxprice.xla.elementary import log, quick_exp
from jaxprice.xla.fusion import materialise

NETWORKS = {BlackScholes: "boundary_black_scholes", CEV: "boundary_cev", JDCEV: "boundary_jdcev"}
NODES = 8
"""A network gives ln(depth / deviation) at this many of the boundary's nodes."""


def network_for(coordinates: Coordinates) -> str | None:
    """A user's own model has one too, if its law is the lognormal."""
    model = coordinates.contracts.model
    lognormal = type(coordinates.law) is LognormalLaw and model.elasticity is None and not model.can_default
    author = next(kind for kind in type(model).__mro__ if "law" in vars(kind))
    return NETWORKS.get(BlackScholes if lognormal else author)


def fitted_depth(coordinates: Coordinates, nodes: int) -> Array:
    """At each of so many nodes."""
    c = coordinates.contracts
    times = chebyshev.lobatto_nodes(nodes)[:, None].astype(c.strike.dtype)
    shape = network.evaluate(_layers(network_for(coordinates), nodes), features(coordinates))
    return coordinates.deviation * times * quick_exp(shape)


def features(coordinates: Coordinates) -> Array:
    """Numbers of about unit size, in which the boundary is smooth. A call is its mirrored put."""
    c = coordinates.contracts
    deviation, hazard = coordinates.deviation, coordinates.hazard(coordinates.start)
    earned, forgone = c.maturity * c.earned, c.maturity * (c.forgone + (c.sign > 0) * hazard)
    # How far B₀ is from the strike or, if it is there, how far the gain from exercise is from vanishing.
    offset, gain = abs(coordinates.start - coordinates.log_strike), jnp.maximum(earned - forgone, 0.0)
    more = []
    if coordinates.power is not None:
        rise = -c.sign * c.model.elasticity  # Of the volatility, into the money.
        offset *= exprel(rise * offset)
        more += [squashed(rise * deviation), squashed(coordinates.power * deviation)]
    if c.model.can_default:
        base, slope = c.maturity * c.model.hazard_base, c.maturity * (hazard - c.model.hazard_base)
        more += [c.sign, squashed(base / deviation), squashed(slope / deviation), squashed(rise)]
        more += [squashed(c.model.hazard_slope), squashed(c.maturity * hazard / (abs(earned) + 1e-9))]
    spared = jnp.clip(forgone, 0.0, earned) * deviation + 1e-12
    # A normal tail is as small as the gain at about this many deviations.
    reach = jnp.sqrt(log(3 + deviation / (gain + spared)))
    return jnp.stack(
        materialise(
            [
                squashed((earned - forgone) / deviation),
                squashed(deviation),
                squashed(jnp.sqrt(jnp.maximum(abs(earned), abs(forgone)))),
                reach / 2,
                squashed(offset / deviation),
                squashed(8 * offset / deviation),
                gain / (gain + 0.3 * spared),
                abs(earned) / (abs(earned) + abs(forgone)),
                *more,
            ]
        )
    )


@functools.cache
def _layers(name: str, nodes: int) -> list[np.ndarray]:
    """Its last layer is interpolated to the nodes that are asked for."""
    *hidden, last = network.load(name)
    known, asked = (np.sqrt(chebyshev.lobatto_nodes(count)) for count in (NODES, nodes))
    vander = np.polynomial.chebyshev.chebvander
    weights = vander(2 * asked.clip(known[0]) - 1, NODES - 1) @ np.linalg.inv(
        vander(2 * known - 1, NODES - 1)
    )
    return [*hidden, weights @ last]
