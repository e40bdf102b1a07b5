"""A first boundary, good enough for Newton's method to need three steps."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.integral.boundary import Frame
from jaxprice.numerics.elementary import exp, exprel, log, logrel
from jaxprice.numerics.fusion import stored


def first_guess(frame: Frame, tau: Array) -> Array:
    """The depth, to about 5%: the laws near expiry, blended into the perpetual Black-Scholes boundary.

    Near expiry the depth is 0.64 σ√τ if B₀ is off the strike. At the strike it grows until the time value
    beyond it is as small as the gain from exercise. The other constants are a least-squares fit.
    """
    c = frame.contracts
    vol, hazard = frame.start_vol, frame.hazard(frame.start)
    offset, earned = abs(frame.start - frame.log_strike), jnp.maximum(c.earned, 1e-30)
    forgone, discount = c.forgone + (c.sign > 0) * hazard, earned + (c.sign < 0) * hazard
    drift = discount - forgone - vol * vol / 2
    root = jnp.sqrt(drift * drift + 2 * discount * vol * vol)
    inverse = jnp.where(drift > 0, vol * vol, root - drift) / jnp.where(drift > 0, root + drift, 2 * discount)
    perpetual = stored(
        jnp.maximum(log((1 + inverse) * discount / earned) - offset, 0.2 * vol * vol / (root + abs(drift)))
    )

    if frame.power is not None:
        # How fast the volatility rises into the money. The strike is the further away for it, in deviations.
        slope = stored(c.sign * jax.jvp(frame.vol, (frame.start,), (1 / vol,))[1])
        offset = stored(offset * exprel(slope * offset))

    deviation = vol * jnp.sqrt(tau)
    gain = jnp.maximum(earned - forgone, 0) + 0.62 * jnp.clip(forgone, 0, earned) * jnp.minimum(
        deviation, 0.52
    )
    tail = jnp.maximum(deviation * jnp.sqrt(log(9 + (0.236 * deviation / (tau * gain)) ** 2)) - offset, 0)
    short = stored(exp(log((0.63 * deviation) ** 3 + tail**3) / 3))
    depth = short * lax.rsqrt(1 + (short / perpetual) ** 2)
    if frame.power is None:
        return depth
    # Volatility that rises into the money pushes the boundary deeper, and one that falls holds it back.
    rise = slope * depth
    bend = frame.power * depth * (0.37 * depth / perpetual - 0.7)
    pushed = exp((0.58 * rise + bend) / (1 + 0.53 * abs(rise)))
    return depth * jnp.where(rise > 0, pushed, logrel(1.15 * abs(rise)))
