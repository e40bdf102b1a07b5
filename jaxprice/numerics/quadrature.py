"""Quadrature rules on [0, 1]."""

import functools

import numpy as np


@functools.cache
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, exact for polynomials of degree 2 count − 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def spread_gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre with its nodes drawn toward the middle by a cubic, which suits a bell-shaped integrand."""
    nodes, weights = gauss_legendre(count)
    s = 2 * nodes - 1
    return (1 + (s + 0.15 * s**3) / 1.15) / 2, weights * (1 + 0.45 * s**2) / 1.15
