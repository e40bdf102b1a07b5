"""Exercise on one date: where the payoff exceeds the value of holding on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.periods.value import safe_log
from jaxprice.numerics.piecewise import FAR, Piecewise
from jaxprice.xla.elementary import exp
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import least

_WIDEST = 20.0
"""No region is sought beyond this ln S."""
_SAMPLES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])[:, None, None]
"""Where each piece is tried."""


class Region(NamedTuple):
    """An interval of ln S. Only a negative yield or rate gives it a far end. Flags are 1 or 0."""

    found: Array
    bounded: Array
    near: Array
    far: Array
    near_slope: Array
    far_slope: Array
    """Those of the excess at the two ends."""

    def ends(self, excess: Piecewise) -> Array:
        """They move with the inputs as roots do, which only second derivatives of the price can see."""
        ends, slopes = jnp.stack([self.near, self.far]), jnp.stack([self.near_slope, self.far_slope])
        value, steep = excess.at(ends), abs(slopes) > 1e-6
        return ends - (value - lax.stop_gradient(value)) * (steep / jnp.where(steep, slopes, 1.0))


def find_region(sign: Array, excess: Piecewise, deep: Array, lowest: Array, nearest: Array) -> Region:
    """The interval nearest the strike where the `excess` over the payoff is negative.

    It is sought above ln S = `lowest`, and further into the money than `nearest`. The excess counts as no
    less than the line `deep`, which leaves out a put's exercise where the stock is about to run out.
    """
    edges = jnp.clip(excess.edges, jnp.maximum(lowest, -_WIDEST), _WIDEST)
    x = materialise(edges[:-1] + _SAMPLES * (edges[1:] - edges[:-1]))
    depth, real = sign * x, edges[1:] > edges[:-1]
    negative = (excess.on_each_piece(x) < 0) & (deep[0] + deep[1] * exp(x) < 0)
    stopped = materialise(real & negative & (depth >= sign * nearest))

    # Each end lies between a sample inside the region and one outside it.
    first = least(jnp.where(stopped, depth, FAR))
    before = -least(jnp.where(real & (depth < first), -depth, FAR))
    beyond = least(jnp.where(real & ~stopped & (depth > first), depth, FAR))
    last = -least(jnp.where(stopped & (depth < beyond), -depth, FAR))
    outside, inside = (
        sign * jnp.clip(jnp.stack(x), -_WIDEST, _WIDEST) for x in ([before, beyond], [first, last])
    )

    def gap(x: Array) -> Array:
        value, line = materialise((excess.at(x), deep[0] + deep[1] * exp(x)))
        return jnp.where(value > line, value, line)

    def newton(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """The excess is convex in S, so steps in S from outside do not overshoot."""
        value, slope = jax.jvp(gap, (state[0],), (jnp.ones_like(inside),))
        x = state[0] + safe_log(1 - value / jnp.where(slope == 0, 1e-300, slope))
        return jnp.clip(x, jnp.minimum(outside, inside), jnp.maximum(outside, inside)), slope

    ends, slopes = lax.fori_loop(0, 4, newton, (outside, outside))
    return Region(1.0 * (first < FAR), 1.0 * (beyond < FAR), *ends, *slopes)
