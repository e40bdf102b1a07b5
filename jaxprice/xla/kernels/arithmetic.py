"""Rules for elementwise primitives and reductions. Where LLVM leaves a case undefined, XLA's result holds."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.xla.kernels import functions
from jaxprice.xla.kernels import operations as op
from jaxprice.xla.kernels.graph import Graph
from jaxprice.xla.kernels.rules import RULES, rule, spread, traced
from jaxprice.xla.kernels.values import Formula, Literal, Shape, UnsupportedError, View

_FEW = 8
"""Up to so many elements go through C's library, even if a function has a form in vectors."""
_WORTH_A_LOOP = 256
"""A shorter array may share its loop, even if it is materialised."""


def elementwise(*names: str) -> Callable[[Callable], Callable]:
    """A rule that takes the graph, the result's dtype, and operands of the result's shape and of one type."""

    def register(function: Callable) -> Callable:
        def spreading(graph: Graph, out: Any, *operands: View, **_: Any) -> View:
            common = operands[0].node.dtype if out.dtype == bool else out.dtype
            return function(
                graph, out.dtype, *(converted(graph, x, common) for x in spread(out.shape, operands))
            )

        rule(*names)(spreading)
        return function

    return register


def _simple(operation: op.Operation, graph: Graph, dtype: Any, *operands: View) -> View:
    return graph.formula(operation, *operands, dtype=dtype)


def _in_library(name: str, graph: Graph, dtype: Any, *operands: View) -> View:
    node = operands[0].node
    if name in _IN_VECTORS and node.size > _FEW and not isinstance(node, Literal):
        return traced(graph, _IN_VECTORS[name], *operands)[0]
    doubles = (converted(graph, x, np.dtype(float)) for x in operands)
    return converted(graph, graph.formula(op.LIBRARY[name], *doubles), dtype)


_IN_VECTORS = {"exp": functions.exp, "log": functions.log}
for _name, _operation in op.BY_PRIMITIVE.items():
    elementwise(_name)(functools.partial(_simple, _operation))
for _name in op.LIBRARY:
    elementwise(_name)(functools.partial(_in_library, _name))


def _holds(graph: Graph, comparison: op.Operation, left: View | float, right: View | float) -> View:
    view: Any = left if isinstance(left, View) else right
    both = (x if isinstance(x, View) else graph.like(x, view) for x in (left, right))
    return graph.formula(comparison, *both, dtype=bool)


def _extreme(operation: op.Operation, graph: Graph, dtype: Any, x: View, y: View) -> View:
    """NaN if either is. LLVM's own also orders the two zeros, and takes twice as long."""
    if dtype.kind != "f":
        return graph.formula(operation, x, y)
    x, y = (y, x) if isinstance(x.node, Literal) else (x, y)
    beyond = _holds(graph, op.LESS, *((x, y) if operation is op.MAXIMUM else (y, x)))
    return graph.formula(
        op.SELECT, _holds(graph, op.UNEQUAL, y, y), y, graph.formula(op.SELECT, beyond, y, x)
    )


larger = elementwise("max")(functools.partial(_extreme, op.MAXIMUM))
smaller = elementwise("min")(functools.partial(_extreme, op.MINIMUM))


@elementwise("clamp")
def clamped(graph: Graph, dtype: Any, least: View, x: View, most: View) -> View:
    return smaller(graph, dtype, larger(graph, dtype, x, least), most)


def _divided(operation: op.Operation, graph: Graph, dtype: Any, x: View, y: View) -> View:
    """A processor stops at an integer's division by zero, or one that overflows."""
    if dtype.kind == "f":
        return graph.formula(operation, x, y)
    quotient, by_zero = operation is op.DIVIDE, _holds(graph, op.EQUAL, y, 0)
    by_minus_one = _holds(graph, op.EQUAL, y, -1) if dtype.kind == "i" else by_zero
    safe = graph.formula(op.SELECT, graph.formula(op.OR, by_zero, by_minus_one), graph.like(1, y), y)
    found = graph.formula(operation, x, safe)
    found = graph.formula(op.SELECT, by_minus_one, negated(graph, dtype, found), found)
    return graph.formula(op.SELECT, by_zero, graph.like(~dtype.type(0), x) if quotient else x, found)


def _shifted(operation: op.Operation, graph: Graph, dtype: Any, x: View, bits: View) -> View:
    inside = _holds(graph, op.AT_MOST, 0, bits), _holds(graph, op.LESS, bits, 8 * dtype.itemsize)
    return graph.formula(
        op.SELECT, graph.formula(op.AND, *inside), graph.formula(operation, x, bits), graph.like(0, x)
    )


elementwise("div")(functools.partial(_divided, op.DIVIDE))
elementwise("rem")(functools.partial(_divided, op.REMAINDER))
elementwise("shift_left")(functools.partial(_shifted, op.SHIFT_LEFT))
elementwise("shift_right_logical")(functools.partial(_shifted, op.SHIFT_RIGHT))


@elementwise("neg")
def negated(graph: Graph, dtype: Any, x: View) -> View:
    return (
        graph.formula(op.NEGATE, x) if dtype.kind == "f" else graph.formula(op.SUBTRACT, graph.like(0, x), x)
    )


@elementwise("abs")
def _absolute(graph: Graph, dtype: Any, x: View) -> View:
    if dtype.kind == "f":
        return graph.formula(op.ABSOLUTE, x)
    return graph.formula(op.MAXIMUM, x, negated(graph, dtype, x))


@elementwise("sign")
def _sign(graph: Graph, dtype: Any, x: View) -> View:
    capped = graph.formula(op.SELECT, _holds(graph, op.LESS, 0, x), graph.like(1, x), x)
    minus_one = negated(graph, dtype, graph.like(1, x))
    return graph.formula(op.SELECT, _holds(graph, op.LESS, x, 0), minus_one, capped)


@elementwise("not")
def _not(graph: Graph, dtype: Any, x: View) -> View:
    return graph.formula(op.XOR, x, graph.like(~dtype.type(0), x))


@elementwise("is_finite")
def _is_finite(graph: Graph, dtype: Any, x: View) -> View:
    return _holds(graph, op.LESS, graph.formula(op.ABSOLUTE, x), np.inf)


@elementwise("rsqrt")
def _rsqrt(graph: Graph, dtype: Any, x: View) -> View:
    return graph.formula(op.DIVIDE, graph.like(1, x), graph.formula(op.SQUARE_ROOT, x))


@elementwise("logistic")
def _logistic(graph: Graph, dtype: Any, x: View) -> View:
    return traced(graph, lambda x: 1 / (1 + jnp.exp(-x)), x)[0]


@rule("select_n")
def _select(graph: Graph, out: Any, which: View, *cases: View) -> View:
    which, chosen = spread(out.shape, [which])[0], cases[0]
    for number, case in enumerate(cases[1:], 1):
        reached = which if which.node.dtype == bool else _holds(graph, op.AT_MOST, number, which)
        chosen = chosen if case == chosen else graph.formula(op.SELECT, reached, case, chosen)
    return chosen


@rule("convert_element_type")
def _convert(graph: Graph, out: Any, x: View, **_: Any) -> View:
    return converted(graph, x, out.dtype)


def converted(graph: Graph, x: View, new: np.dtype) -> View:
    old = x.node.dtype
    if old == new:
        return x
    if new.kind == "b":
        return _holds(graph, op.UNEQUAL, x, 0)
    if old.kind == "b":
        return graph.formula(op.SELECT, x, *(graph.literal(k, new, x.shape) for k in (1, 0)))
    if old.kind == "f" and new.kind != "f":
        return _truncated(graph, x, new)
    if isinstance(x.node, Literal):
        with np.errstate(all="ignore"):
            return graph.literal(x.of(x.node.value).astype(new), new, x.shape)
    wider, signed = new.itemsize > old.itemsize, old.kind == "i"
    if new.kind == "f":
        name = ("fpext" if wider else "fptrunc") if old.kind == "f" else "sitofp" if signed else "uitofp"
    elif new.itemsize == old.itemsize:
        return graph.formula(op.BITCAST, x, dtype=new)
    else:
        name = ("sext" if signed else "zext") if wider else "trunc"
    return graph.formula(op.CASTS[name], x, dtype=new)


def _truncated(graph: Graph, x: View, new: np.dtype) -> View:
    """NaN becomes zero, and what is out of range the nearest integer that there is."""
    limits, cast = np.iinfo(new), op.CASTS["fptosi" if new.kind == "i" else "fptoui"]
    found = graph.formula(cast, x, dtype=new)
    for outside, value in (
        (_holds(graph, op.AT_MOST, x, limits.min), limits.min),
        (_holds(graph, op.AT_MOST, limits.max, x), limits.max),
        (_holds(graph, op.UNEQUAL, x, x), 0),
    ):
        found = graph.formula(op.SELECT, outside, graph.like(value, found), found)
    return found


@rule("bitcast_convert_type")
def _bitcast(graph: Graph, out: Any, x: View, **_: Any) -> View:
    if x.shape != out.shape or "b" in (x.node.dtype.kind, out.dtype.kind):
        raise UnsupportedError("a cast of bits to another width")
    return graph.formula(op.BITCAST, x, dtype=out.dtype)


@rule("round")
def _round(graph: Graph, out: Any, x: View, rounding_method: Any) -> View:
    to_even = rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN
    return graph.formula(op.NEAREST_EVEN if to_even else op.AWAY_FROM_ZERO, x)


@rule("integer_pow", "square")
def _power(graph: Graph, out: Any, x: View, y: int = 2) -> View:
    one = graph.like(1, x)
    if y < 0:
        return _divided(op.DIVIDE, graph, out.dtype, one, _power(graph, out, x, -y))
    half = _power(graph, out, x, y // 2) if y > 1 else one
    return graph.formula(op.MULTIPLY, graph.formula(op.MULTIPLY, half, half), x if y % 2 else one)


@rule("materialise")
def _mark(graph: Graph, out: Any, x: View) -> View:
    if isinstance(x.node, Formula) and x.node.size >= _WORTH_A_LOOP:
        x.node.marked = True
    return x


def _reduce(operation: op.Operation, graph: Graph, out: Any, x: View, axes: Shape, **_: Any) -> View:
    if 0 in x.shape:
        return graph.literal(op.identity(operation, out.dtype), out.dtype, out.shape)
    return functools.reduce(
        functools.partial(graph.reduced, operation), [k - n for n, k in enumerate(sorted(axes))], x
    )


RULES.update({f"reduce_{name}": functools.partial(_reduce, x) for name, x in op.REDUCTIONS.items()})


@rule("total")
def _total(graph: Graph, out: Any, x: View, axis: int) -> View:
    return _reduce(op.ADD, graph, out, x, (axis,))


@rule("dot_general")
def _dot(graph: Graph, out: Any, *factors: View, dimension_numbers: Any, **_: Any) -> View:
    """The products have the summed axes first, and then those of the result."""
    summed, batched = dimension_numbers
    shape = (*(factors[0].shape[k] for k in summed[0]), *out.shape)
    wide, taken = [], len(summed[0]) + len(batched[0])
    for x, *shared in zip(factors, summed, batched, strict=True):
        common = [*shared[0], *shared[1]]
        free = [k for k in range(len(x.shape)) if k not in common]
        places = [*range(len(common)), *range(taken, taken := taken + len(free))]
        wide.append(converted(graph, x, out.dtype).picked(common + free).broadcast(shape, places))
    if not math.prod(shape):
        return graph.literal(0, out.dtype, out.shape)
    return _reduce(op.ADD, graph, out, graph.formula(op.MULTIPLY, *wide), tuple(range(len(summed[0]))))


def _first_extreme(extreme: Callable, graph: Graph, out: Any, x: View, axes: Shape, **_: Any) -> View:
    def find(x: Array) -> Array:
        found = (x == extreme(x, axes, keepdims=True)) | (x != x)
        return jnp.where(found, lax.broadcasted_iota(out.dtype, x.shape, *axes), x.shape[axes[0]]).min(axes)

    return traced(graph, find, x)[0]


RULES.update(
    argmax=functools.partial(_first_extreme, jnp.max), argmin=functools.partial(_first_extreme, jnp.min)
)


def _running(combine: Callable, graph: Graph, out: Any, x: View, axis: int, reverse: bool) -> View:
    def run(x: Array) -> Array:
        def step(so_far: Array, at: tuple[Array, Array]) -> tuple[Array, Array]:
            return (jnp.where(at[0], at[1], combine(so_far, at[1])),) * 2

        terms = jnp.moveaxis(x, axis, 0)
        first = np.arange(len(terms)) == reverse * (len(terms) - 1)
        return jnp.moveaxis(lax.scan(step, terms[0], (first, terms), reverse=reverse)[1], 0, axis)

    return traced(graph, run, x)[0]


_RUNNING = {"cumsum": lax.add, "cumprod": lax.mul, "cummax": lax.max, "cummin": lax.min}
RULES.update({name: functools.partial(_running, combine) for name, combine in _RUNNING.items()})
