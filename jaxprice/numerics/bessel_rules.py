"""Where to sample the two densities of `bessel_process` above a threshold u.

A rule gives the lowest start worth taking, then the offsets of its nodes from the start and their weights, on
a new first axis. The first offset is zero. Weights are NaN where one rule cannot cover both densities.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.numerics.quadrature import spread_gauss
from jaxprice.numerics.radau import REACH, radau_tail
from jaxprice.xla.fusion import materialise


@dataclass(frozen=True)
class Legendre:
    """Gauss-Legendre up to where both densities have died out."""

    nodes: int
    reach: float
    """How many standard deviations the window extends beyond the modes."""
    graded: bool = False
    """Whether nodes crowd toward the lower limit, where the density may have a branch point at R = 0."""

    def __call__(self, n: Array, kappa: Array, v: Array, u: Array) -> tuple[Array, Array, Array]:
        def mode(drift: Array) -> Array:
            """The mode of u if R² gains 2 drift / n + 1 in each unit of time."""
            gain = (2 * drift + n) * v
            return gain / (1 + jnp.sqrt(jnp.maximum(1 + gain * n * v, 0.0)))

        high, low = mode(kappa), jnp.maximum(mode(kappa - 1), -1 / (n * v + 1e-300))
        lowest, stop = low - self.reach, high + jnp.sqrt(jnp.maximum(u - high, 0.0) ** 2 + self.reach**2)
        lowest, width = materialise(
            (lowest, jnp.where(high - low > 6, jnp.nan, stop - jnp.maximum(u, lowest)))
        )
        x, weights = spread_gauss(self.nodes)
        if self.graded:
            x, weights = x * x * (2 - x), weights * x * (4 - 3 * x)
        shape = (-1, *[1] * width.ndim)
        return lowest, np.append(0, x).reshape(shape) * width, np.append(0, weights).reshape(shape) * width


@dataclass(frozen=True)
class Radau:
    """Half the nodes of a window, for densities that are nearly normal above the threshold.

    Eight are within 2e-6, and mostly 1e-8, while n and v are under 1 and R at the threshold is over 0.4 R₀.
    Nearer R = 0 they give three to five digits.
    """

    nodes: int

    def __call__(self, n: Array, kappa: Array, v: Array, u: Array) -> tuple[Array, Array, Array]:
        # The normal law has the mode and the curvature of the two densities' geometric mean.
        drift = (2 * kappa - 1 + n) * v
        root = materialise(jnp.sqrt(1 + drift * n * v))
        centre, deviation = materialise((drift / (1 + root), jnp.sqrt(0.5 + 0.5 / root)))
        z = jnp.maximum((u - centre) / deviation, -REACH)
        usable = v * (1 - 10 * n) < 2.5  # The modes are v apart at n = 0, and soon draw together.
        offsets, weights = radau_tail(self.nodes, z, jnp.where(usable, deviation, jnp.nan))
        return centre - REACH * deviation, offsets, materialise(weights)
