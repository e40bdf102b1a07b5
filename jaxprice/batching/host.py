"""Concrete inputs: the host routes rows to stages, and spreads chunks over devices and cores."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxprice.batching.batch import Batch
from jaxprice.batching.chunks import CompiledStage, chunks_at_once, compiled_stage, cores
from jaxprice.batching.memory import ran_out
from jaxprice.batching.packing import Packing
from jaxprice.batching.stage import Stage, outputs_of
from jaxprice.batching.threads import in_threads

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
    """Fill in the columns of `out` for the rows at `index`, or for all. A lack of memory halves the block."""
    compiled = compiled_stage(stage, batch.packing, batch.dtype)
    if (batch.size if index is None else len(index)) > compiled.block and _sorts(stage, batch.packing):
        index = np.arange(batch.size) if index is None else index
        effort = np.concatenate([_ask(stage.effort, batch, part) for part in _parts(index)])
        index = index[np.argsort(effort, kind="stable")]
    while True:
        try:
            return _run_chunks(compiled, batch, index, out)
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            if not ran_out(error):
                raise
            if compiled.block == 1:
                raise MemoryError("one row needs more than the device has free") from None
        compiled = compiled_stage(stage, batch.packing, batch.dtype, compiled.block // 2)


@functools.lru_cache(maxsize=256)
def _sorts(stage: Stage, inputs: Packing) -> bool:
    with np.errstate(all="ignore"):
        return stage.effort(inputs.structure()) is not None


def _run_chunks(compiled: CompiledStage, batch: Batch, index: np.ndarray | None, out: np.ndarray) -> None:
    count, step = batch.size if index is None else len(index), compiled.capacity
    if jax.local_device_count() == 1:  # Its cores share even a single chunk, if each gets enough.
        step = min(step, max(-(-count // (compiled.block * chunks_at_once())), 4) * compiled.block)

    def run_chunk(start: int) -> None:
        part = slice(start, start + step) if index is None else index[start : start + step]
        out[:, part] = compiled(batch.take(part))

    in_threads(run_chunk, range(0, count, step), chunks_at_once())


def _parts(index: np.ndarray) -> list[np.ndarray]:
    return np.array_split(index, -(-len(index) // _ROWS_ASKED_AT_ONCE))


def _ask(question: Callable[..., Any], batch: Batch, index: np.ndarray, *more: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(question(batch.rows(index), *more))


@functools.lru_cache(maxsize=256)
def _compile_together(stages: tuple[Stage, ...], inputs: Packing, dtype: Any) -> None:
    """Compiling is mostly serial, so the stages that a large batch is sure to need go side by side."""
    needed = [*(stage for stage in stages[1:] if stage.traits(inputs.structure()).expected), stages[0]]
    in_threads(lambda stage: compiled_stage(stage, inputs, dtype), needed, cores())
