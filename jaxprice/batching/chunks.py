"""A stage as a program for a chunk of rows, which are dealt out evenly to the devices."""

import functools
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching import memory
from jaxprice.batching.batch import Batch
from jaxprice.batching.cache import compile_once, kernel_once
from jaxprice.batching.packing import Packing
from jaxprice.batching.stage import Stage, apply, block_size, outputs_of
from jaxprice.xla.platforms import on_cpu


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chunks_at_once() -> int:
    """One for each core. An accelerator runs one at a time, while a second is being packed."""
    return cores() if on_cpu() else 2


class CompiledStage(NamedTuple):
    program: Any
    """Takes a matrix of `capacity` columns, and each device goes through the given count of its own."""
    block: int
    capacity: int

    def __call__(self, batch: Batch) -> np.ndarray:
        """The packed outcome of up to `capacity` rows."""
        devices, count, height = jax.local_device_count(), batch.size, batch.packing.height
        matrix = np.empty((height, self.capacity), batch.dtype)
        for leaf, span in zip(batch.leaves, batch.packing.spans, strict=True):
            matrix[span, :count] = leaf.reshape(len(leaf), span.stop - span.start).T
        # The last row is repeated to the end of each device's last block.
        each = -(-count // devices)
        matrix[:, count : -(-each // self.block) * self.block * devices] = matrix[:, count - 1 : count]
        dealt = matrix.reshape(height, -1, devices).swapaxes(1, 2).reshape(height, -1)
        out = np.asarray(self.program(dealt, np.int32(each)))
        return out.reshape(len(out), devices, -1).swapaxes(1, 2).reshape(len(out), -1)[:, :count]


@functools.lru_cache(maxsize=256)
def compiled_stage(stage: Stage, inputs: Packing, dtype: Any, block: int | None = None) -> CompiledStage:
    """With the stage's own size of block or the one given, halved until it fits the budget for memory."""
    block = block or block_size(stage, inputs)
    compiled = _compile(stage, inputs, dtype, block)
    excess = memory.needed_by(compiled.program) / memory.budget(chunks_at_once())
    if excess <= 1 or block == 1:
        return compiled
    return compiled_stage(stage, inputs, dtype, max(block >> math.ceil(math.log2(excess)), 1))


def _compile(stage: Stage, inputs: Packing, dtype: Any, block: int) -> CompiledStage:
    devices, rows = jax.local_devices(), inputs.structure()
    share = block * (32 if on_cpu() else 4)

    @jax.jit
    def chunk(matrix: Array, count: Array) -> Array:
        def step(i: Array, out: Array) -> Array:
            result = apply(stage, inputs, lax.dynamic_slice_in_dim(matrix, i * block, block, axis=1))
            return lax.dynamic_update_slice_in_dim(out, result, i * block, axis=1)

        blocks = jnp.clip(-(-count // block), 0, share // block)
        return lax.fori_loop(0, blocks, step, jnp.zeros((outputs_of(stage, inputs).height, share), dtype))

    def shapes(columns: int) -> tuple[Any, Any]:
        return jax.ShapeDtypeStruct((inputs.height, columns), dtype), jax.ShapeDtypeStruct((), np.int32)

    capacity, identity = share * len(devices), (stage, rows)
    if on_cpu() and stage.traits(rows).one_kernel and (kernel := kernel_once(chunk, shapes(share), identity)):
        program = jax.jit(_on_each(devices, kernel.call)).lower(*shapes(capacity)).compile()
    else:
        program = compile_once(_on_each(devices, chunk), shapes(capacity), identity, devices)
    return CompiledStage(program, block, capacity)


def _on_each(devices: list[Any], chunk: Callable) -> Callable:
    if len(devices) == 1:
        return chunk
    return jax.shard_map(
        chunk,
        mesh=jax.sharding.Mesh(devices, ("rows",)),
        in_specs=(jax.P(None, "rows"), jax.P()),
        out_specs=jax.P(None, "rows"),
        check_vma=False,
    )
