"""Small neural networks, as smooth interpolants of a few variables. The rows are on the last axis.

`experiments.constants networks` fits them.
"""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import product

FOLDER = Path(__file__).parent / "networks"


@functools.cache
def load(name: str) -> list[np.ndarray]:
    """The layers. Each is a matrix whose last column is the bias."""
    with np.load(FOLDER / f"{name}.npz") as file:
        return [*file.values()]


def evaluate(layers: Sequence[Any], inputs: Array) -> Array:
    values = inputs
    for depth, layer in enumerate(layers):
        layer = layer.astype(inputs.dtype)
        values = materialise(_sigmoid(values) if depth else values)
        values = product(layer[:, :-1], values) + layer[:, -1:]
    return values


def squashed(x: Array) -> Array:
    """Into (−1, 1), as an input should be."""
    return x / (1 + abs(x))


def _sigmoid(x: Array) -> Array:
    """Like tanh, with two continuous derivatives, but a polynomial."""
    z = jnp.clip(0.4 * x, -1.0, 1.0)
    return z * (15 / 8 + z * z * (3 / 8 * z * z - 10 / 8))
