"""One contract given as scalars on a CPU, where a block is all padding and every line of Python counts."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxprice.batching.batch import Batch
from jaxprice.batching.devices import devices, on_cpu
from jaxprice.batching.packing import Packing
from jaxprice.batching.programs import Call, Target, program_for
from jaxprice.batching.stage import Outcome, Stage, outputs_of, traits_of

_ONE, _CPU = np.int32(1), Target("cpu")


def run_alone(stages: tuple[Stage, ...], batch: Batch) -> Outcome:
    column, inputs, device = batch.leaves, batch.packing, devices()[0]
    outcome = _for_one_row(stages[0], inputs, batch.dtype, device)(column)
    for stage in stages[1:]:
        if not outcome.status:
            break
        with np.errstate(all="ignore"):
            wanted = stage.wants(inputs.unpack(column), outcome.status[None]).all()
        if wanted:
            outcome = _for_one_row(stage, inputs, batch.dtype, device)(column)
    return outcome


@functools.lru_cache(maxsize=256)
def _for_one_row(stage: Stage, inputs: Packing, dtype: Any, device: Any) -> Callable[[np.ndarray], Outcome]:
    unpack = outputs_of(stage, inputs).unpack_one
    program = program_for(stage, inputs, dtype, _CPU, 1).on(device, _of_column)
    return lambda column: unpack(np.asarray(program(column))[:, 0])


def _of_column(call: Call, column: Array) -> Array:
    return call(column, _ONE)


def first_value_alone(stage: Stage, batch: Batch) -> Array | None:
    """A first stage's first value, or None. It comes as a JAX array, which saves a third of the time."""
    program = _for_first_value(stage, batch.packing, batch.dtype, devices()[0])
    return value if program and not math.isnan(np.asarray(value := program(batch.leaves)).item()) else None


@functools.lru_cache(maxsize=256)
def _for_first_value(stage: Stage, inputs: Packing, dtype: Any, device: Any) -> Any:
    traits = traits_of(stage, inputs)
    if on_cpu() and traits.solves and not traits.slow:
        return program_for(stage, inputs, dtype, _CPU, 1).on(device, _first_value)
    return None


def _first_value(call: Call, column: Array) -> Array:
    return call(column, _ONE)[1, 0]
