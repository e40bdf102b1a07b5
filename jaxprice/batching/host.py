"""Concrete inputs: the host routes rows to stages, and spreads chunks over devices and cores."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching.batch import Batch
from jaxprice.batching.cache import compile_once
from jaxprice.batching.packing import Packing
from jaxprice.batching.stage import Stage, apply, block_size, outputs_of

_LARGE_BATCH = 200
_ROWS_ASKED_AT_ONCE = 32_768


def run_on_host(stages: tuple[Stage, ...], batch: Batch) -> np.ndarray:
    """The packed outcome."""
    out = np.empty((outputs_of(stages[0], batch.packing).height, batch.size), batch.dtype)
    status = out[0]
    if batch.size >= _LARGE_BATCH and cores() > 1:
        _compile_together(stages, batch.packing, batch.dtype)
    if batch.size:
        _run_stage(stages[0], batch, None, out)
    for stage in stages[1:]:
        (unsolved,) = status.nonzero()
        if not len(unsolved):
            break
        wanted = np.concatenate([_ask(stage.wants, batch, part, status[part]) for part in _parts(unsolved)])
        if wanted.any():
            _run_stage(stage, batch, unsolved[wanted], out)
    return out


def _run_stage(stage: Stage, batch: Batch, index: np.ndarray | None, out: np.ndarray) -> None:
    """Fill in the columns of `out` for the rows at `index`, or for all."""
    count = batch.size if index is None else len(index)
    if stage.effort(batch.packing.structure()) is not None:
        index = np.arange(count) if index is None else index
        effort = np.concatenate([_ask(stage.effort, batch, part) for part in _parts(index)])
        index = index[np.argsort(effort, kind="stable")]
    program, block, capacity = compiled_stage(stage, batch.packing, batch.dtype)

    # One device's cores share even a single chunk, if each gets enough to be worth a thread.
    blocks = max(-(-count // (block * cores())), 4)
    step = min(capacity, blocks * block) if jax.local_device_count() == 1 else capacity

    def run_chunk(start: int) -> None:
        rows = min(step, count - start)
        part = slice(start, start + rows) if index is None else index[start : start + rows]
        matrix = _padded_matrix(batch.take(part), block, capacity)
        out[:, part] = np.asarray(program(matrix, np.int32(rows)))[:, :rows]

    _in_threads(run_chunk, range(0, count, step))


def _parts(index: np.ndarray) -> list[np.ndarray]:
    return np.array_split(index, -(-len(index) // _ROWS_ASKED_AT_ONCE))


def _ask(question: Callable[..., Any], batch: Batch, index: np.ndarray, *more: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(question(batch.rows(index), *more))


def _padded_matrix(batch: Batch, block: int, columns: int) -> np.ndarray:
    """The rows as the first columns of a matrix. The last of them is repeated to the end of its block."""
    count, matrix = batch.size, np.empty((batch.packing.height, columns), batch.dtype)
    for leaf, span in zip(batch.leaves, batch.packing.spans, strict=True):
        matrix[span, :count] = leaf.reshape(len(leaf), span.stop - span.start).T
    matrix[:, count : -(-count // block) * block] = matrix[:, count - 1 : count]
    return matrix


class CompiledStage(NamedTuple):
    program: Callable[[np.ndarray, np.int32], Array]
    """Takes a matrix of `capacity` columns, and goes through its blocks up to the given count of rows."""
    block: int
    capacity: int


@functools.lru_cache(maxsize=256)
def compiled_stage(stage: Stage, inputs: Packing, dtype: Any) -> CompiledStage:
    block, devices, rows = block_size(stage, inputs), jax.local_devices(), inputs.structure()
    share = block * (32 if jax.default_backend() == "cpu" else 4)

    def program(wrap: Callable) -> Callable:
        run = (wrap if stage.traits(rows).one_kernel else jax.jit)(functools.partial(apply, stage, inputs))

        def chunk(matrix: Array, count: Array) -> Array:
            def step(i: Array, out: Array) -> Array:
                result = run(lax.dynamic_slice_in_dim(matrix, i * block, block, axis=1))
                return lax.dynamic_update_slice_in_dim(out, result, i * block, axis=1)

            blocks = jnp.clip(-(-count // block), 0, share // block)
            return lax.fori_loop(0, blocks, step, jnp.zeros((outputs_of(stage, inputs).height, share), dtype))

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
    shapes = jax.ShapeDtypeStruct((inputs.height, capacity), dtype), jax.ShapeDtypeStruct((), np.int32)
    return CompiledStage(compile_once(program, shapes, (stage, rows), devices), block, capacity)


@functools.lru_cache(maxsize=256)
def _compile_together(stages: tuple[Stage, ...], inputs: Packing, dtype: Any) -> None:
    """Compiling is mostly serial, so the stages that a large batch is sure to need go side by side."""
    needed = [*(stage for stage in stages[1:] if stage.traits(inputs.structure()).expected), stages[0]]
    _in_threads(lambda stage: compiled_stage(stage, inputs, dtype), needed)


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
