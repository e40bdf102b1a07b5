"""The values of a program, and the slices, broadcasts and transposes of them, which cost nothing."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxprice.xla.loops.operations import Operation

Shape = tuple[int, ...]
_serial = itertools.count()
_TYPES = frozenset(map(np.dtype, ("bool", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")))


class UnsupportedError(Exception):
    """The program has something that a graph cannot hold."""


def checked(dtype: Any) -> np.dtype:
    if dtype not in _TYPES:
        raise UnsupportedError
    return dtype


class Scope:
    """The whole program, the body of a `while`, or a branch."""

    def __init__(self, outer: "Scope | None" = None, passes: float = 1.0, optional: bool = False) -> None:
        self.outer = outer
        self.depth: int = outer.depth + 1 if outer else 0
        self.passes: float = passes * (outer.passes if outer else 1.0)
        """About how often it runs."""
        self.floor: Scope = self if optional or not outer else outer.floor
        """Work moves out of a loop that does not change it, but never out of a branch."""
        self.known: dict[Any, Any] = {}
        """Its nodes, by what they are made from."""
        self.inputs: list[Node] = []
        self.results: list[Node] = []


class Node:
    """An array with no axis of length one. Of this class itself are the inputs of a scope."""

    operands: Sequence["View"] = ()

    def __init__(self, shape: Iterable[int], dtype: Any, scope: Scope) -> None:
        self.shape, self.dtype, self.scope = squeezed(shape), checked(dtype), scope
        self.size, self.serial, rank = math.prod(self.shape), next(_serial), len(self.shape)
        self.whole = View(self, self.shape, tuple(range(rank)), (0,) * rank)


class Literal(Node):
    def __init__(self, value: np.ndarray, scope: Scope) -> None:
        super().__init__(value.shape, value.dtype, scope)
        self.value = value.reshape(self.shape)


class Formula(Node):
    """An elementwise operation, whose operands have its shape."""

    def __init__(self, operation: Operation, operands: Sequence["View"], dtype: Any, scope: Scope) -> None:
        super().__init__(operands[0].shape, dtype, scope)
        self.operation, self.operands = operation, operands
        self.marked = False
        """By `materialise`."""


class DynamicSlice(Node):
    """A part of the first operand, at a place that the others give when the program runs."""

    def __init__(self, sizes: Shape, operands: Sequence["View"], scope: Scope) -> None:
        super().__init__(sizes, operands[0].node.dtype, scope)
        self.sizes, self.operands = sizes, operands


class Step(Node):
    """What no loop holds: `run` takes whole arrays, and the scopes inside it as functions."""

    def __init__(
        self, run: Any, operands: Sequence["View"], scope: Scope, inner: Sequence[Scope] = ()
    ) -> None:
        super().__init__((), np.dtype(bool), scope)
        self.run, self.operands, self.inner = run, operands, inner
        self.results: list[Node] = []


class Output(Node):
    """One of the arrays that a step gives."""

    def __init__(self, step: Step, shape: Iterable[int], dtype: Any) -> None:
        super().__init__(shape, dtype, step.scope)
        self.operands = (step.whole,)
        self.pieces: list[tuple[int, int, View]] = []
        """Of a concatenation: the axis, the start and the view that each part was made from."""
        step.results.append(self)


class View(NamedTuple):
    """An array of that shape, whose elements are the node's."""

    node: Node
    shape: Shape
    axes: tuple[int | None, ...]
    """The node's axis that each of its own runs along. None where it is broadcast, or has length one."""
    starts: Shape
    """On each of the node's axes."""

    def broadcast(self, shape: Shape, places: Iterable[int]) -> "View":
        own = dict(zip(places, self.axes, strict=True))
        return View(self.node, shape, tuple(map(own.get, range(len(shape)))), self.starts)

    def picked(self, order: Sequence[int]) -> "View":
        """With only these axes. It must not vary along the others."""
        shape, axes = self.shape, self.axes
        return View(self.node, tuple([shape[k] for k in order]), tuple([axes[k] for k in order]), self.starts)

    def squeezed(self) -> "View":
        return self.picked([k for k, size in enumerate(self.shape) if size != 1])

    def expanded(self, shape: Shape) -> "View":
        """With other axes of length one."""
        return self.squeezed().broadcast(shape, [k for k, size in enumerate(shape) if size != 1])

    def sliced(self, starts: Iterable[int], shape: Shape) -> "View":
        axes = tuple([None if size == 1 else k for k, size in enumerate(shape)])
        return self.through(View(self.node, shape, axes, tuple(starts)))

    def through(self, outer: "View") -> "View":
        """The same part of this view as `outer` is of an array of its shape."""
        starts, own = list(self.starts), self.axes
        for axis, start in zip(own, outer.starts, strict=True):
            if axis is not None:
                starts[axis] += start
        axes = tuple([None if axis is None else own[axis] for axis in outer.axes])
        return View(self.node, outer.shape, axes, tuple(starts))

    def extents(self) -> Shape:
        """How much it takes of each of the node's axes."""
        sizes = dict(zip(self.axes, self.shape, strict=True))
        return tuple([sizes.get(axis, 1) for axis in range(len(self.starts))])

    def of(self, array: np.ndarray) -> np.ndarray:
        """As it would be of this array, but with length one where it is broadcast."""
        if not array.ndim:
            return array.reshape((1,) * len(self.shape))
        part = array[tuple(slice(k, k + n) for k, n in zip(self.starts, self.extents(), strict=True))]
        order = [axis for axis in self.axes if axis is not None]
        part = part.transpose(order + [axis for axis in range(part.ndim) if axis not in order])
        return part.reshape([1 if axis is None else n for axis, n in zip(self.axes, self.shape, strict=True)])


def squeezed(shape: Iterable[int]) -> Shape:
    return tuple([size for size in shape if size != 1])
