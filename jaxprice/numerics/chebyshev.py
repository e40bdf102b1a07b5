"""Interpolation on [0, 1] of a function that vanishes at 0, from its values at Chebyshev-Lobatto nodes."""

import functools
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev


@functools.cache
def lobatto_nodes(count: int) -> np.ndarray:
    """The nodes other than 0, rising to 1."""
    return np.sin(np.pi / 2 * np.arange(1, count + 1) / count) ** 2


@functools.cache
def to_series(count: int) -> np.ndarray:
    """The matrix from the values at the nodes to the count + 1 coefficients of the Chebyshev series."""
    return np.linalg.inv(chebyshev.chebvander(2 * np.append(0, lobatto_nodes(count)) - 1, count))[:, 1:]


def polynomials(x: Any, degree: int) -> list[Any]:
    """T₀ … T_degree at x."""
    z = 2 * x - 1
    terms = [1 + 0 * z, z]
    while len(terms) <= degree:
        terms.append(2 * z * terms[-1] - terms[-2])
    return terms


def evaluate(series: Any, x: Any) -> Any:
    """A series with its coefficients on the first axis, by Clenshaw's recurrence."""
    z, current, previous = 4 * x - 2, 0.0, 0.0
    for k in range(len(series) - 1, 0, -1):
        current, previous = series[k] - previous + z * current, current
    return series[0] - previous + 0.5 * z * current
