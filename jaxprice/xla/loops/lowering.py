"""A function whose elementwise operations are fusions before XLA sees them.

They may stand only inside `kernels`, and on one device. The fallback is the function itself.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jaxlib.version
from jax import lax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.extend.mlir import ir
from jax.interpreters import mlir, partial_eval

from jaxprice.xla.loops.graph import Graph
from jaxprice.xla.loops.reading import read
from jaxprice.xla.loops.schedule import LoopSchedule
from jaxprice.xla.loops.values import Literal, Node, Scope, Step, UnsupportedError
from jaxprice.xla.loops.writing import Fusion

AVAILABLE = jaxlib.version.__version__ == "0.10.2"
"""Another XLA cannot simply be tried: that of JAX 0.12 aborts on a fusion that it did not make."""
USUAL_SLACK = 0.02


def in_loops(function: Callable, slack: float = USUAL_SLACK) -> Callable:
    """The same function of arrays. It may run longer by about the share `slack`, to compile sooner."""

    def run(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        try:
            schedule = LoopSchedule(_graph(program), slack)
        except UnsupportedError:
            results = jaxpr_as_fun(program)(*jax.tree.leaves(arguments))
        else:
            with jax.enable_x64(True):
                results = _run(schedule, schedule.top, {}, *jax.tree.leaves(arguments))
                results = list(map(lax.reshape, results, (x.shape for x in program.out_avals)))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return run


def _graph(program: ClosedJaxpr) -> Scope:
    if program.effects:
        raise UnsupportedError
    jaxpr, _ = partial_eval.dce_jaxpr(program.jaxpr, [True] * len(program.out_avals), instantiate=True)
    graph = Graph()
    with jax.enable_x64(True):
        inputs = [graph.input(x.shape, x.dtype) for x in program.in_avals]
        graph.give(read(graph, ClosedJaxpr(jaxpr, program.consts), inputs))
    return graph.top


def _run(schedule: LoopSchedule, scope: Scope, known: dict[Node, Any], *inputs: Any) -> list[Any]:
    def keep(nodes: list[Node], arrays: Any) -> None:
        known.update((node, lax.reshape(x, node.shape)) for node, x in zip(nodes, arrays, strict=True))

    def arrays(nodes: Iterable[Node]) -> list[Any]:
        return [x.value if isinstance(x, Literal) else known[x] for x in nodes]

    keep(scope.inputs, inputs)
    for task in schedule.order[scope]:
        if isinstance(task, Step):
            inner = [functools.partial(_run, schedule, x, known) for x in task.inner]
            keep(task.results, task.run(*arrays(x.node for x in task.operands), *inner))
        else:
            fusion = Fusion(task, schedule.stored)
            types = tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in task.results)
            made = _loop.bind(*arrays(fusion.arguments), text=str(fusion), types=types, size=fusion.size)
            known.update(zip(task.results, made, strict=True))
    return arrays(scope.results)


def _lower(context: Any, *operands: Any, text: str, **_: Any) -> list[Any]:
    """Move the function's operations to where JAX is writing."""
    module = ir.Module.parse(text)
    block = module.body.operations[0].regions[0].blocks[0]
    for argument, operand in zip(block.arguments, operands, strict=True):
        argument.replace_all_uses_with(operand)
    *operations, last = block.operations
    for operation in operations:
        ir.InsertionPoint.current.insert(operation.detach_from_parent())
    return list(last.operands)


_loop = Primitive("loop")
_loop.multiple_results = True
_loop.def_abstract_eval(lambda *_, types, **__: types)
mlir.register_lowering(_loop, _lower, cacheable=False)
