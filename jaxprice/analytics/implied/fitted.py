"""A Black-Scholes volatility from a network that was fitted to the inverse of the price.

It is mostly within 0.1%, so that two trials settle the search. A poor fit costs only more trials.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.classical.put import moneyness
from jaxprice.methods.contracts import Contracts
from jaxprice.numerics import network
from jaxprice.numerics.network import squashed
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.fusion import materialise

NETWORK = "implied_vol"


def fitted_vol(c: Contracts, time_value: Array) -> tuple[Array, Array]:
    """The volatility, and the time value over vega. The contracts have constant rates and no dates."""
    inputs, crude = features(c, time_value)
    # Single precision takes half the time, and is far finer than the fit.
    logs = network.evaluate(network.load(NETWORK), inputs.astype(jnp.float32))
    vol, pace = crude * materialise(jnp.exp(logs))
    return vol, pace


def features(c: Contracts, time_value: Array) -> tuple[Array, Array]:
    """The network's inputs, and the crude volatility in units of which it gives its logarithms."""
    (x, unit), early = moneyness(c), c.exercises_early
    earned, forgone = c.maturity * c.earned, c.maturity * c.forgone
    # A European put is one on the forward, with no rates.
    forward, share = x + earned - forgone, time_value / unit * exp(jnp.where(early, 0.0, earned))
    x, earned, forgone = jnp.where(early, x, forward), early * earned, early * forgone
    distance = materialise(jnp.sqrt((x * x + forward * forward) / 2))
    share = materialise(jnp.maximum(share * exp(-x / 2), 1e-14))
    # So many deviations away, a normal tail is as small as the time value.
    reach = materialise(jnp.sqrt(1 + 2 * log(1 + distance / share)))
    deviation = materialise(2.5 * share + distance / reach)
    gain = earned - forgone * exp(x)
    inputs = [
        squashed(x / deviation / 2),
        squashed(forward / deviation / 2),
        squashed((earned - forgone) / deviation),
        squashed(gain / share),
        squashed(gain / (0.3 * deviation * (abs(earned) + abs(forgone)) + 1e-14)),
        squashed(deviation),
        squashed(jnp.sqrt(jnp.maximum(abs(earned), abs(forgone)))),
        abs(earned) / (abs(earned) + abs(forgone) + 1e-14),
        jnp.sqrt(share / deviation),
        reach / 4,
    ]
    return jnp.stack(materialise(inputs)), deviation * lax.rsqrt(c.maturity)
