"""Small linear algebra for many systems at once, with the systems on the last axis."""

import jax.numpy as jnp
from jax import Array, lax


def solve(matrix: Array, right: Array) -> Array:
    """Solve (n, n, rows) against (n, rows). There is no pivoting, so the diagonal must dominate."""
    return lax.custom_linear_solve(
        lambda x: (matrix * x).sum(axis=1),
        right,
        solve=lambda _, b: _gauss_jordan(matrix, b),
        transpose_solve=lambda _, b: _gauss_jordan(matrix.swapaxes(0, 1), b),
    )


def _gauss_jordan(matrix: Array, right: Array) -> Array:
    """Each step is one elementwise pass over all the systems, where LAPACK would be called once for each."""
    size = len(matrix)

    def eliminate(k: Array, table: Array) -> Array:
        pivot_row = lax.dynamic_index_in_dim(table, k, axis=0)
        pivot_row = pivot_row / lax.dynamic_index_in_dim(pivot_row, k, axis=1)
        is_pivot = (jnp.arange(size) == k)[:, None, None]
        return jnp.where(is_pivot, pivot_row, table - lax.dynamic_index_in_dim(table, k, axis=1) * pivot_row)

    return lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right[:, None]], axis=1))[:, size]
