"""Telling the compiler where one loop should end and the next begin."""

import functools
import operator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")


def stored(values: T) -> T:
    """The same arrays, computed once and kept in memory. So are their tangents and cotangents.

    Left alone, XLA repeats a long formula in each of its consumers, and inside a sum it no longer vectorises
    it. The CPU backend of JAX 0.10 ignores `optimization_barrier`, so this is a loop that never runs.
    """
    return jax.tree.map(lambda leaf: _stored.bind(jnp.asarray(leaf)), values)


def _loop(x: Any) -> Any:
    return lax.while_loop(lambda x: x[(0,) * x.ndim] > jnp.inf, jnp.zeros_like, x)


_stored = Primitive("stored")
_stored.def_impl(lambda x: x)
_stored.def_abstract_eval(lambda x: x)
mlir.register_lowering(_stored, mlir.lower_fun(_loop, multiple_results=False))
ad.deflinear2(_stored, lambda cotangent, _: [_stored.bind(cotangent)])
batching.primitive_batchers[_stored] = lambda values, axes: (_stored.bind(*values), *axes)


def contract(left: Any, right: Any) -> Any:
    """Σ left[k] right[k] over a short first axis, written out so that it stays one vectorised loop."""
    return functools.reduce(operator.add, map(operator.mul, left, right))


def total(terms: Any) -> Any:
    """Σ terms[k] over a short first axis. XLA would hand a `sum` to a library that is slow at this size."""
    return functools.reduce(operator.add, terms)
