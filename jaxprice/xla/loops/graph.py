"""Making values, so that none is computed twice, at a larger shape than it varies in, or from constants."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxprice.xla.loops.operations import AND, CONVERT, COPY, DIVIDE, MULTIPLY, NEUTRAL, OR, SELECT, Operation
from jaxprice.xla.loops.values import (
    DynamicSlice,
    Formula,
    Literal,
    Node,
    Output,
    Scope,
    Shape,
    Step,
    View,
    checked,
)


class Graph:
    def __init__(self) -> None:
        self.top = self.scope = Scope()

    @contextmanager
    def inside(self, passes: float = 1.0, optional: bool = False) -> Iterator[Scope]:
        outer = self.scope
        self.scope = Scope(outer, passes, optional)
        yield self.scope
        self.scope = outer

    def input(self, shape: Shape, dtype: Any) -> View:
        self.scope.inputs.append(node := Node(shape, dtype, self.scope))
        return node.whole.expanded(shape)

    def give(self, results: Iterable[View]) -> None:
        self.scope.results = [self.stored(x).node for x in results]

    def constant(self, value: Any, dtype: Any, shape: Shape | None = None) -> View:
        """The value may be one number, or have length one along some axes of the shape."""
        value = np.asarray(value, checked(np.dtype(dtype) if isinstance(dtype, type) else dtype))
        shape = value.shape if shape is None else shape
        value = value if value.size else np.zeros((), dtype)
        for axis in range(value.ndim):
            first = value[(slice(None),) * axis + (slice(1),)]
            if np.broadcast_to(first, value.shape).tobytes() == value.tobytes():
                value = first
        varying = [axis for axis, size in enumerate(value.shape) if size != 1]
        key = (value.dtype, value.squeeze().shape, value.tobytes())
        if (node := self.top.known.get(key)) is None:
            node = self.top.known[key] = Literal(value, self.top)
        return node.whole.broadcast(shape, varying)

    def formula(self, operation: Operation, operands: Sequence[View], dtype: Any = None) -> View:
        """The operands have one shape. The result has the last one's type, unless another is given."""
        shape, dtype = operands[0].shape, operands[-1].node.dtype if dtype is None else dtype
        if Literal in [type(x.node) for x in operands] and (
            same := self._simplified(operation, operands, dtype)
        ):
            return same
        varying = [k for k in range(len(shape)) if any(x.axes[k] is not None for x in operands)]
        if len(varying) < len(shape):
            operands = [x.picked(varying) for x in operands]
        if operation.commutes and operands[0].node.serial > operands[1].node.serial:
            operands = operands[::-1]
        node = self._once((operation.name, dtype), operands, Formula, operation, operands, dtype)
        return node.whole.broadcast(shape, varying)

    def _simplified(self, operation: Operation, operands: Sequence[View], dtype: Any) -> View | None:
        """As XLA would have it, which simplifies nothing in a fusion."""
        values: list[Any] = [x.of(x.node.value) if isinstance(x.node, Literal) else None for x in operands]
        shape, floating = operands[0].shape, dtype.kind == "f"
        if all(value is not None for value in values):
            with np.errstate(all="ignore"):
                if operation is CONVERT and (floating or operands[0].node.dtype.kind == "b"):
                    return self.constant(values[0], dtype, shape)
                if fold := np.divide if operation is DIVIDE and floating else operation.fold:
                    return self.constant(fold(*values), dtype, shape)
        numbers = [None if value is None or value.size != 1 else value.item() for value in values]
        if operation is SELECT and numbers[0] is not None:
            return operands[1 if numbers[0] else 2]
        for k in (1, 0) if operation.commutes else (1,) if operation in NEUTRAL else ():
            if numbers[k] is not None and numbers[k] == NEUTRAL.get(operation):
                return operands[1 - k]
            if numbers[k] is not None and dtype.kind == "b" and operation in (AND, OR):
                return operands[k if numbers[k] == (operation is OR) else 1 - k]
        if operation is DIVIDE and floating and values[1] is not None:
            with np.errstate(all="ignore"):
                return self.formula(MULTIPLY, [operands[0], self.constant(1 / values[1], dtype, shape)])
        return None

    def stored(self, view: View) -> View:
        """The whole of a node that has the same elements in the same order."""
        if (view := view.squeezed()) == view.node.whole and not isinstance(view.node, DynamicSlice):
            return view
        if 0 in view.shape:
            return Literal(np.zeros(view.shape, view.node.dtype), self.top).whole
        if isinstance(node := view.node, Literal) and view.of(node.value).shape == view.shape:
            return Literal(view.of(node.value), self.top).whole
        return self._once(COPY.name, [view], Formula, COPY, [view], node.dtype).whole

    def sliced(self, view: View, starts: Iterable[int], shape: Shape) -> View:
        """A part that lies in one piece of a concatenation is read from that piece."""
        view = view.sliced(starts, shape)
        for axis, start, piece in view.node.pieces if isinstance(view.node, Output) else ():
            if 0 <= (offset := view.starts[axis] - start) <= piece.shape[axis] - view.extents()[axis]:
                within = view._replace(starts=(*view.starts[:axis], offset, *view.starts[axis + 1 :]))
                return self.sliced(piece.through(within), (0,) * len(shape), shape)
        return view

    def layers(self, view: View, axis: int) -> list[View]:
        """Each entry along an axis, without that axis."""
        rank, shape = len(view.shape), (*view.shape[:axis], 1, *view.shape[axis + 1 :])
        others = [k for k in range(rank) if k != axis]
        starts = ([index * (k == axis) for k in range(rank)] for index in range(view.shape[axis]))
        return [self.sliced(view, start, shape).picked(others) for start in starts]

    def reduced(self, operation: Operation, terms: Sequence[View]) -> View:
        return functools.reduce(lambda left, right: self.formula(operation, [left, right]), terms)

    def window(self, view: View, starts: Sequence[View], shape: Shape) -> View:
        """As `lax.dynamic_slice`. It need not choose a place along an axis that is broadcast."""
        varying = [k for k, axis in enumerate(view.axes) if axis is not None]
        if not varying:
            return view._replace(shape=shape)
        sizes = tuple(shape[k] for k in varying)
        operands = [self.stored(view.picked(varying)), *(self.stored(starts[k]) for k in varying)]
        node = self._once(sizes, operands, DynamicSlice, sizes, operands)
        return node.whole.expanded(sizes).broadcast(shape, varying)

    def step(
        self, run: Callable, operands: Sequence[View], results: Iterable[Any], inner: Sequence[Scope] = ()
    ) -> list[View]:
        """`results` have the shapes and the types. One with no `inner` scopes must be a function alone."""
        whole = [self.stored(x) for x in operands]
        step = Step(run, whole, self.scope, inner) if inner else self._once(run, whole, Step, run, whole)
        made = step.results or [Output(step, x.shape, x.dtype) for x in results]
        return [node.whole.expanded(x.shape) for node, x in zip(made, results, strict=True)]

    def _once(self, name: Any, operands: Sequence[View], kind: Callable, *arguments: Any) -> Any:
        """A node that was made so before, or a new one in the outermost scope that can have it."""
        key, home = (name, *operands), self.scope.floor
        for x in operands:
            if x.node.scope.depth > home.depth:
                home = x.node.scope
        scope: Scope | None = home
        while scope:
            if node := scope.known.get(key):
                return node
            scope = scope.outer
        node = home.known[key] = kind(*arguments, home)
        return node
