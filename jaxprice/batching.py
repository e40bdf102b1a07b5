"""Broadcasting, padding, chunks and devices: from a function of one block of rows to a function of a batch.

A batch goes through a sequence of stages, each of which takes the rows that it wants from those still
unsolved. With concrete inputs the host does that routing, so a stage is compiled only when a row needs it,
and once for all batch lengths. Under a transformation the same work is one JAX primitive. Since a row's
results depend on that row alone, its derivative is another run of the stages, giving each row's Jacobian,
and `vmap` only adds rows.
"""

import functools
import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxprice.numerics.fusion import stored
from jaxprice.record import SHARED, own_axes


class Stage(Protocol):
    """A hashable function of a block of rows: a pytree whose leaves have the rows on their last axis."""

    def block(self, rows: Any) -> int:
        """How many rows suit one CPU core at a time."""

    def single_precision(self, rows: Any) -> bool:
        """Whether float32 can carry this stage."""

    def wants(self, rows: Any, status: Any) -> Any:
        """Which unsolved rows to take, in plain operators. The first stage gets every row."""

    def __call__(self, rows: Any) -> Array:
        """A matrix with one column for each row. Its first entry is the status, and zero means solved."""


@dataclass(frozen=True)
class Layout:
    """How the leaves of a pytree stack into a matrix with one column for each row."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]

    @functools.cached_property
    def offsets(self) -> list[int]:
        return [0, *np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()]

    def unpack(self, matrix: Any) -> Any:
        spans = zip(self.offsets, self.offsets[1:], self.shapes, strict=False)
        leaves = [matrix[a:b].reshape(*shape, matrix.shape[1]) for a, b, shape in spans]
        return jax.tree.unflatten(self.tree, leaves)


@dataclass(frozen=True)
class Batch:
    """Inputs broadcast against each other. A leaf has shape (rows, ...), or (1, ...) if all rows share it."""

    layout: Layout
    leaves: list[Any]
    shape: tuple[int, ...]
    dtype: Any

    @classmethod
    def of(cls, inputs: Any) -> "Batch":
        leaves, tree = jax.tree.flatten(inputs)
        shapes = [getattr(leaf, "shape", ()) for leaf in leaves]
        shape, outers, layout = _broadcast(tree, tuple(shapes))
        flat = []
        for leaf, outer, own in zip(leaves, outers, layout.shapes, strict=True):
            if isinstance(leaf, jax.core.Tracer):
                xp: Any = jnp
            else:
                xp, leaf = np, np.asarray(leaf)
            if math.prod(outer) == 1:
                flat.append(leaf.reshape(1, *own))
            else:
                flat.append(xp.broadcast_to(leaf, shape + own).reshape(math.prod(shape), *own))
        return cls(layout, flat, shape, _precision(leaves))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def traced(self) -> bool:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in self.leaves)

    def rows(self, index: Any) -> Any:
        """Some rows of a concrete batch, as a stage sees them but in NumPy."""
        return self.layout.unpack(_pack(self.leaves, self.layout, index, len(index), np.float64))

    def run(self, stages: tuple[Stage, ...], width: int) -> Any:
        """The stages' `width` outputs, with shape (width, *shape): in NumPy unless an input is traced."""
        program = _Program(stages, self.layout, width, self.dtype)
        if self.traced:
            leaves = [
                jnp.broadcast_to(jnp.asarray(x, self.dtype), (self.size, *x.shape[1:])) for x in self.leaves
            ]
            return _rowwise.bind(*leaves, program=program).reshape(width, *self.shape)
        return _run_on_host(self.leaves, self.size, program).reshape(width, *self.shape)


@functools.lru_cache(maxsize=256)
def _broadcast(tree: Any, shapes: tuple[tuple[int, ...], ...]) -> tuple[tuple[int, ...], list[Any], Layout]:
    """The batch's shape, the part of each leaf's shape that broadcasts, and the layout of the rest."""
    fields = list(own_axes(jax.tree.unflatten(tree, [0.0] * len(shapes))))
    outers, owns = [], []
    for (name, axes), shape in zip(fields, shapes, strict=True):
        split = 0 if axes == SHARED else len(shape) - axes
        if split < 0:
            raise ValueError(f"{name} must be a list or an array, with its entries on the last axis")
        outers.append(shape[:split])
        owns.append(shape[split:])
    try:
        return np.broadcast_shapes(*outers), outers, Layout(tree, tuple(owns))
    except ValueError:
        named = [f"{'kind' if n == 'sign' else n} {s}" for (n, _), s in zip(fields, outers, strict=True) if s]
        raise ValueError(f"these shapes do not broadcast together: {', '.join(named)}") from None


def _precision(leaves: list[Any]) -> Any:
    """Float32 if every array is, or if JAX's 64-bit mode is off. Python numbers have no say."""
    types = {
        leaf.dtype for leaf in leaves if hasattr(leaf, "dtype") and not getattr(leaf, "weak_type", False)
    }
    single = types == {np.dtype(np.float32)} or not jax.config.jax_enable_x64
    return np.dtype(np.float32 if single else np.float64)


@dataclass(frozen=True)
class _Program:
    stages: tuple[Stage, ...]
    layout: Layout
    width: int
    dtype: Any


def _structure(layout: Layout) -> Any:
    return layout.unpack(np.zeros((layout.offsets[-1], 1)))


def _block(stage: Stage, layout: Layout) -> int:
    """A block fits a CPU core's cache, or is wide enough to fill an accelerator."""
    return stage.block(_structure(layout)) * (1 if jax.default_backend() == "cpu" else 512)


def _apply(stage: Stage, layout: Layout, block: Array) -> Array:
    """One stage on one block, in double precision unless single was asked for and is enough."""
    if block.dtype == jnp.float64:
        return stage(stored(layout.unpack(block)))
    single = stage.single_precision(_structure(layout))
    with jax.enable_x64(not single):
        return stage(layout.unpack(block if single else block.astype(jnp.float64))).astype(block.dtype)


# Concrete inputs.


def _pack(
    leaves: list[Any], layout: Layout, index: Any, columns: int, dtype: Any, pad: int = 0
) -> np.ndarray:
    """The rows at `index` as the first columns of a matrix, the last of them repeated up to column `pad`."""
    count = index.stop - index.start if isinstance(index, slice) else len(index)
    matrix = np.empty((layout.offsets[-1], columns), dtype)
    for leaf, start, stop in zip(leaves, layout.offsets, layout.offsets[1:], strict=False):
        chosen = leaf if len(leaf) == 1 else leaf[index]
        matrix[start:stop, :count] = chosen.reshape(len(chosen), stop - start).T
    matrix[:, count:pad] = matrix[:, count - 1 : count]
    return matrix


@functools.lru_cache(maxsize=256)
def _compiled(stage: Stage, layout: Layout, width: int, dtype: Any) -> tuple[Any, int, int]:
    """A program for up to `capacity` rows, whose loop stops at the count that it is given."""
    block, devices = _block(stage, layout), jax.local_devices()
    share = block * (32 if jax.default_backend() == "cpu" else 4)

    def chunk(matrix: Array, count: Array) -> Array:
        def step(i: Array, out: Array) -> Array:
            result = _apply(stage, layout, lax.dynamic_slice_in_dim(matrix, i * block, block, axis=1))
            return lax.dynamic_update_slice_in_dim(out, result, i * block, axis=1)

        blocks = jnp.clip(-(-count // block), 0, share // block)
        return lax.fori_loop(0, blocks, step, jnp.zeros((width, share), dtype))

    function: Any = chunk
    if len(devices) > 1:
        columns = jax.P(None, "rows")
        function = jax.shard_map(
            lambda matrix, count: chunk(matrix, count - share * lax.axis_index("rows")),
            mesh=jax.sharding.Mesh(devices, ("rows",)),
            in_specs=(columns, jax.P()),
            out_specs=columns,
            check_vma=False,
        )
    capacity = share * len(devices)
    shapes = jax.ShapeDtypeStruct((layout.offsets[-1], capacity), dtype), jax.ShapeDtypeStruct((), np.int32)
    return jax.jit(function).lower(*shapes).compile(), block, capacity


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_on_host(leaves: list[Any], size: int, program: _Program) -> np.ndarray:
    layout, dtype = program.layout, program.dtype
    out = np.empty((program.width, size), dtype)

    def run(stage: Stage, index: np.ndarray | None) -> None:
        count = size if index is None else len(index)
        compiled, block, capacity = _compiled(stage, layout, program.width, dtype)

        def run_chunk(start: int) -> None:
            rows = min(capacity, count - start)
            part = slice(start, start + rows) if index is None else index[start : start + rows]
            matrix = _pack(leaves, layout, part, capacity, dtype, pad=-(-rows // block) * block)
            out[:, part] = np.asarray(compiled(matrix, np.int32(rows)))[:, :rows]

        starts = range(0, count, capacity)
        if len(starts) == 1 or (workers := min(cores(), len(starts))) == 1:
            for start in starts:
                run_chunk(start)
            return
        pool = ThreadPoolExecutor(workers)
        try:
            list(pool.map(run_chunk, starts))
        finally:
            pool.shutdown(cancel_futures=True)

    if size:
        run(program.stages[0], None)
    for stage in program.stages[1:]:
        unsolved = np.flatnonzero(out[0])
        if not len(unsolved):
            break
        with np.errstate(all="ignore"):
            rows = layout.unpack(_pack(leaves, layout, unsolved, len(unsolved), dtype))
            wanted = unsolved[np.asarray(stage.wants(rows, out[0, unsolved]))]
        if len(wanted):
            run(stage, wanted)
    return out


# Traced inputs.


def _run_traced(*leaves: Array, program: _Program) -> Array:
    layout, size = program.layout, len(leaves[0])
    out = jnp.zeros((program.width, size), program.dtype)
    if not size:
        return out
    matrix = jnp.concatenate([leaf.reshape(size, math.prod(leaf.shape[1:])).T for leaf in leaves])
    for stage in program.stages:
        block = _block(stage, layout)
        first = stage is program.stages[0]
        wanted = jnp.ones(size, bool) if first else (out[0] != 0) & stage.wants(layout.unpack(matrix), out[0])
        count, order = wanted.sum(), jnp.flatnonzero(wanted, size=size)

        def step(
            i: Array,
            out: Array,
            stage: Stage = stage,
            block: int = block,
            count: Array = count,
            order: Array = order,
        ) -> Array:
            index = order[jnp.minimum(i * block + jnp.arange(block), count - 1)]
            return out.at[:, index].set(_apply(stage, layout, matrix[:, index]))

        out = lax.fori_loop(0, -(-count // block), step, out)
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

    def wants(self, rows: Any, status: Any) -> Any:
        return self.stage.wants(rows, status)

    def __call__(self, rows: Any) -> Array:
        out, slopes = row_jacobian(self.stage, rows, self.active)
        slopes = jnp.concatenate([slope.reshape(-1, out.shape[1]) for slope in slopes])
        return jnp.concatenate([out, slopes])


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


def _jvp(leaves: Any, tangents: Any, *, program: _Program) -> tuple[Array, Array]:
    active = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))
    size, width = len(leaves[0]), program.width
    moves = jnp.concatenate(
        [tangents[i].reshape(size, math.prod(program.layout.shapes[i])).T for i in active]
    )
    stages = tuple(_WithJacobian(stage, active) for stage in program.stages)
    wider = _Program(stages, program.layout, width * (1 + len(moves)), program.dtype)
    both = _rowwise.bind(*leaves, program=wider)
    out, slopes = both[:width], both[width:].reshape(len(moves), width, size)
    # Masking both factors keeps a failed row out of every other row's gradient, in either mode.
    usable = jnp.isfinite(out) & (out[0] == 0)
    return out, jnp.where(usable, (jnp.where(usable, slopes, 0.0) * moves[:, None]).sum(axis=0), 0.0)


def _vmap(leaves: Any, axes: Any, *, program: _Program) -> tuple[Array, int]:
    extra = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
    stacked = [
        jnp.broadcast_to(leaf, (extra, *leaf.shape)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in zip(leaves, axes, strict=True)
    ]
    size = stacked[0].shape[1]
    out = _rowwise.bind(*(leaf.reshape(extra * size, *leaf.shape[2:]) for leaf in stacked), program=program)
    return out.reshape(program.width, extra, size), 1


def _evaluate(*leaves: Array, program: _Program) -> Array:
    return jnp.asarray(_run_on_host([np.asarray(leaf) for leaf in leaves], len(leaves[0]), program))


_rowwise = Primitive("rowwise")
_rowwise.def_impl(_evaluate)
_rowwise.def_abstract_eval(
    lambda *leaves, program: jax.core.ShapedArray((program.width, leaves[0].shape[0]), program.dtype)
)
mlir.register_lowering(_rowwise, mlir.lower_fun(_run_traced, multiple_results=False))
ad.primitive_jvps[_rowwise] = _jvp
batching.primitive_batchers[_rowwise] = _vmap
