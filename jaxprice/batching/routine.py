"""A function of a whole batch as one JAX primitive, with its own rules for `jit`, `vmap` and derivatives.

A row's results depend on that row alone, so `vmap` only adds rows.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxprice.batching.batch import Batch
from jaxprice.batching.packing import Packing
from jaxprice.batching.stage import Outcome, outputs_of
from jaxprice.xla.tracing import briskly


class Routine:
    """A hashable computation. Its methods get a flat batch, and give leaves that have the rows first."""

    def blank(self, rows: Any) -> Any:
        """As for a `Stage`."""
        raise NotImplementedError

    def on_host(self, batch: Batch) -> Outcome:
        """From NumPy arrays to NumPy arrays."""
        raise NotImplementedError

    def traced(self, batch: Batch) -> Outcome:
        """The same inside `jit`."""
        raise NotImplementedError

    def jvp(self, batch: Batch, moves: dict[int, Array]) -> tuple[Outcome, Any]:
        """The outcome, and how its values move when the leaves with these numbers do."""
        raise NotImplementedError

    def __call__(self, batch: Batch) -> Outcome:
        """Each leaf has the batch's shape and then its own axes. It is in NumPy unless an input is traced."""
        if batch.traced:
            whole = (
                jnp.broadcast_to(jnp.asarray(x, batch.dtype), (batch.size, *x.shape[1:]))
                for x in batch.leaves
            )
            leaves = _rowwise.bind(*whole, routine=self, inputs=batch.packing)
            outcome = outputs_of(self, batch.packing).tree.unflatten(leaves)
        else:
            outcome = self.on_host(batch.take(slice(None)))
        return jax.tree.map(lambda leaf: leaf.reshape(batch.shape + leaf.shape[1:]), outcome)


def _flat(leaves: Any, inputs: Packing) -> Batch:
    return Batch(inputs, list(leaves), (len(leaves[0]),), np.dtype(leaves[0].dtype))


def _evaluate(*leaves: Array, routine: Routine, inputs: Packing) -> list[Array]:
    return jax.device_put(jax.tree.leaves(routine.on_host(_flat([np.asarray(x) for x in leaves], inputs))))


def _lower(*leaves: Array, routine: Routine, inputs: Packing) -> list[Array]:
    return jax.tree.leaves(routine.traced(_flat(leaves, inputs)))


def _shapes(first: Any, *_: Any, routine: Routine, inputs: Packing) -> list[Any]:
    return [
        jax.core.ShapedArray((first.shape[0], *own), first.dtype)
        for own in outputs_of(routine, inputs).shapes
    ]


def _jvp(leaves: Any, tangents: Any, *, routine: Routine, inputs: Packing) -> tuple[list[Array], list[Array]]:
    moves = {i: move for i, move in enumerate(tangents) if not isinstance(move, ad.Zero)}
    outcome, changes = routine.jvp(_flat(leaves, inputs), moves)
    return jax.tree.leaves(outcome), jax.tree.leaves(Outcome(jnp.zeros_like(outcome.status), changes))


def _vmap(leaves: Any, axes: Any, **parameters: Any) -> tuple[list[Array], list[int]]:
    extra = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
    stacked = [
        jnp.broadcast_to(leaf, (extra, *leaf.shape)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in zip(leaves, axes, strict=True)
    ]
    size = stacked[0].shape[1]
    results = _rowwise.bind(*(x.reshape(extra * size, *x.shape[2:]) for x in stacked), **parameters)
    return [x.reshape(extra, size, *x.shape[1:]) for x in results], [0] * len(results)


_rowwise = Primitive("rowwise")
_rowwise.multiple_results = True
_rowwise.def_impl(_evaluate)
_rowwise.def_abstract_eval(_shapes)
mlir.register_lowering(_rowwise, briskly()(mlir.lower_fun(_lower, multiple_results=True)))
ad.primitive_jvps[_rowwise] = _jvp
batching.primitive_batchers[_rowwise] = _vmap
