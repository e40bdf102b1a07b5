"""Telling the compiler where one loop should end and the next begin."""

import functools
import operator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

T = TypeVar("T")


def stored(values: T) -> T:
    """The same arrays, computed once and kept in memory.

    Left alone, XLA repeats a long formula in each of its consumers, and inside a sum it no longer vectorises
    it. The CPU backend of JAX 0.10 ignores `optimization_barrier`, so this is a loop that never runs.
    """
    leaves, tree = jax.tree.flatten(values)
    return jax.tree.unflatten(tree, _stored(leaves))


@jax.custom_jvp
def _stored(leaves: list[Any]) -> list[Any]:
    def never(leaves: list[Any]) -> Any:
        return leaves[0][(0,) * leaves[0].ndim] > jnp.inf

    return lax.while_loop(never, lambda leaves: [jnp.zeros_like(leaf) for leaf in leaves], leaves)


_stored.defjvp(lambda primals, tangents: (_stored(*primals), tangents[0]), symbolic_zeros=True)


def contract(left: Any, right: Any) -> Any:
    """Σ left[k] right[k] over a short first axis, written out so that it stays one vectorised loop."""
    return functools.reduce(operator.add, map(operator.mul, left, right))


def total(terms: Any) -> Any:
    """Σ terms[k] over a short first axis. XLA would hand a `sum` to a library that is slow at this size."""
    return functools.reduce(operator.add, terms)
