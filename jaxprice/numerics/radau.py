"""A short quadrature rule for the upper tail of a density that is nearly normal."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev, legendre

from jaxprice.numerics.chebyshev import to_powers
from jaxprice.numerics.quadrature import gauss_legendre
from jaxprice.xla.elementary import horner
from jaxprice.xla.fusion import materialise

REACH = 5.5
"""The rule holds for z ≥ −REACH, below which the normal law has no mass to speak of."""
_LONGEST = (np.hypot(REACH, 3) + REACH) / 2
_NODE_DEGREE, _WEIGHT_DEGREE = 7, 12


def radau_tail(count: int, z: Array, deviation: Array) -> tuple[Array, Array]:
    """Offsets and weights, on a new first axis, for ∫ f from z deviations above a centre to ∞.

    It is Gauss-Radau for the normal density on that range, so f must be a smooth multiple of that density.
    The first offset is zero. All are polynomials in the length over which the density dies out.
    """
    length = materialise((jnp.sqrt(z * z + 9) - z) / 2)
    x, scale = materialise((length * (2 / _LONGEST) - 1, length * deviation))
    offsets, weights = (
        scale * horner(x, table.reshape(*table.shape, *[1] * z.ndim)) for table in _tables(count)
    )
    return offsets, weights


@functools.cache
def _tables(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes are fitted roughly. The weights then make up for it, on normal densities of nearby means."""
    x = chebyshev.chebpts1(40)
    length = (_LONGEST * (x + 1) / 2)[:, None]
    z = 2.25 / length - length
    top, (fine, fine_weights) = np.hypot(np.maximum(z, 0), 11) - z, gauss_legendre(80)

    def shape(offset: np.ndarray, tilt: np.ndarray) -> np.ndarray:
        return np.exp(offset * (tilt - z - offset / 2))

    # Golub and Welsch's matrix, with its corner changed so that zero is a node.
    roots = np.sqrt(fine_weights * shape(fine * top, 0 * z))
    basis = np.linalg.qr(roots[..., None] * legendre.legvander(2 * fine - 1, count - 1))[0]
    jacobi = np.einsum("zki,k,zkj->zij", basis, fine, basis)
    jacobi[:, -1:, -1:] = jacobi[:, -1:, :-1] @ np.linalg.solve(jacobi[:, :-1, :-1], jacobi[:, :-1, -1:])
    nodes = chebyshev.chebfit(x, np.linalg.eigvalsh(jacobi) * top / length, _NODE_DEGREE)
    nodes[:, 0] = 0.0

    tilt = np.linspace(-2.4, 2.4, 21)[:, None, None]
    emphasis, exact = (
        np.exp(-2 * tilt**2),
        (top * fine_weights * shape(fine * top, tilt)).sum(2, keepdims=True),
    )
    terms = emphasis / exact * length * shape(length * chebyshev.chebval(x, nodes).T, tilt)
    matrix = np.einsum("tzn,zd->tzdn", terms, chebyshev.chebvander(x, _WEIGHT_DEGREE))
    weights = np.linalg.lstsq(matrix.reshape(tilt.size * x.size, -1), emphasis.repeat(x.size), rcond=1e-11)[0]
    return to_powers(_NODE_DEGREE) @ nodes, to_powers(_WEIGHT_DEGREE) @ weights.reshape(-1, count)
