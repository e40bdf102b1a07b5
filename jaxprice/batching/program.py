"""What runs on a batch: stages, and the matrix that carries a block of rows to them."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.numerics.fusion import stored


class Stage(Hashable, Protocol):
    """A hashable function of a block of rows: a pytree whose leaves have the rows on their last axis."""

    def block(self, rows: Any) -> int:
        """How many rows suit one CPU core at a time."""

    def single_precision(self, rows: Any) -> bool:
        """Whether float32 can carry this stage."""

    def one_kernel(self) -> bool:
        """Whether a CPU should run the stage as a single compiled function."""

    def expected(self, rows: Any) -> bool:
        """Of a later stage: whether nearly every large batch has rows for it."""

    def effort(self, rows: Any) -> Any:
        """None, or a number to sort the rows by: a block is as slow as its slowest row."""

    def wants(self, rows: Any, status: Any) -> Any:
        """Which unsolved rows to take, in plain operators. The first stage gets every row."""

    def __call__(self, rows: Any) -> Array:
        """A matrix with one column for each row. Its first entry is the status, and zero means solved."""


@dataclass(frozen=True)
class Layout:
    """How the leaves of a pytree stack into a matrix with one column for each row."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]

    @functools.cached_property
    def offsets(self) -> list[int]:
        return [0, *np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()]

    def unpack(self, matrix: Any) -> Any:
        spans = zip(self.offsets, self.offsets[1:], self.shapes, strict=False)
        leaves = [matrix[a:b].reshape(*shape, matrix.shape[1]) for a, b, shape in spans]
        return jax.tree.unflatten(self.tree, leaves)

    def structure(self) -> Any:
        """One row of zeros, for questions that depend on no value."""
        return self.unpack(np.zeros((self.offsets[-1], 1)))


@dataclass(frozen=True)
class Program:
    stages: tuple[Stage, ...]
    layout: Layout
    width: int
    dtype: Any


def block_size(stage: Stage, layout: Layout) -> int:
    """A block fits a CPU core's cache, or is wide enough to fill an accelerator."""
    return stage.block(layout.structure()) * (1 if jax.default_backend() == "cpu" else 512)


def apply(stage: Stage, layout: Layout, block: Array) -> Array:
    """One stage on one block, in double precision unless single was asked for and is enough."""
    single = block.dtype == jnp.float32 and stage.single_precision(layout.structure())
    with jax.enable_x64(not single):
        rows = layout.unpack(block if single else block.astype(jnp.float64))
        return stage(stored(rows)).astype(block.dtype)
