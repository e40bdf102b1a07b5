"""Broadcasting, padding, chunks and devices: from a function of one block of rows to a function of a batch.

A batch goes through a sequence of stages, each of which takes the rows that it wants from those still
unsolved. With concrete inputs the host does that routing, so a stage is compiled only when a row needs it,
and once for all batch lengths. Under a transformation the same work is one JAX primitive. Since a row's
results depend on that row alone, its derivative is another run of the stages, giving each row's Jacobian,
and `vmap` only adds rows.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice.batching.alone import run_alone
from jaxprice.batching.host import cores, pack, run_on_host
from jaxprice.batching.program import Layout, Program, Stage
from jaxprice.batching.traced import row_jacobian, rowwise, rowwise_primitive
from jaxprice.record import SHARED, own_axes

__all__ = ["Batch", "Layout", "Stage", "cores", "row_jacobian", "rowwise_primitive"]


@dataclass(frozen=True)
class Batch:
    """Inputs broadcast against each other. A leaf has shape (rows, ...), or (1, ...) if all rows share it."""

    layout: Layout
    leaves: Any
    shape: tuple[int, ...]
    dtype: Any

    @classmethod
    def of(cls, inputs: Any) -> "Batch":
        leaves, tree = jax.tree.flatten(inputs)
        if set(map(type, leaves)) == {float}:  # One contract: the leaves are the rows of its matrix.
            dtype = _precision([])
            return cls(_broadcast(tree, ((),) * len(leaves))[2], np.array(leaves, dtype)[:, None], (), dtype)
        shapes = [getattr(leaf, "shape", ()) for leaf in leaves]
        shape, outers, layout = _broadcast(tree, tuple(shapes))
        flat = []
        for leaf, outer, own in zip(leaves, outers, layout.shapes, strict=True):
            if isinstance(leaf, jax.core.Tracer):
                xp: Any = jnp
            else:
                xp, leaf = np, np.asarray(leaf)
            if math.prod(outer) == 1:
                flat.append(leaf.reshape(1, *own))
            else:
                flat.append(xp.broadcast_to(leaf, shape + own).reshape(math.prod(shape), *own))
        return cls(layout, flat, shape, _precision(leaves))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def traced(self) -> bool:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in self.leaves)

    def rows(self, index: Any) -> Any:
        """Some rows of a concrete batch, as a stage sees them but in NumPy."""
        return self.layout.unpack(pack(self.leaves, self.layout, index, len(index), np.float64))

    def full_leaves(self) -> list[Any]:
        """The leaves as JAX arrays with every row written out, as a row-wise primitive takes them."""
        return [jnp.broadcast_to(jnp.asarray(x, self.dtype), (self.size, *x.shape[1:])) for x in self.leaves]

    def run(self, stages: tuple[Stage, ...], width: int) -> Any:
        """The stages' `width` outputs, with shape (width, *shape): in NumPy unless an input is traced."""
        if isinstance(self.leaves, np.ndarray):
            return run_alone(self.leaves, stages, self.layout, width)
        program = Program(stages, self.layout, width, self.dtype)
        if self.traced:
            out = rowwise.bind(*self.full_leaves(), program=program)
        else:
            out = run_on_host(self.leaves, self.size, program)
        return out.reshape(width, *self.shape)


@functools.lru_cache(maxsize=256)
def _broadcast(tree: Any, shapes: tuple[tuple[int, ...], ...]) -> tuple[tuple[int, ...], list[Any], Layout]:
    """The batch's shape, the part of each leaf's shape that broadcasts, and the layout of the rest."""
    fields = list(own_axes(jax.tree.unflatten(tree, [0.0] * len(shapes))))
    outers, owns = [], []
    for (name, axes), shape in zip(fields, shapes, strict=True):
        split = 0 if axes == SHARED else len(shape) - axes
        if split < 0:
            raise ValueError(f"{name} must be a list or an array, with its entries on the last axis")
        outers.append(shape[:split])
        owns.append(shape[split:])
    try:
        return np.broadcast_shapes(*outers), outers, Layout(tree, tuple(owns))
    except ValueError:
        named = [f"{'kind' if n == 'sign' else n} {s}" for (n, _), s in zip(fields, outers, strict=True) if s]
        raise ValueError(f"these shapes do not broadcast together: {', '.join(named)}") from None


def _precision(leaves: list[Any]) -> Any:
    """Float32 if every array is, or if JAX's 64-bit mode is off. Python numbers have no say."""
    types = {
        leaf.dtype for leaf in leaves if hasattr(leaf, "dtype") and not getattr(leaf, "weak_type", False)
    }
    single = types == {np.dtype(np.float32)} or not jax.enable_x64.value
    return np.dtype(np.float32 if single else np.float64)
