"""Interpolation on [0, 1] of a function that vanishes at 0, from its values at Chebyshev-Lobatto nodes."""

import functools
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from jaxprice.xla.elementary import horner
from jaxprice.xla.sums import total


@functools.cache
def lobatto_nodes(count: int) -> np.ndarray:
    """The nodes other than 0, rising to 1."""
    return np.sin(np.pi / 2 * np.arange(1, count + 1) / count) ** 2


@functools.cache
def to_series(count: int) -> np.ndarray:
    """The matrix from the values at the nodes to the count + 1 coefficients of the Chebyshev series."""
    return np.linalg.inv(chebyshev.chebvander(2 * np.append(0, lobatto_nodes(count)) - 1, count))[:, 1:]


@functools.cache
def to_powers(degree: int) -> np.ndarray:
    """The matrix from a Chebyshev series on [−1, 1] to the coefficients of the powers."""
    columns = [chebyshev.cheb2poly(row) for row in np.eye(degree + 1)]
    return np.stack([np.pad(column, (0, degree + 1 - len(column))) for column in columns], axis=1)


def lagrange_basis(count: int, x: Any) -> Any:
    """The weight of each node's value at x, on a new first axis. NumPy or JAX."""
    if count <= 12:  # Powers need no division, and at this degree lose few digits.
        table = to_powers(count) @ to_series(count)
        return horner(2 * x - 1, table.reshape(*table.shape, *[1] * x.ndim))
    nodes = np.append(0, lobatto_nodes(count)).reshape(-1, *[1] * x.ndim)
    weights = (-1.0) ** np.arange(count + 1).reshape(nodes.shape)
    weights[[0, -1]] /= 2
    gap = x - nodes
    terms = weights / (gap + 1e-100 * (gap == 0))  # The barycentric formula
    return terms[1:] / total(terms)


def evaluate(series: Any, x: Any) -> Any:
    """A series with its coefficients on the first axis, by Clenshaw's recurrence."""
    z, current, previous = 4 * x - 2, 0.0, 0.0
    for k in range(len(series) - 1, 0, -1):
        current, previous = series[k] - previous + z * current, current
    return series[0] - previous + 0.5 * z * current
