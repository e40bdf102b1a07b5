"""Traced inputs: a batch as one JAX primitive, with its own rules for `jit`, `vmap` and derivatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxprice.batching.host import run_on_host
from jaxprice.batching.program import Program, Stage, apply, block_size


def rowwise_primitive(name: str, on_host: Callable, traced: Callable, jvp: Callable) -> Primitive:
    """A function from leaves of shape (rows, ...) to a (program.width, rows) matrix of program.dtype.

    `on_host(leaves, rows, program)` runs it on NumPy arrays, and `traced(*leaves, program=)` inside `jit`.
    """
    primitive = Primitive(name)

    def evaluate(*leaves: Array, program: Any) -> Array:
        return jax.device_put(on_host([np.asarray(leaf) for leaf in leaves], len(leaves[0]), program))

    def vmap(leaves: Any, axes: Any, *, program: Any) -> tuple[Array, int]:
        extra = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
        stacked = [
            jnp.broadcast_to(leaf, (extra, *leaf.shape)) if axis is None else jnp.moveaxis(leaf, axis, 0)
            for leaf, axis in zip(leaves, axes, strict=True)
        ]
        size = stacked[0].shape[1]
        out = primitive.bind(*(x.reshape(extra * size, *x.shape[2:]) for x in stacked), program=program)
        return out.reshape(program.width, extra, size), 1

    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(
        lambda *leaves, program: jax.core.ShapedArray((program.width, leaves[0].shape[0]), program.dtype)
    )
    mlir.register_lowering(primitive, mlir.lower_fun(traced, multiple_results=False))
    ad.primitive_jvps[primitive] = jvp
    batching.primitive_batchers[primitive] = vmap
    return primitive


def _run_traced(*leaves: Array, program: Program) -> Array:
    layout, size = program.layout, len(leaves[0])
    out = jnp.zeros((program.width, size), program.dtype)
    if not size:
        return out
    matrix = jnp.concatenate([leaf.reshape(size, math.prod(leaf.shape[1:])).T for leaf in leaves])

    def run(stage: Stage, wanted: Array, out: Array) -> Array:
        block, count, effort = block_size(stage, layout), wanted.sum(), stage.effort(layout.unpack(matrix))
        order = jnp.flatnonzero(wanted, size=size) if effort is None else jnp.lexsort((effort, ~wanted))

        def step(i: Array, out: Array) -> Array:
            index = order[jnp.minimum(i * block + jnp.arange(block), count - 1)]
            return out.at[:, index].set(apply(stage, layout, matrix[:, index]))

        return lax.fori_loop(0, -(-count // block), step, out)

    out = run(program.stages[0], jnp.ones(size, bool), out)
    for stage in program.stages[1:]:
        out = run(stage, (out[0] != 0) & stage.wants(layout.unpack(matrix), out[0]), out)
    return out


@dataclass(frozen=True)
class _WithJacobian:
    """A stage's outputs, followed by their derivatives in each entry of the `active` leaves."""

    stage: Stage
    active: tuple[int, ...]

    def block(self, rows: Any) -> int:
        return self.stage.block(rows)

    def single_precision(self, rows: Any) -> bool:
        return self.stage.single_precision(rows)

    def one_kernel(self) -> bool:
        return self.stage.one_kernel()

    def expected(self, rows: Any) -> bool:
        return self.stage.expected(rows)

    def effort(self, rows: Any) -> Any:
        return self.stage.effort(rows)

    def wants(self, rows: Any, status: Any) -> Any:
        return self.stage.wants(rows, status)

    def __call__(self, rows: Any) -> Array:
        out, slopes = row_jacobian(self.stage, rows, self.active)
        return jnp.concatenate([out, *(slope.reshape(-1, out.shape[1]) for slope in slopes)])


def row_jacobian(function: Any, rows: Any, active: tuple[int, ...]) -> tuple[Array, list[Array]]:
    """A row-wise function and, by forward mode, its derivative in each active leaf: (*entries, *output)."""
    leaves, tree = jax.tree.flatten(rows)
    shapes = [leaves[i].shape[:-1] for i in active]
    ends = np.cumsum([math.prod(shape) for shape in shapes])

    def moved(shift: Array) -> Array:
        changed = list(leaves)
        for i, shape, part in zip(active, shapes, jnp.split(shift, ends[:-1]), strict=True):
            changed[i] = leaves[i] + part.reshape(*shape, 1)
        return function(jax.tree.unflatten(tree, changed))

    basis = jnp.eye(ends[-1], dtype=leaves[active[0]].dtype)
    out, slopes = jax.vmap(lambda v: jax.jvp(moved, (0 * basis[0],), (v,)), out_axes=(None, 0))(basis)
    parts = zip(shapes, jnp.split(slopes, ends[:-1]), strict=True)
    return out, [part.reshape(*shape, *out.shape) for shape, part in parts]


def _jvp(leaves: Any, tangents: Any, *, program: Program) -> tuple[Array, Array]:
    active = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))
    size, width = len(leaves[0]), program.width
    moves = jnp.concatenate(
        [tangents[i].reshape(size, math.prod(program.layout.shapes[i])).T for i in active]
    )
    stages = tuple(_WithJacobian(stage, active) for stage in program.stages)
    wider = Program(stages, program.layout, width * (1 + len(moves)), program.dtype)
    both = rowwise.bind(*leaves, program=wider)
    out, slopes = both[:width], both[width:].reshape(len(moves), width, size)
    # Masking both factors keeps a failed row out of every other row's gradient, in either mode.
    usable = jnp.isfinite(out) & (out[0] == 0)
    return out, jnp.where(usable, (jnp.where(usable, slopes, 0.0) * moves[:, None]).sum(axis=0), 0.0)


rowwise = rowwise_primitive("rowwise", run_on_host, _run_traced, _jvp)
