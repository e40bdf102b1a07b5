"""Functions on an even grid, with the nodes on the first axis and the rows last."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_LEAD = 137 / 60
_PAST = (5.0, -5.0, 10 / 3, -5 / 4, 1 / 5)
"""The backward differentiation formula of order five: y' = _LEAD y − Σ _PAST[i] y[−1 − i]."""

_STENCIL = np.arange(6)
_POWERS = np.linalg.inv(np.vander(_STENCIL - 2.0))
"""From six neighbouring values to the coefficients of the polynomial through them, highest first."""


def integrate_stiff(implicit: Callable[[float, Array, Any], Array], first: Array, inputs: Any) -> Array:
    """Tabulate an ordinary differential equation that forgets its starting value, in steps of one.

    `implicit(lead, past, input)` returns the y at which the equation's y' equals lead × y − past.
    """

    def step(history: tuple[Array, ...], given: Any) -> tuple[tuple[Array, ...], Array]:
        past: Any = sum(weight * y for weight, y in zip(_PAST, history, strict=True))
        value = implicit(_LEAD, past, given)
        return (value, *history[:-1]), value

    return lax.scan(step, (first,) * len(_PAST), inputs)[1]


def interpolate(table: Array, position: Array) -> Array:
    """A table of shape (nodes, rows) at fractional node numbers of shape (points, rows), to sixth order."""
    first = jnp.clip(jnp.nan_to_num(lax.stop_gradient(position)) - 2, 0, len(table) - 6).astype(int)
    index = first + _STENCIL[:, None, None]
    near = jnp.take_along_axis(table, index.reshape(math.prod(index.shape[:2]), -1), axis=0, mode="clip")
    coefficients = jnp.tensordot(_POWERS, near.reshape(index.shape), 1)
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * (position - first - 2) + coefficient
    return value
