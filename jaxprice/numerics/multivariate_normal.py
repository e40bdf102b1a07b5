"""The bivariate and trivariate normal distributions, for correlations that are known when tracing.

Both integrate Plackett's identity, that the derivative in a correlation is a bivariate density, from
independence. The integrand is smooth, and the result good to 1e-14, for correlations up to 0.85 in size.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.numerics.normal import normal_cdf
from jaxprice.numerics.quadrature import gauss_legendre


def bivariate_cdf(x: Array, y: Array, correlation: float) -> Array:
    """P(X ≤ x, Y ≤ y) for finite x and y."""
    _, rho, weights = _path(correlation, x, y)
    return normal_cdf(x) * normal_cdf(y) + (weights * _kernel(x, y, rho)).sum(axis=0)


def trivariate_cdf(x: Array, y: Array, z: Array, xy: float, xz: float, yz: float) -> Array:
    """P(X ≤ x, Y ≤ y, Z ≤ z), given the three correlations. It is most accurate when `yz` is the largest."""
    if 1 - xy**2 - xz**2 - yz**2 + 2 * xy * xz * yz < 0.1:
        raise ValueError("the correlation matrix must have a determinant of 0.1 or more")

    def coupling(y: Array, z: Array, xy: float, xz: float) -> Array:
        """The part from raising X's correlation with Y, while that with Z rises in step."""
        along, a, weights = _path(xy, x, y, z)
        b = along * xz
        mean = ((b - a * yz) * x + (yz - a * b) * y) / (1 - a**2)
        deviation = np.sqrt(1 - (b**2 + yz**2 - 2 * a * b * yz) / (1 - a**2))
        return (weights * _kernel(x, y, a) * normal_cdf((z - mean) / deviation)).sum(axis=0)

    return normal_cdf(x) * bivariate_cdf(y, z, yz) + coupling(y, z, xy, xz) + coupling(z, y, xz, xy)


def _kernel(x: Array, y: Array, rho: np.ndarray) -> Array:
    return jnp.exp((rho * x * y - 0.5 * (x * x + y * y)) / (1 - rho**2))


def _path(correlation: float, *arguments: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes from zero to the correlation, as fractions and as correlations, and the weights of `_kernel`."""
    if abs(correlation) > 0.85:
        raise ValueError("a correlation must be at most 0.85 in size")
    shape = (-1,) + (1,) * max(map(np.ndim, arguments))
    nodes, weights = (np.reshape(part, shape) for part in gauss_legendre(16))
    angle = math.asin(correlation)
    rho = np.sin(angle * nodes)
    return rho / correlation if correlation else nodes, rho, weights * angle / (2 * math.pi)
