"""Small linear algebra for many systems at once, with the systems on the last axis."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.numerics.fusion import stored


def solve(matrix: Array, right: Array) -> Array:
    """Solve (n, n, rows) against (n, rows). There is no pivoting, so the diagonal must dominate."""
    return lax.custom_linear_solve(
        lambda x: (matrix * x).sum(axis=1),
        right,
        solve=lambda _, b: _gauss_jordan(matrix, b),
        transpose_solve=lambda _, b: _gauss_jordan(matrix.swapaxes(0, 1), b),
    )


def _gauss_jordan(matrix: Array, right: Array) -> Array:
    """Each step is one elementwise pass over all the systems, where LAPACK would be called once for each.

    A column is dropped once it is eliminated.
    """
    table = stored(jnp.concatenate([matrix.swapaxes(0, 1), right[None]]))
    for k in range(len(matrix)):
        column, rest = table[0], table[1:]
        scaled = rest[:, k, None] / column[k]
        table = stored(rest - scaled * (column - (np.arange(len(matrix)) == k)[:, None].astype(table.dtype)))
    return table[0]
