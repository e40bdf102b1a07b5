"""Fitting a network of `jaxprice.numerics.network`."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.numerics import network

_BATCH, _STEPS_IN_A_ROUND = 256, 20


class Examples(NamedTuple):
    """Each has the rows on its last axis."""

    inputs: np.ndarray
    outputs: np.ndarray
    weights: np.ndarray


def train(examples: Examples, widths: tuple[int, ...], rounds: int, seed: int) -> list[np.ndarray]:
    """By Adam in the eigenvectors of each layer's gradients, which are found again in each round."""
    mean, scale = examples.inputs.mean(axis=1, keepdims=True), examples.inputs.std(axis=1, keepdims=True)
    rows = [jnp.asarray(x.T, np.float32) for x in examples._replace(inputs=(examples.inputs - mean) / scale)]
    random = np.random.default_rng(seed)
    layers = [
        jnp.asarray(random.normal(size=(after, before + 1)) / np.sqrt(before), np.float32)
        for before, after in itertools.pairwise((len(mean), *widths, len(examples.outputs)))
    ]

    def loss(layers: list[Array], index: Array) -> Array:
        """A large miss counts only in proportion."""
        given, wanted, weight = (x[index].T for x in rows)
        squares = ((weight * (network.evaluate(layers, given) - wanted)) ** 2).sum(axis=0)
        return jnp.sqrt(squares + 1e-5).mean()

    def one_round(state: Any, given: tuple[Array, Array]) -> tuple[Any, None]:
        rate, key = given
        bases = [[jnp.linalg.eigh(x)[1] for x in memory[2:]] for memory in state[1]]

        def step(state: Any, index: Array) -> tuple[Any, None]:
            parts = zip(state[0], jax.grad(loss)(state[0], index), state[1], bases, strict=True)
            moved = [_update(*part, rate) for part in parts]
            return ([layer for layer, _ in moved], [memory for _, memory in moved]), None

        return lax.scan(step, state, jax.random.randint(key, (_STEPS_IN_A_ROUND, _BATCH), 0, len(rows[0])))

    memory = [(0 * x, 0 * x, *(jnp.zeros((n, n), x.dtype) for n in x.shape)) for x in layers]
    progress = np.linspace(0, 1, rounds, dtype=np.float32)
    rates = 4e-3 * np.minimum(50 * progress, 1) * (1 - progress) ** 2
    keys = jax.random.split(jax.random.key(seed), rounds)
    first, *rest = map(np.array, lax.scan(one_round, (layers, memory), (rates, keys))[0][0])
    weights = first[:, :-1] / scale.T
    return [np.hstack([weights, first[:, -1:] - weights @ mean]).astype(np.float32), *rest]


def _update(layer: Array, slope: Array, memory: Any, bases: Any, rate: Array) -> tuple[Array, Any]:
    (left, right), (first, second, by_row, by_column) = bases, memory
    first, second = 0.97 * first + 0.03 * slope, 0.99 * second + 0.01 * (left.T @ slope @ right) ** 2
    move = left @ (left.T @ first @ right * lax.rsqrt(second + 1e-20)) @ right.T
    products = 0.99 * by_row + slope @ slope.T, 0.99 * by_column + slope.T @ slope
    return layer - rate * move, (first, second, *products)
