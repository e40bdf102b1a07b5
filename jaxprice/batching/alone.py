"""One contract given as scalars, where a block would be all padding and every line of Python counts."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxprice.batching.executables import compile_once
from jaxprice.batching.host import compiled_stage
from jaxprice.batching.program import Layout, Stage, apply, block_size


def run_alone(column: np.ndarray, stages: tuple[Stage, ...], layout: Layout, width: int) -> np.ndarray:
    """The `width` outputs for a matrix of one column."""
    out = np.asarray(_compiled(stages[0], layout, width, column.dtype)(column))[:, 0]
    for stage in stages[1:]:
        if not out[0]:
            break
        with np.errstate(all="ignore"):
            wanted = stage.wants(layout.unpack(column), out[:1]).all()
        if wanted:
            out = np.asarray(_compiled(stage, layout, width, column.dtype)(column))[:, 0]
    return out


@functools.lru_cache(maxsize=256)
def _compiled(stage: Stage, layout: Layout, width: int, dtype: Any) -> Callable:
    if block_size(stage, layout) < 64:  # Too little to gain from compiling a second program.
        compiled, _, capacity = compiled_stage(stage, layout, width, dtype)
        return lambda column: compiled(column.repeat(capacity, axis=1), np.int32(1))
    shapes = (jax.ShapeDtypeStruct((layout.offsets[-1], 1), dtype),)
    run, identity = functools.partial(apply, stage, layout), (stage, layout.structure(), width)
    return compile_once(lambda wrap: wrap(run), shapes, identity, jax.local_devices()[:1])
