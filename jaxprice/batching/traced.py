"""Traced inputs: the routing of rows to stages is part of the caller's program."""

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.batching.batch import Batch
from jaxprice.batching.packing import pack_by_row
from jaxprice.batching.stage import Stage, apply, block_size, outputs_of
from jaxprice.status import Status


def run_traced(stages: tuple[Stage, ...], batch: Batch) -> Array:
    """The packed outcome."""
    inputs, size = batch.packing, batch.size
    out = jnp.zeros((outputs_of(stages[0], inputs).height, size), batch.dtype)
    if not size:
        return out
    matrix = pack_by_row(batch.leaves)
    rows = inputs.unpack(matrix)

    def run(stage: Stage, wanted: Array, out: Array) -> Array:
        block, count, effort = block_size(stage, inputs), wanted.sum(), stage.effort(rows)
        order = jnp.flatnonzero(wanted, size=size) if effort is None else jnp.lexsort((effort, ~wanted))

        def step(i: Array, out: Array) -> Array:
            index = order[jnp.minimum(i * block + jnp.arange(block), count - 1)]
            return out.at[:, index].set(apply(stage, inputs, matrix[:, index]))

        return lax.fori_loop(0, -(-count // block), step, out)

    out = run(stages[0], jnp.ones(size, bool), out)
    for stage in stages[1:]:
        status = out[0]
        out = run(stage, (status != Status.OK) & stage.wants(rows, status), out)
    return out
