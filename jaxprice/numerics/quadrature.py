"""Quadrature rules on [0, 1]."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.xla.elementary import log, quick_exp
from jaxprice.xla.fusion import materialise

PULL = 0.15
"""The cubic term of `spread_gauss`. Fitted by `experiments.constants quadratures`."""


@functools.cache
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, exact for polynomials of degree 2 count − 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def gauss_lobatto(count: int) -> np.ndarray:
    """Those of the Gauss-Lobatto rule, which has both ends among them."""
    inner = np.sort(np.polynomial.Legendre.basis(count - 1).deriv().roots().real)
    return (np.concatenate([[-1.0], inner, [1.0]]) + 1) / 2


@functools.cache
def spread_gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre with its nodes drawn toward the middle by a cubic, which suits a bell shape."""
    nodes, weights = gauss_legendre(count)
    s = 2 * nodes - 1
    return (1 + (s + PULL * s**3) / (1 + PULL)) / 2, weights * (1 + 3 * PULL * s**2) / (1 + PULL)


def root_rule(
    count: int,
    ndim: int,
    dtype: Any,
    crowding: Array | None = None,
    closed: bool = False,
    spread: bool = False,
) -> tuple[Any, Any, Any]:
    """√t, √(1 − t) and the weights, on a new axis before `ndim` others, for an integrand smooth in them.

    The substitution is t = sin²θ. With `crowding`, a sinh map also resolves a layer of width 1 / crowding
    in √t. A `closed` rule ends with one more at t = 1, of no weight.
    """
    nodes, weights = spread_gauss(count) if spread else gauss_legendre(count)
    if closed:
        nodes, weights = np.append(nodes, 1.0), np.append(weights, 0.0)
    sin, cos = np.sin(np.pi / 2 * nodes), np.cos(np.pi / 2 * nodes)
    sin, cos, weights = (x.reshape(-1, *[1] * ndim).astype(dtype) for x in (sin, cos, np.pi * weights * cos))
    if crowding is None:
        return sin, cos, weights * sin
    crowding = jnp.maximum(crowding, 0.1)
    rate = log(crowding + jnp.sqrt(1 + crowding**2))
    up, half = materialise((quick_exp(rate * sin), 0.5 / crowding))
    down = materialise(1 / up)
    root, slope = (up - down) * half, (up + down) * (rate * half)
    return root, jnp.sqrt(jnp.maximum(1 - root * root, 1e-14)), weights * root * slope


@functools.cache
def null_rules(count: int) -> np.ndarray:
    """The two highest Legendre polynomials that `count` nodes resolve, at those nodes.

    Applied to the terms of a Gauss sum they give the integrand's last coefficients, which gauge its error.
    """
    return np.polynomial.legendre.legvander(2 * gauss_legendre(count)[0] - 1, count - 1).T[-2:] * np.sqrt(
        2 * count
    )
