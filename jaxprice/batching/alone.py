"""One contract given as scalars, where a block would be all padding and every line of Python counts."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxprice.batching.batch import Batch
from jaxprice.batching.cache import compile_once
from jaxprice.batching.chunks import compiled_stage
from jaxprice.batching.packing import Packing
from jaxprice.batching.stage import Outcome, Stage, apply, block_size, outputs_of


def run_alone(stages: tuple[Stage, ...], batch: Batch) -> Outcome:
    column, inputs = batch.leaves, batch.packing
    outcome = _compiled(stages[0], inputs, batch.dtype)(column)
    for stage in stages[1:]:
        if not outcome.status:
            break
        with np.errstate(all="ignore"):
            wanted = stage.wants(inputs.unpack(column), outcome.status[None]).all()
        if wanted:
            outcome = _compiled(stage, inputs, batch.dtype)(column)
    return outcome


@functools.lru_cache(maxsize=256)
def _compiled(stage: Stage, inputs: Packing, dtype: Any) -> Callable[[np.ndarray], Outcome]:
    if block_size(stage, inputs) < 64:  # Too little to gain from compiling a second program.
        many = compiled_stage(stage, inputs, dtype)

        def program(column: np.ndarray) -> Any:
            return many.program(column.repeat(many.capacity, axis=1), np.int32(1))
    else:
        shapes, run = (
            (jax.ShapeDtypeStruct((inputs.height, 1), dtype),),
            functools.partial(apply, stage, inputs),
        )
        program = compile_once(
            lambda wrap: wrap(run), shapes, (stage, inputs.structure()), jax.local_devices()[:1], brief=True
        )
    unpack = outputs_of(stage, inputs).unpack_one
    return lambda column: unpack(np.asarray(program(column))[:, 0])
