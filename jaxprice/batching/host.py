"""Concrete inputs on a CPU: NumPy routes rows to stages, and chunks are spread over the cores."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxprice.batching.batch import Batch
from jaxprice.batching.devices import cores, devices
from jaxprice.batching.memory import compile_together, within_memory
from jaxprice.batching.packing import Packing
from jaxprice.batching.programs import Program
from jaxprice.batching.stage import LARGE_BATCH, Stage, filled_in, outputs_of, traits_of
from jaxprice.batching.threads import on_cores

_BLOCKS, _MOST_ROWS, _MOST_ENTRIES = 512, 2**14, 2**19
"""The most in a chunk, which has fewer blocks if its rows are long."""
_ROWS_ASKED_AT_ONCE = 32_768


def run_on_host(stages: tuple[Stage, ...], batch: Batch) -> np.ndarray:
    """The packed outcome."""
    out = np.empty((outputs_of(stages[0], batch.packing).height, batch.size), batch.dtype)
    status = out[0]
    if batch.size >= LARGE_BATCH and cores() > 1:
        widths = tuple(_chunk_width(stage, batch.packing) for stage in stages)
        compile_together(stages, batch.packing, batch.dtype, widths, "cpu")
    if batch.size:
        _run_stage(stages[0], batch, None, out)
    unsolved = np.flatnonzero(status != 0)
    for stage in stages[1:]:
        if not len(unsolved := unsolved[status[unsolved] != 0]):
            break
        wanted = _ask(stage.wants, batch, unsolved, status)
        if wanted.any():
            _run_stage(stage, batch, unsolved[wanted], out)
    return out


def _chunk_width(stage: Stage, inputs: Packing) -> int:
    traits = traits_of(stage, inputs)
    fitting = min(_MOST_ENTRIES // inputs.height, _MOST_ROWS) // traits.block
    return traits.block * min(max(fitting, 1), 1 if traits.slow else _BLOCKS)


def _run_stage(stage: Stage, batch: Batch, index: np.ndarray | None, out: np.ndarray) -> None:
    """Fill in the columns of `out` for the rows at `index`. The first stage has none, and sets them all."""
    count, first = batch.size if index is None else len(index), index is None
    if count > traits_of(stage, batch.packing).block and _sorts(stage, batch.packing):
        index = np.arange(batch.size) if index is None else index
        index = index[np.argsort(_ask(stage.effort, batch, index), kind="stable")]

    slow = traits_of(stage, batch.packing).slow

    def run(program: Program) -> None:
        hands = max(cores(), len(workers := devices()))
        step = min(program.width, program.block * _blocks_at_once(-(-count // program.block), hands, first))
        if slow:  # Small chunks, the slowest first, keep all the cores busy.
            step = min(-(-count // cores()), max(step // min(cores(), 2), 1))

        def run_chunk(start: int) -> None:
            part = slice(start, start + step) if index is None else index[start : start + step]
            found = _outcome(program, workers[start // step % len(workers)], batch.take(part))
            out[:, part] = found if first else filled_in(out[:, part], found, np)

        on_cores(run_chunk, range(0, count, step)[:: -1 if slow else 1])

    within_memory(stage, batch.packing, batch.dtype, _chunk_width(stage, batch.packing), run)


def _blocks_at_once(blocks: int, hands: int, first: bool) -> int:
    """The hands share even a small batch. Each call holds the interpreter, so a large one makes fewer.

    The rows of a later stage differ more in their cost, so each hand gets several parts.
    """
    share = -(-blocks // hands)
    part = share if first or hands == 1 else -(-share // 3)
    return max(min(part, _BLOCKS // 4), share // 8, 4)


def _outcome(program: Program, device: Any, chunk: Batch) -> np.ndarray:
    matrix, count = chunk.matrix(program.width), chunk.size
    matrix[:, count : -(-count // program.block) * program.block] = matrix[:, count - 1 : count]
    return np.asarray(program.on(device)(matrix, np.int32(count)))[:, :count]


@functools.lru_cache(maxsize=256)
def _sorts(stage: Stage, inputs: Packing) -> bool:
    with np.errstate(all="ignore"):
        return stage.effort(inputs.structure()) is not None


def _ask(question: Callable[..., Any], batch: Batch, index: np.ndarray, *by_row: np.ndarray) -> np.ndarray:
    def ask(part: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(question(batch.rows(part), *(x[part] for x in by_row)))

    return np.concatenate(on_cores(ask, np.array_split(index, -(-len(index) // _ROWS_ASKED_AT_ONCE))))
