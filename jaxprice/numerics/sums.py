"""Sums over any axis but the last, in forms that XLA vectorises across the rows, unlike a plain `sum`."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Literal, Primitive
from jax.interpreters import ad, batching, mlir

from jaxprice.numerics.fusion import stored

T = TypeVar("T")


def total(terms: Any) -> Any:
    """Σ terms[k], in NumPy or in JAX."""
    return _total.bind(terms) if isinstance(terms, Array) else terms.sum(axis=0)


def _add_up(terms: Array) -> Array:
    """A long sum is a product with ones, which takes less time to compile."""
    if 0 < len(terms) < 16:
        return functools.reduce(operator.add, stored(terms))
    flat = stored(terms).reshape(len(terms), math.prod(terms.shape[1:]))
    return stored(
        jnp.dot(np.ones(len(terms), terms.dtype), flat, precision="highest").reshape(terms.shape[1:])
    )


_total = Primitive("total")
_total.def_impl(lambda terms: terms.sum(axis=0))
_total.def_abstract_eval(lambda terms: terms.update(shape=terms.shape[1:], sharding=None))
mlir.register_lowering(_total, mlir.lower_fun(_add_up, multiple_results=False))
ad.deflinear2(_total, lambda cotangent, terms: [jnp.broadcast_to(cotangent, terms.aval.shape)])
batching.primitive_batchers[_total] = lambda terms, axes: (total(jnp.moveaxis(terms[0], axes[0], 1)), 0)


def least(values: Array) -> Array:
    """The least over every axis but the last. Not for derivatives."""
    while values.ndim > 1:
        short = len(values) < 16
        values = stored(functools.reduce(jnp.minimum, stored(values)) if short else values.min(axis=0))
    return values


@jax.custom_jvp
def contract(left: Any, right: Any) -> Array:
    """Σ left[k] right[k], in one loop if the sum is short."""
    if len(left) < 36:
        return functools.reduce(operator.add, map(operator.mul, left, right))
    return total(_products(left, right))


@functools.partial(contract.defjvp, symbolic_zeros=True)
def _contract_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    pairs = zip(tangents, primals[::-1], strict=True)
    moves = (_products(move, other) for move, other in pairs if not isinstance(move, SymbolicZero))
    return contract(*primals), total(functools.reduce(operator.add, moves))


def _products(*factors: Any) -> Array:
    ndim = max(factor.ndim for factor in factors)
    return jnp.multiply(*(x.reshape(len(x), *[1] * (ndim - x.ndim), *x.shape[1:]) for x in factors))


def row_gradient(function: Callable[[T], tuple[Array, Any]], inputs: T) -> tuple[T, Any]:
    """The gradient of the sum of a function's first result, and its second, by one reverse pass."""
    values, pullback, rest = jax.vjp(function, inputs, has_aux=True)
    return row_pullback(pullback, jnp.ones_like(values))[0], rest


def row_pullback(pullback: Callable[[Any], T], cotangent: Any) -> T:
    """`pullback(cotangent)`, with a `total` for each plain `sum` that undoes a broadcast."""
    program, shapes = jax.make_jaxpr(pullback, return_shape=True)(cotangent)
    return jax.tree.unflatten(jax.tree.structure(shapes), _with_totals(program, *jax.tree.leaves(cotangent)))


def _with_totals(program: Any, *arguments: Any) -> list[Any]:
    """Run a linear jaxpr."""
    jaxpr = program.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True))

    def read(variables: list[Any]) -> list[Any]:
        return [each.val if isinstance(each, Literal) else known[each] for each in variables]

    for step in jaxpr.eqns:
        given = read(step.invars)
        if step.primitive is lax.reduce_sum_p and np.ndim(*given) - 1 not in (axes := step.params["axes"]):
            terms = jnp.moveaxis(given[0], axes, range(len(axes)))
            count, rest = math.prod(terms.shape[: len(axes)]), terms.shape[len(axes) :]
            results = [total(stored(terms).reshape(count, *rest)) if count > 1 else terms.reshape(rest)]
        elif step.primitive.name == "jit":
            results = _with_totals(step.params["jaxpr"], *given)
        elif step.primitive is lax.cond_p:
            branches = [functools.partial(_with_totals, branch) for branch in step.params["branches"]]
            results = lax.switch(given[0], branches, *given[1:])
        else:
            results = jax.tree.leaves(step.primitive.bind(*given, **step.params))
        known.update(zip(step.outvars, results, strict=True))
    return read(jaxpr.outvars)
