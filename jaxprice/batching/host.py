"""Concrete inputs: the host routes rows to stages, and spreads chunks over devices and cores."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching.executables import compile_once
from jaxprice.batching.program import Layout, Program, Stage, apply, block_size

_LARGE = 200
_PART = 32_768


def pack(leaves: list[Any], layout: Layout, index: Any, columns: int, dtype: Any, pad: int = 0) -> np.ndarray:
    """The rows at `index` as the first columns of a matrix, the last of them repeated up to column `pad`."""
    count = index.stop - index.start if isinstance(index, slice) else len(index)
    matrix = np.empty((layout.offsets[-1], columns), dtype)
    for leaf, start, stop in zip(leaves, layout.offsets, layout.offsets[1:], strict=False):
        chosen = leaf if len(leaf) == 1 else leaf[index]
        matrix[start:stop, :count] = chosen.reshape(len(chosen), stop - start).T
    matrix[:, count:pad] = matrix[:, count - 1 : count]
    return matrix


def _ask(
    question: Callable[[Any, np.ndarray], Any], leaves: list[Any], layout: Layout, index: np.ndarray
) -> np.ndarray:
    """`question(rows, their index)` in NumPy, a part at a time. What all rows share is not copied."""
    answers = []
    for part in np.array_split(index, -(-len(index) // _PART)):
        chosen = [
            np.broadcast_to(leaf if len(leaf) == 1 else leaf[part], (len(part), *leaf.shape[1:]))
            for leaf in leaves
        ]
        rows = jax.tree.unflatten(layout.tree, [np.moveaxis(leaf, 0, -1) for leaf in chosen])
        with np.errstate(all="ignore"):
            answers.append(np.asarray(question(rows, part)))
    return np.concatenate(answers)


@functools.lru_cache(maxsize=256)
def compiled_stage(stage: Stage, layout: Layout, width: int, dtype: Any) -> tuple[Any, int, int]:
    """A program for up to `capacity` rows, whose loop stops at the count that it is given."""
    block, devices = block_size(stage, layout), jax.local_devices()
    share = block * (32 if jax.default_backend() == "cpu" else 4)

    def program(wrap: Callable) -> Callable:
        run = (wrap if stage.one_kernel() else jax.jit)(functools.partial(apply, stage, layout))

        def chunk(matrix: Array, count: Array) -> Array:
            def step(i: Array, out: Array) -> Array:
                result = run(lax.dynamic_slice_in_dim(matrix, i * block, block, axis=1))
                return lax.dynamic_update_slice_in_dim(out, result, i * block, axis=1)

            blocks = jnp.clip(-(-count // block), 0, share // block)
            return lax.fori_loop(0, blocks, step, jnp.zeros((width, share), dtype))

        if len(devices) == 1:
            return chunk
        return jax.shard_map(
            lambda matrix, count: chunk(matrix, count - share * lax.axis_index("rows")),
            mesh=jax.sharding.Mesh(devices, ("rows",)),
            in_specs=(jax.P(None, "rows"), jax.P()),
            out_specs=jax.P(None, "rows"),
            check_vma=False,
        )

    capacity = share * len(devices)
    shapes = jax.ShapeDtypeStruct((layout.offsets[-1], capacity), dtype), jax.ShapeDtypeStruct((), np.int32)
    return compile_once(program, shapes, (stage, layout.structure(), width), devices), block, capacity


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_threads(work: Callable[[Any], Any], items: Sequence[Any]) -> None:
    """One thread for each core. XLA releases the interpreter while it compiles or runs."""
    if len(items) == 1 or (workers := min(cores(), len(items))) == 1:
        for item in items:
            work(item)
        return
    x64 = jax.enable_x64.value

    def in_the_same_mode(item: Any) -> None:
        with jax.enable_x64(x64):
            work(item)

    pool = ThreadPoolExecutor(workers)
    try:
        list(pool.map(in_the_same_mode, items))
    finally:
        pool.shutdown(cancel_futures=True)


@functools.lru_cache(maxsize=256)
def _compile_together(program: Program) -> None:
    """Compiling is mostly serial, so the stages that a large batch is sure to need go side by side."""
    structure = program.layout.structure()
    stages = [*(stage for stage in program.stages[1:] if stage.expected(structure)), program.stages[0]]
    _in_threads(lambda stage: compiled_stage(stage, program.layout, program.width, program.dtype), stages)


def run_on_host(leaves: list[Any], size: int, program: Program) -> np.ndarray:
    layout, dtype = program.layout, program.dtype
    out = np.empty((program.width, size), dtype)

    def run(stage: Stage, index: np.ndarray | None) -> None:
        count = size if index is None else len(index)
        if stage.effort(layout.structure()) is not None:
            index = np.arange(size) if index is None else index
            index = index[
                np.argsort(_ask(lambda rows, _: stage.effort(rows), leaves, layout, index), kind="stable")
            ]
        compiled, block, capacity = compiled_stage(stage, layout, program.width, dtype)

        # One device's cores share even a single chunk, if each gets enough to be worth a thread.
        blocks = max(-(-count // (block * cores())), 4)
        step = min(capacity, blocks * block) if jax.local_device_count() == 1 else capacity

        def run_chunk(start: int) -> None:
            rows = min(step, count - start)
            part = slice(start, start + rows) if index is None else index[start : start + rows]
            matrix = pack(leaves, layout, part, capacity, dtype, pad=-(-rows // block) * block)
            out[:, part] = np.asarray(compiled(matrix, np.int32(rows)))[:, :rows]

        _in_threads(run_chunk, range(0, count, step))

    def wanted_by(stage: Stage, index: np.ndarray) -> np.ndarray:
        return _ask(lambda rows, part: stage.wants(rows, out[0, part]), leaves, layout, index)

    if size >= _LARGE and cores() > 1:
        _compile_together(program)
    if size:
        run(program.stages[0], None)
    for stage in program.stages[1:]:
        (unsolved,) = out[0].nonzero()
        if not len(unsolved):
            break
        if (wanted := wanted_by(stage, unsolved)).any():
            run(stage, unsolved[wanted])
    return out
