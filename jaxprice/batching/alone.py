"""One contract given as scalars, where a block would be all padding and every line of Python counts."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.batching.batch import Batch
from jaxprice.batching.cache import compile_once, kernel_once
from jaxprice.batching.chunks import compiled_stage
from jaxprice.batching.packing import Packing
from jaxprice.batching.stage import Outcome, Stage, apply, block_size, outputs_of
from jaxprice.status import Status
from jaxprice.xla.platforms import on_cpu

_SOLVED = np.float64(Status.OK)
_WORTH_A_PROGRAM = 64
"""With a smaller block than this, too little is gained from compiling a second program for one row."""


def run_alone(stages: tuple[Stage, ...], batch: Batch) -> Outcome:
    return _go_on(stages[1:], batch, _compiled(stages[0], batch.packing, batch.dtype)(batch.leaves))


def first_value_alone(stages: tuple[Stage, ...], batch: Batch) -> tuple[Any, Any]:
    """The status and the first of the values, which must never be negative.

    If the first stage gives it, it is already a JAX array, which saves a fifth of the time.
    """
    if (program := _for_first_value(stages[0], batch.packing, batch.dtype)) is None:
        status, values = run_alone(stages, batch)
    elif (number := np.asarray(value := program(batch.leaves)).item()) > -1:
        return _SOLVED, value
    else:
        status, values = _go_on(stages[1:], batch, Outcome(np.float64(-number), [batch.dtype.type("nan")]))
    return status, values[0]


def _go_on(stages: tuple[Stage, ...], batch: Batch, outcome: Outcome) -> Outcome:
    column, inputs = batch.leaves, batch.packing
    for stage in stages:
        if not outcome.status:
            break
        with np.errstate(all="ignore"):
            wanted = stage.wants(inputs.unpack(column), outcome.status[None]).all()
        if wanted:
            outcome = _compiled(stage, inputs, batch.dtype)(column)
    return outcome


@functools.lru_cache(maxsize=256)
def _compiled(stage: Stage, inputs: Packing, dtype: Any) -> Callable[[np.ndarray], Outcome]:
    if block_size(stage, inputs) < _WORTH_A_PROGRAM:
        many = compiled_stage(stage, inputs, dtype)

        def program(column: np.ndarray) -> Any:
            return many.program(column.repeat(many.capacity, axis=1), np.int32(1))
    else:
        program = _for_one_row(apply, stage, inputs, dtype)
    unpack = outputs_of(stage, inputs).unpack_one
    return lambda column: unpack(np.asarray(program(column))[:, 0])


@functools.lru_cache(maxsize=256)
def _for_first_value(stage: Stage, inputs: Packing, dtype: Any) -> Callable[[np.ndarray], Array] | None:
    worth = block_size(stage, inputs) >= _WORTH_A_PROGRAM
    return _for_one_row(_first_value, stage, inputs, dtype) if worth else None


def _first_value(stage: Stage, inputs: Packing, column: Array) -> Array:
    """Or minus the status, if that is not `OK`."""
    status, value = apply(stage, inputs, column)[:2, 0]
    return jnp.where(status == Status.OK, value, -status)


def _for_one_row(function: Callable, stage: Stage, inputs: Packing, dtype: Any) -> Any:
    run, rows = jax.jit(functools.partial(function, stage, inputs)), inputs.structure()
    shapes, identity = (jax.ShapeDtypeStruct((inputs.height, 1), dtype),), (function, stage, rows)
    if on_cpu() and stage.traits(rows).one_kernel and (kernel := kernel_once(run, shapes, identity)):
        return jax.jit(kernel.call).lower(*shapes).compile()
    return compile_once(run, shapes, identity, jax.local_devices()[:1])
