"""From a jaxpr to a graph, with every call written out."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxprice.xla.loops import operations as op
from jaxprice.xla.loops.graph import Graph
from jaxprice.xla.loops.values import Formula, Literal, Output, Shape, View, squeezed

_PASSES = 4
"""A guess at those of a loop whose length depends on data."""
_SHORT_SUM, _LONG_SUM = 8, 32
"""A reduction of up to the first number of terms is written out. XLA vectorises one of up to the second."""
_RULES: dict[str, Callable[..., Any]] = {}
"""Each takes the graph, the result's type, the operands and the parameters. It may decline with None."""


def read(graph: Graph, program: Any, arguments: Sequence[View]) -> list[View]:
    jaxpr = program.jaxpr
    known = dict(zip(jaxpr.invars, arguments, strict=True))
    for x, value in zip(jaxpr.constvars, program.consts, strict=True):
        known[x] = graph.constant(value, x.aval.dtype)

    def views(atoms: list[Any]) -> list[View]:
        return [graph.constant(x.val, x.aval.dtype) if hasattr(x, "val") else known[x] for x in atoms]

    for step in jaxpr.eqns:
        name, operands, types = step.primitive.name, views(step.invars), [x.aval for x in step.outvars]
        made: Any = None
        if all(0 in x.shape for x in types):
            made = [graph.constant(0, x.dtype, x.shape) for x in types]
        elif name in _RULES:
            wanted = types if step.primitive.multiple_results else types[0]
            made = _RULES[name](graph, wanted, *operands, **step.params)
        if made is None:
            made = _bound(graph, step.primitive, operands, types, **step.params)
        known.update(zip(step.outvars, [made] if isinstance(made, View) else made, strict=True))
    return views(jaxpr.outvars)


@dataclass(frozen=True)
class _Bound:
    """A primitive, for operands that lack their axes of length one."""

    primitive: Any
    parameters: tuple[tuple[str, Any], ...]
    shapes: tuple[Shape, ...]

    def __call__(self, *arrays: Any) -> list[Any]:
        parameters = self.primitive.get_bind_params(dict(self.parameters))
        return jax.tree.leaves(self.primitive.bind(*map(lax.reshape, arrays, self.shapes), **parameters))


def _bound(graph: Graph, primitive: Any, operands: Sequence[View], types: Any, /, **parameters: Any) -> Any:
    run = _Bound(primitive, tuple(parameters.items()), tuple(x.shape for x in operands))
    return graph.step(run, operands, types)


@dataclass(frozen=True)
class _Called:
    function: Callable
    setting: Shape

    def __call__(self, array: Any) -> list[Any]:
        return [self.function(array, self.setting)]


def _called(graph: Graph, function: Callable, x: View, shape: Shape, setting: Shape) -> View:
    return graph.step(_Called(function, setting), [x], [jax.ShapeDtypeStruct(shape, x.node.dtype)])[0]


def _rule(*names: str) -> Callable[[Callable], Callable]:
    def register(rule: Callable) -> Callable:
        _RULES.update(dict.fromkeys(names, rule))
        return rule

    return register


def _spread(shape: Shape, operands: Sequence[View]) -> list[View]:
    return [x if x.shape == shape else x.broadcast(shape, range(len(x.shape))) for x in operands]


def _elementwise(operation: op.Operation, graph: Graph, out: Any, *operands: View, **more: Any) -> Any:
    alike = operands[0].node.dtype == operands[-1].node.dtype and not any(more.values())
    if not alike or (out.dtype.kind == "b" and operation in (op.ADD, op.MULTIPLY, op.MAXIMUM, op.MINIMUM)):
        return None
    return graph.formula(operation, _spread(out.shape, operands), out.dtype)


_RULES.update({name: functools.partial(_elementwise, x) for name, x in op.BY_PRIMITIVE.items()})


@_rule("eq")
def _equal(graph: Graph, out: Any, *operands: View) -> View:
    """The derivative of a maximum asks which argument it equals, which needs only the arguments."""
    for x, extreme in itertools.permutations(both := _spread(out.shape, operands)):
        if isinstance(node := extreme.node, Formula) and node.operation in (op.MAXIMUM, op.MINIMUM):
            for own, other in itertools.permutations(each.through(extreme) for each in node.operands):
                if own == x:
                    return graph.formula(
                        op.AT_MOST, [other, x] if node.operation is op.MAXIMUM else [x, other], out.dtype
                    )
    return graph.formula(op.EQUAL, both, out.dtype)


@_rule("select_n")
def _select(graph: Graph, out: Any, which: View, *cases: View) -> View | None:
    if which.node.dtype.kind != "b" or len(cases) != 2:
        return None
    return (
        cases[0]
        if cases[0] == cases[1]
        else graph.formula(op.SELECT, _spread(out.shape, [which, *cases[::-1]]))
    )


@_rule("convert_element_type")
def _convert(graph: Graph, out: Any, x: View, **_: Any) -> View:
    if x.node.dtype == out.dtype:
        return x
    if out.dtype.kind == "b":
        return graph.formula(op.UNEQUAL, [x, graph.constant(0, x.node.dtype, x.shape)], out.dtype)
    return graph.formula(op.CONVERT, [x], out.dtype)


@_rule("bitcast_convert_type")
def _bitcast(graph: Graph, out: Any, x: View, **_: Any) -> View | None:
    return graph.formula(op.BITCAST, [x], out.dtype) if x.shape == out.shape else None


@_rule("round")
def _round(graph: Graph, out: Any, x: View, rounding_method: Any) -> View | None:
    return (
        graph.formula(op.NEAREST_EVEN, [x]) if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN else None
    )


@_rule("integer_pow", "square")
def _power(graph: Graph, out: Any, x: View, y: int = 2) -> View:
    one = graph.constant(1, out.dtype, out.shape)
    if y < 0:
        return graph.formula(op.DIVIDE, [one, _power(graph, out, x, -y)])
    half = _power(graph, out, x, y // 2) if y > 1 else one
    return graph.reduced(op.MULTIPLY, [half, half, x if y % 2 else one])


@_rule("stop_gradient", "copy")
def _same(graph: Graph, out: Any, x: View) -> View:
    return x


@_rule("materialise")
def _mark(graph: Graph, out: Any, x: View) -> View:
    if isinstance(x.node, Formula):
        x.node.marked = True
    return x


@_rule("iota")
def _iota(graph: Graph, out: Any, dimension: int, **_: Any) -> View:
    return graph.constant(np.arange(out.shape[dimension]), out.dtype).broadcast(out.shape, [dimension])


@_rule("broadcast_in_dim")
def _broadcast(graph: Graph, out: Any, x: View, broadcast_dimensions: Shape, **_: Any) -> View:
    return x.broadcast(out.shape, broadcast_dimensions)


@_rule("transpose")
def _transpose(graph: Graph, out: Any, x: View, permutation: Shape) -> View:
    return x.picked(permutation)


@_rule("squeeze")
def _squeeze(graph: Graph, out: Any, x: View, **_: Any) -> View:
    return x.expanded(out.shape)


@_rule("reshape")
def _reshape(graph: Graph, out: Any, x: View, dimensions: Shape | None, **_: Any) -> View:
    return _reshaped(graph, x if dimensions is None else x.picked(dimensions), out.shape)


def _reshaped(graph: Graph, x: View, shape: Shape) -> View:
    if squeezed(x.shape) == squeezed(shape):
        return x.expanded(shape)
    if isinstance(node := x.node, Literal):
        return graph.constant(np.broadcast_to(x.of(node.value), x.shape).reshape(shape), node.dtype)
    return _called(graph, lax.reshape, x, shape, squeezed(shape))


@_rule("slice")
def _slice(graph: Graph, out: Any, x: View, start_indices: Shape, strides: Any, **_: Any) -> View | None:
    return graph.sliced(x, start_indices, out.shape) if not strides or set(strides) == {1} else None


@_rule("split")
def _split(graph: Graph, outs: Any, x: View, sizes: Shape, axis: int) -> list[View]:
    places = zip(itertools.accumulate(map(int, sizes), initial=0), outs, strict=False)
    return [
        graph.sliced(x, [start * (k == axis) for k in range(out.ndim)], out.shape) for start, out in places
    ]


@_rule("unstack")
def _unstack(graph: Graph, outs: Any, x: View, axis: int) -> list[View]:
    return graph.layers(x, axis)


@_rule("dynamic_slice")
def _dynamic_slice(graph: Graph, out: Any, x: View, *starts: View, **_: Any) -> View:
    return graph.window(x, starts, out.shape)


@_rule("concatenate")
def _concatenate(graph: Graph, out: Any, *parts: View, dimension: int) -> View:
    parts = tuple(x for x in parts if x.shape[dimension]) or parts
    if len(parts) == 1:
        return parts[0]
    (joined,) = _bound(graph, lax.concatenate_p, parts, [out], dimension=dimension)
    if isinstance(joined.node, Output) and (axis := joined.axes[dimension]) is not None:
        starts = itertools.accumulate((x.shape[dimension] for x in parts), initial=0)
        kept = [k for k, size in enumerate(out.shape) if size != 1]
        joined.node.pieces = [(axis, start, x.picked(kept)) for start, x in zip(starts, parts, strict=False)]
    return joined


@_rule("stack")
def _stack(graph: Graph, out: Any, *parts: View, axis: int) -> View:
    shape = (*out.shape[:axis], 1, *out.shape[axis + 1 :])
    return _concatenate(graph, out, *(x.expanded(shape) for x in parts), dimension=axis)


@_rule("pad")
def _pad(graph: Graph, out: Any, x: View, filling: View, padding_config: Any) -> View | None:
    """One entry among fillings is a choice between the two."""
    inside = np.ones((1,) * out.ndim, bool)
    for axis, (before, after, between) in enumerate(padding_config):
        if before or after or between:
            if x.shape[axis] != 1:
                return None
            inside = inside & (np.arange(out.shape[axis]) == before).reshape(-1, *[1] * (out.ndim - 1 - axis))
    return graph.formula(
        op.SELECT, [graph.constant(inside, bool, out.shape), *_spread(out.shape, [x, filling])]
    )


@_rule("total")
def _total(graph: Graph, out: Any, x: View, axis: int) -> View | None:
    return _along(op.ADD, lax.reduce_sum, graph, x, axis) if x.shape[axis] else None


def _reduce(
    operation: op.Operation, function: Callable, graph: Graph, out: Any, x: View, axes: Shape, **_: Any
) -> View | None:
    if 0 in x.shape or out.size == 1 or (out.dtype.kind == "b" and operation not in (op.AND, op.OR)):
        return None
    return functools.reduce(
        functools.partial(_along, operation, function, graph), sorted(axes, reverse=True), x
    )


def _along(operation: op.Operation, function: Callable, graph: Graph, x: View, axis: int) -> View:
    before, count, after = x.shape[:axis], x.shape[axis], x.shape[axis + 1 :]
    if count <= _SHORT_SUM:
        return graph.reduced(operation, graph.layers(x, axis))
    if count > _LONG_SUM and (
        each := next((n for n in range(_LONG_SUM, _SHORT_SUM, -1) if not count % n), 0)
    ):
        parts = _along(
            operation, function, graph, _reshaped(graph, x, (*before, count // each, each, *after)), axis + 1
        )
        return _along(operation, function, graph, parts, axis)
    return _called(graph, function, x, before + after, (len(squeezed(before)),))


_REDUCTIONS = {"sum": op.ADD, "max": op.MAXIMUM, "min": op.MINIMUM, "and": op.AND, "or": op.OR}
_RULES.update(
    (f"reduce_{name}", functools.partial(_reduce, operation, getattr(lax, f"reduce_{name}")))
    for name, operation in _REDUCTIONS.items()
)


@_rule("jit", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call")
def _call(graph: Graph, outs: Any, *operands: View, **parameters: Any) -> list[View]:
    (program,) = (parameters[name] for name in ("jaxpr", "call_jaxpr", "call") if name in parameters)
    return read(graph, program, operands)


@_rule("custom_linear_solve")
def _solve(graph: Graph, outs: Any, *operands: View, const_lengths: Any, jaxprs: Any) -> list[View]:
    first = const_lengths.matvec + const_lengths.vecmat
    return read(
        graph, jaxprs.solve, operands[first : first + const_lengths.solve] + operands[sum(const_lengths) :]
    )


@_rule("by_platform")
def _for_cpu(graph: Graph, out: Any, *operands: View, for_cpu: Callable, **_: Any) -> View:
    types = [jax.ShapeDtypeStruct(x.shape, x.node.dtype) for x in operands]
    return read(graph, jax.make_jaxpr(for_cpu)(*types), operands)[0]


@_rule("cond")
def _cond(graph: Graph, outs: Any, index: View, *operands: View, branches: Any, **more: Any) -> Any:
    if more:
        return None
    if isinstance(index.node, Literal):
        return read(graph, branches[index.of(index.node.value).item()], operands)
    scopes = []
    for branch in branches:
        with graph.inside(optional=True) as scope:
            graph.give(read(graph, branch, operands))
        scopes.append(scope)
    return graph.step(lambda index, *branches: lax.switch(index, branches), [index], outs, scopes)


@_rule("while")
def _while(
    graph: Graph, outs: Any, *operands: View, cond_nconsts: int, body_nconsts: int, **parts: Any
) -> Any:
    if parts["cond_jaxpr"].out_avals[0].shape:
        return None
    fixed = cond_nconsts + body_nconsts
    return _repeat(
        graph,
        lambda *state: read(graph, parts["cond_jaxpr"], operands[:cond_nconsts] + state),
        lambda *state: read(graph, parts["body_jaxpr"], operands[cond_nconsts:fixed] + state),
        operands[fixed:],
        _PASSES,
    )


@_rule("scan")
def _scan(
    graph: Graph, outs: Any, *operands: View, jaxpr: Any, length: int, reverse: bool, **counts: Any
) -> Any:
    fixed, carried = counts["num_consts"], counts["num_carry"]
    if not length:
        return None

    def number(value: int) -> View:
        return graph.constant(value, np.int32)

    def step(count: View, *state: View) -> list[View]:
        at = graph.formula(op.SUBTRACT, [number(length - 1), count]) if reverse else count
        entries = [
            graph.window(x, [at, *[number(0)] * (len(x.shape) - 1)], (1, *x.shape[1:])).expanded(x.shape[1:])
            for x in operands[fixed + carried :]
        ]
        made = read(graph, jaxpr, [*operands[:fixed], *state[:carried], *entries])
        for k, out in enumerate(outs[carried:], carried):
            given = [state[k], made[k].expanded((1, *out.shape[1:])), at, *[number(0)] * (out.ndim - 1)]
            (made[k],) = _bound(graph, lax.dynamic_update_slice_p, given, [out])
        return [graph.formula(op.ADD, [count, number(1)]), *made]

    def going(count: View, *_: View) -> list[View]:
        return [graph.formula(op.LESS, [count, number(length)], np.dtype(bool))]

    records = [graph.constant(0, out.dtype, out.shape) for out in outs[carried:]]
    return _repeat(graph, going, step, [number(0), *operands[fixed : fixed + carried], *records], length)[1:]


def _repeat(graph: Graph, going: Callable, step: Callable, start: Sequence[View], passes: int) -> list[View]:
    types, scopes = [jax.ShapeDtypeStruct(x.shape, x.node.dtype) for x in start], []
    for part in (going, step):
        with graph.inside(passes) as scope:
            graph.give(part(*(graph.input(x.shape, x.dtype) for x in types)))
        scopes.append(scope)

    def run(*given: Any) -> Any:
        *state, going, step = given
        return lax.while_loop(lambda state: going(*state)[0], lambda state: step(*state), state)

    return graph.step(run, start, types, scopes)
