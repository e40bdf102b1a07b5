"""Traced inputs: the routing of rows to stages is part of the caller's program.

It is one loop over the stages, so that it is compiled once.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching.batch import Batch
from jaxprice.batching.cache import kernel_once
from jaxprice.batching.packing import Packing, pack_by_row
from jaxprice.batching.stage import Stage, apply, block_size, outputs_of
from jaxprice.status import Status
from jaxprice.xla.embedding import embedded
from jaxprice.xla.kernels import Kernel

_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def run_traced(stages: tuple[Stage, ...], batch: Batch) -> Array:
    """The packed outcome."""
    inputs, size = batch.packing, batch.size
    out = jnp.zeros((outputs_of(stages[0], inputs).height, size), batch.dtype)
    if not size:
        return out
    matrix, blocks = pack_by_row(batch.leaves), np.array([block_size(x, inputs) for x in stages], np.int32)
    rows, places = inputs.unpack(matrix), np.arange(blocks.max(), dtype=np.int32)
    efforts = [stage.effort(rows) for stage in stages]
    choices = [functools.partial(_wanted, stage if k else None, rows) for k, stage in enumerate(stages)]
    programs = [functools.partial(_on_first_block, stage, inputs) for stage in stages]

    def run(k: Array, out: Array) -> Array:
        wanted, block = lax.switch(k, choices, out[0]), jnp.asarray(blocks)[k]
        order, count = _in_order(wanted, efforts, k), wanted.sum(dtype=np.int32)

        def step(at: tuple[Any, Array]) -> tuple[Any, Array]:
            start, out = at
            last = jnp.minimum(start + block, count) - 1
            index = order.at[jnp.minimum(start + places, last)].get(**_IN_BOUNDS)
            found = lax.switch(k, programs, matrix.at[:, index].get(**_IN_BOUNDS))
            own = jnp.where(start + places <= last, index, size)
            return start + block, out.at[:, own].set(found, mode="drop", wrap_negative_indices=False)

        return lax.while_loop(lambda at: at[0] < count, step, (np.int32(0), out))[1]

    return lax.fori_loop(0, len(stages), run, out)


def _wanted(stage: Stage | None, rows: Any, status: Array) -> Array:
    """The first stage, which is given as None, gets every row."""
    return (
        jnp.ones(status.shape, bool) if stage is None else (status != Status.OK) & stage.wants(rows, status)
    )


def _in_order(wanted: Array, efforts: list[Any], k: Array) -> Array:
    """The numbers of the wanted rows come first, sorted by the effort that stage k gives them."""
    size = len(wanted)
    if all(effort is None for effort in efforts):
        ranks = jnp.where(wanted, jnp.cumsum(wanted, dtype=np.int32) - 1, size)
        numbers = jnp.arange(size, dtype=np.int32)
        return numbers.at[ranks].set(numbers, mode="drop", wrap_negative_indices=False)
    effort = jnp.stack([jnp.zeros(size) if effort is None else effort for effort in efforts])[k]
    return jnp.lexsort((effort, ~wanted)).astype(np.int32)


def _on_first_block(stage: Stage, inputs: Packing, matrix: Array) -> Array:
    """The outcome has as many columns as the matrix."""
    block, width, rows = block_size(stage, inputs), matrix.shape[1], inputs.structure()
    run = jax.jit(functools.partial(apply, stage, inputs))
    shapes = (jax.ShapeDtypeStruct((inputs.height, block), matrix.dtype),)

    def kernel() -> Kernel | None:
        return kernel_once(run, shapes, (apply, stage, rows)) if stage.traits(rows).one_kernel else None

    found = embedded(run, kernel, matrix[:, :block], (outputs_of(stage, inputs).height, block))
    return jnp.pad(found, [(0, 0), (0, width - block)])
