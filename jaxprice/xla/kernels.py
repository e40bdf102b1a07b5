"""Compiling a long program for a CPU as a few kernels.

Left alone, XLA compiles each fused loop as a function of its own, which is slow to compile and costs a
microsecond each time it runs. One kernel for the whole program mends both, but LLVM's time grows with nearly
the square of a function's length. So a program is cut into runs of a middling length.

XLA aborts on a kernel that turns out not to need one of its arguments. So each kernel reads them all for a
spare result, and the program must be compiled with `OPTIONS`, which keep XLA from putting a constant in one's
place. They also keep it from spreading a long loop over threads, which a kernel cannot do.
The fallback is `jax.jit`.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, Primitive, jaxpr_as_fun
from jax.interpreters import mlir, partial_eval

from jaxprice.xla.attributes import attributes

OPTIONS = {"xla_disable_hlo_passes": "constant_folding,cpu-parallel-task-assigner"}
_WHOLE, _PART = 8000, 1500
"""A program of up to the first number of operations is one kernel. A longer one is cut into the second."""
_VIEWS = ("broadcast_in_dim", "reshape", "squeeze", "slice", "convert_element_type", "transpose", "iota")
"""These cost nothing inside a loop, so a kernel repeats them rather than receive their results."""


def in_kernels(function: Callable) -> Callable:
    """The same function of arrays."""

    def run(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        length = sum(1 for step in program.eqns for _ in _operations(step))
        results = jaxpr_as_fun(_cut(program, _WHOLE if length <= _WHOLE else _PART))(
            *jax.tree.leaves(arguments)
        )
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return run


def _operations(step: Any) -> Iterator[str]:
    """The name of a step, and of every step inside it."""
    yield step.primitive.name
    for program in jax.tree.leaves(step.params):
        for inner in program.eqns if isinstance(program, ClosedJaxpr) else ():
            yield from _operations(inner)


def _cut(program: ClosedJaxpr, longest: int) -> ClosedJaxpr:
    """A loop or a branch that cannot be in a kernel stays outside, and its own body is cut."""
    jaxpr, _ = partial_eval.dce_jaxpr(program.jaxpr, [True] * len(program.jaxpr.outvars), instantiate=True)
    runs: list[Any] = [[]]
    length = 0
    for step in jaxpr.eqns:
        names = list(_operations(step))
        nested = step.primitive.name in ("while", "scan", "cond", "jit")
        # A kernel would copy a large array before changing a part of it.
        in_place = len(names) < 12 and "dynamic_update_slice" in names and _size(step.outvars[0]) > 2**14
        if in_place or any(name.startswith("scatter") for name in names) or (nested and len(names) > longest):
            if nested and not in_place:
                step = step.replace(
                    params=jax.tree.map(
                        lambda x: _cut(x, longest) if isinstance(x, ClosedJaxpr) else x, step.params
                    )
                )
            runs, length = [*runs, step, []], 0
            continue
        runs[-1].append(step)
        length += len(names)
        if length > longest and step.primitive.name == "materialise":
            runs, length = [*runs, []], 0

    views = {step.outvars[0]: step for step in jaxpr.eqns if step.primitive.name in _VIEWS}
    constants = dict(zip(jaxpr.constvars, program.consts, strict=True))
    needed, steps = _variables(jaxpr.outvars), []
    for run in reversed(runs):
        if step := (_as_kernel(run, needed, views, constants, jaxpr) if isinstance(run, list) else run):
            needed |= _variables(step.invars)
            steps.append(step)
    return ClosedJaxpr(jaxpr.replace(eqns=steps[::-1]), program.consts)


def _size(variable: Any) -> int:
    return variable.aval.size


def _variables(atoms: Any) -> set[Any]:
    return {x for x in atoms if not isinstance(x, Literal)}


def _as_kernel(
    run: list[Any], needed: set[Any], views: dict[Any, Any], constants: dict[Any, Any], outer: Any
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
    return steps[-1].replace(primitive=_kernel, params={"body": body}, invars=arguments, outvars=results)


def _marked(*arguments: Any, body: ClosedJaxpr) -> Any:
    def kernel(*arguments: Any) -> Any:
        with attributes(xla_cpu_small_call=None, inlineable=None):
            spare = sum(x[(0,) * x.ndim].astype(np.float32) for x in arguments)
            return _inlined.bind(*arguments, body=body), spare

    with attributes(xla_cpu_small_call="true", inlineable="false"):
        return jax.jit(kernel)(*arguments)[0]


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
    primitive.def_abstract_eval(lambda *_, body: body.out_avals)
    # From JAX 0.12 a primitive that holds high-level operations must expand them, which the lowering does.
    primitive.is_high = lambda *_, **__: False  # type: ignore[method-assign]
    mlir.register_lowering(primitive, lowering)
    return primitive


_kernel = _primitive("kernel", mlir.lower_fun(_marked, multiple_results=True))
_inlined = _primitive("inlined", _lower_body)
