"""Compiling a long program for a CPU as a few kernels.

Left alone, XLA compiles each fused loop as a function of its own, which is slow to compile and costs a
microsecond each time it runs. One kernel for the whole program mends both, but LLVM's time grows with nearly
the square of a function's length. So a program is cut into runs of a middling length.

XLA aborts on a kernel that turns out not to need one of its arguments. So a kernel reads those for a spare
result, and the program must be compiled with `OPTIONS`, which keep XLA from putting a constant in one's
place. They also keep it from spreading a long loop over threads, which a kernel cannot do.
The fallback is `jax.jit`.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Literal, Primitive, jaxpr_as_fun
from jax.interpreters import mlir, partial_eval

from jaxprice.xla.attributes import attributes

OPTIONS = {"xla_disable_hlo_passes": "constant_folding,cpu-parallel-task-assigner"}
_WHOLE, _PART = 8000, 1500
"""A program of up to the first number of operations is one kernel. A longer one is cut into the second."""
_VIEWS = ("broadcast_in_dim", "reshape", "squeeze", "slice", "convert_element_type", "transpose", "iota")
"""These cost nothing inside a loop, so a kernel repeats them rather than receive their results."""
_MOVES = ("concatenate", "dynamic_update_slice", "gather", "pad", "rev")
_CHOICES = ("cond", "select_n", "clamp", "lt", "ne", "argmax", "argmin", "reduce_and", "reduce_or")
_PLAIN = {"loop", "add", *_VIEWS, *_MOVES, *_CHOICES}
_REDUCTIONS, _LIBRARY_SIZE = ("reduce_sum", "reduce_max", "reduce_min"), 4096
"""By default XLA calls a library, which a kernel cannot, for a product or a reduction of so many numbers."""


def in_kernels(function: Callable, guest: bool = False) -> Callable:
    """The same function of arrays.

    A `guest` in another's program cannot have `OPTIONS`. It must be in `loops`. Its kernels hold only what
    is known to suit one, and take their arguments through a barrier.
    """

    def run(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        steps = [x for step in program.eqns for x in _operations(step)]
        if not guest or any(step.primitive.name == "loop" for step in steps):
            program = _cut(program, _WHOLE if _length(steps) <= _WHOLE else _PART, guest)
        results = jaxpr_as_fun(program)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return run


def _operations(step: Any) -> Iterator[Any]:
    """A step, and every step inside it."""
    yield step
    for program in jax.tree.leaves(step.params):
        for inner in program.eqns if isinstance(program, ClosedJaxpr) else ():
            yield from _operations(inner)


def _length(steps: list[Any]) -> int:
    return sum(step.params["size"] if step.primitive.name == "loop" else 1 for step in steps)


def _is_plain(step: Any) -> bool:
    """XLA spreads a loop in a kernel over threads only if it is the one result of a body."""
    if (name := step.primitive.name) == "while":
        return len(step.invars) > 1
    return name in _PLAIN or (name in _REDUCTIONS and _size(step.invars[0]) < _LIBRARY_SIZE)


def _cut(program: ClosedJaxpr, longest: int, guest: bool) -> ClosedJaxpr:
    """A loop or a branch that cannot be in a kernel stays outside, and its own body is cut."""
    jaxpr, _ = partial_eval.dce_jaxpr(program.jaxpr, [True] * len(program.jaxpr.outvars), instantiate=True)
    runs: list[Any] = [[]]
    length = 0
    for step in jaxpr.eqns:
        inner = list(_operations(step))
        names, own = {x.primitive.name for x in inner}, _length(inner)
        nested = step.primitive.name in ("while", "scan", "cond", "jit")
        # A kernel would copy a large array before changing a part of it.
        in_place = own < 12 and "dynamic_update_slice" in names and "loop" not in names
        in_place = in_place and _size(step.outvars[0]) > 2**14
        unsuited = not all(map(_is_plain, inner)) if guest else any(x.startswith("scatter") for x in names)
        if in_place or unsuited or (nested and own > longest):
            if nested and not in_place:
                step = step.replace(
                    params=jax.tree.map(
                        lambda x: _cut(x, longest, guest) if isinstance(x, ClosedJaxpr) else x, step.params
                    )
                )
            runs, length = [*runs, step, []], 0
            continue
        runs[-1].append(step)
        length += own
        if length > longest and step.primitive.name in ("materialise", "loop"):
            runs, length = [*runs, []], 0

    views = {step.outvars[0]: step for step in jaxpr.eqns if step.primitive.name in _VIEWS}
    constants = dict(zip(jaxpr.constvars, program.consts, strict=True))
    needed, steps = _variables(jaxpr.outvars), []
    for run in reversed(runs):
        step = _as_kernel(run, needed, views, constants, jaxpr, guest) if isinstance(run, list) else run
        if step:
            needed |= _variables(step.invars)
            steps.append(step)
    return ClosedJaxpr(jaxpr.replace(eqns=steps[::-1]), program.consts)


def _size(variable: Any) -> int:
    return variable.aval.size


def _variables(atoms: Any) -> set[Any]:
    return {x for x in atoms if not isinstance(x, Literal)}


def _as_kernel(
    run: list[Any],
    needed: set[Any],
    views: dict[Any, Any],
    constants: dict[Any, Any],
    outer: Any,
    guest: bool,
) -> Any:
    """One step that gives what is `needed` of a run, or None if nothing is."""
    results = [x for step in run for x in step.outvars if x in needed]
    live, kept = set(results), []
    for step in reversed(run):
        if live.intersection(step.outvars):
            kept.append(step)
            live |= _variables(step.invars)

    known: set[Any] = set()
    steps, arguments, own = [], [], {}

    def add(step: Any) -> None:
        for x in step.invars:
            if isinstance(x, Literal) or x in known:
                continue
            if x in views:
                add(views[x])
            elif x in constants or not _size(x):
                own[x] = constants[x] if x in constants else np.zeros(x.aval.shape, x.aval.dtype)
            else:
                arguments.append(x)
            known.add(x)
        steps.append(step)
        known.update(step.outvars)

    for step in reversed(kept):
        add(step)
    if not steps:
        return None
    body = ClosedJaxpr(
        outer.replace(constvars=list(own), invars=arguments, outvars=results, eqns=steps), list(own.values())
    )
    return steps[-1].replace(
        primitive=_kernel, params={"body": body, "guest": guest}, invars=arguments, outvars=results
    )


def _surely_read(body: ClosedJaxpr) -> set[Any]:
    """The arrays that reach the results through fusions alone. XLA may drop a scalar that places a slice."""
    read = _variables(body.jaxpr.outvars)
    for step in reversed(body.eqns):
        fused = step.primitive.name == "loop" and step.outvars[0].aval.shape
        if fused and read.issuperset(step.outvars):
            read |= {x for x in _variables(step.invars) if x.aval.shape}
    return read


def _marked(*arguments: Any, body: ClosedJaxpr, guest: bool) -> Any:
    read = _surely_read(body)

    def kernel(*arguments: Any) -> Any:
        with attributes(xla_cpu_small_call=None, inlineable=None):
            others = (x for x, name in zip(arguments, body.jaxpr.invars, strict=True) if name not in read)
            spare = functools.reduce(lax.add, map(_first_element, others), lax.full((), 0, np.float32))
            return _inlined.bind(*arguments, body=body), spare

    arguments = lax.optimization_barrier(arguments) if guest else arguments
    with attributes(xla_cpu_small_call="true", inlineable="false"):
        return jax.jit(kernel)(*arguments)[0]


def _first_element(x: Any) -> Any:
    return lax.convert_element_type(lax.reshape(lax.slice(x, [0] * x.ndim, [1] * x.ndim), ()), np.float32)


def _lower_body(context: Any, *arguments: Any, body: ClosedJaxpr) -> Any:
    """As it stands, where a call would trace it again. From JAX 0.12 only tracing expands some operations."""
    if jax.__version_info__ >= (0, 11):
        # Each call in it would inherit the kernel's attributes, and no loop would be fused across one.
        with attributes(xla_cpu_small_call=None, inlineable=None):
            return mlir.lower_fun(jaxpr_as_fun(body), multiple_results=True)(context, *arguments)
    return mlir.core_call_lowering(context, *arguments, name="body", call_jaxpr=body)


def _primitive(name: str, lowering: Callable) -> Primitive:
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda *_, body, **__: body.out_avals)
    # From JAX 0.12 a primitive that holds high-level operations must expand them, which the lowering does.
    primitive.is_high = lambda *_, **__: False  # type: ignore[method-assign]
    mlir.register_lowering(primitive, lowering)
    return primitive


_kernel = _primitive("kernel", mlir.lower_fun(_marked, multiple_results=True))
_inlined = _primitive("inlined", _lower_body)
