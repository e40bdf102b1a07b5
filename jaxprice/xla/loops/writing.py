"""A loop as the text of an XLA fusion.

XLA takes the layouts off a fusion that it did not make, and then aborts on an operation that moves the
elements of anything but an argument. So slices and transposes stand before the fusion, and XLA draws them in.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxprice.xla.loops.operations import COPY, SELECT
from jaxprice.xla.loops.schedule import Loop
from jaxprice.xla.loops.values import DynamicSlice, Formula, Literal, Node, Shape, View


class _Value(NamedTuple):
    name: str
    type: str


class _Block:
    """Lines of StableHLO, none of them twice."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.arguments: dict[Any, _Value] = {}
        self.lines: dict[str, _Value] = {}

    def argument(self, key: Any, kind: str) -> _Value:
        return self.arguments.setdefault(key, _Value(f"%{self._prefix}_{len(self.arguments)}", kind))

    def apply(self, operation: str, operands: list[_Value], kind: str, settings: str = "") -> _Value:
        given = f"({_types(operands)}) -> " if operands else ""
        line = f"{operation} {_names(operands)}{settings} : {given}{kind}"
        return self.lines.setdefault(line, _Value(f"%{self._prefix}{len(self.lines)}", kind))

    def number(self, value: np.ndarray, shape: Shape) -> _Value:
        bits = hex(value.view(f"u{value.itemsize}").item()) if value.dtype.kind == "f" else value.item()
        return self.apply(f"constant dense<{str(bits).lower()}>", [], _type(shape, value.dtype))

    def __str__(self) -> str:
        return "\n".join([f"{x.name} = stablehlo.{line}" for line, x in self.lines.items()])

    def signature(self) -> str:
        return ", ".join([f"{name}: {kind}" for name, kind in self.arguments.values()])


class Fusion:
    """It reads the `stored` nodes that are not the loop's own results, and computes the others."""

    def __init__(self, loop: Loop, stored: set[Node]) -> None:
        self._shape, self._stored, self._own = loop.shape, stored, set(loop.results)
        self._before = _Block("a")
        self._body = _Block("b") if loop.shape else self._before
        self._values: dict[View, _Value] = {}
        self._results = [self._capped(self._value(x.whole), x.dtype) for x in loop.results]
        self.arguments: list[Node] = list(self._before.arguments)
        self.size = len(self._body.lines)

    def __str__(self) -> str:
        """A function from the `arguments` to the loop's results. Scalars need no loop."""
        operands, made, results = self._body.arguments, _types(self._results), _names(self._results)
        start = f"func.func @loop({self._before.signature()}) -> ({made}) {{\n{self._before}"
        if not self._shape:
            return f"{start}\nreturn {results} : {made} }}"
        outputs = ", ".join(f"%r{k}" for k in range(len(self._results)))
        return f"""{start}
            {outputs} = "mhlo.fusion"({_names(operands)}) <{{fusion_kind = #mhlo<fusion_kind kLoop>}}> ({{
                ^body({self._body.signature()}):
                {self._body}
                "mhlo.return"({results}) : ({made}) -> ()
            }}) : ({_types(operands)}) -> ({made})
            return {outputs} : {made}
        }}"""

    def _capped(self, value: _Value, dtype: np.dtype) -> _Value:
        """The same. XLA would move a reshape through a fusion with no broadcast, and then refuse that."""
        most = np.array(np.inf if dtype.kind == "f" else dtype.kind == "b" or np.iinfo(dtype).max, dtype)
        return self._body.apply("minimum", [value, self._body.number(most, self._shape)], value.type)

    def _value(self, root: View) -> _Value:
        """Without recursion, since a formula may be a thousand operations deep."""
        values, stack = self._values, [root]
        while stack:
            node = (view := stack[-1]).node
            if view in values:
                stack.pop()
            elif not isinstance(node, Formula) or (node in self._stored and node not in self._own):
                values[view] = self._load(view)
            else:
                operands = node.operands if view == node.whole else [x.through(view) for x in node.operands]
                if missing := [x for x in operands if x not in values]:
                    stack += reversed(missing)
                elif node.operation is COPY:
                    values[view] = values[operands[0]]
                else:
                    values[view] = self._apply(node, operands)
        return values[root]

    def _apply(self, node: Formula, operands: Sequence[View]) -> _Value:
        """XLA refuses a fusion with an argument that it does not read, so nothing here may fold one away."""
        values = [self._values[x] for x in operands]
        if all(isinstance(x.node, Literal) for x in operands):
            values[0] = self._load(operands[0], literal=False)
        if (
            len(values) > 1
            and values[-1] == values[-2]
            and (node.operation is SELECT or node.dtype.kind != "f")
        ):
            values[-1] = self._capped(values[-1], operands[-1].node.dtype)
        return self._body.apply(node.operation.name, values, _type(self._shape, node.dtype))

    def _load(self, view: View, literal: bool = True) -> _Value:
        node, kind = view.node, _type(self._shape, view.node.dtype)
        varying = [k for k, axis in enumerate(view.axes) if axis is not None]
        if literal and isinstance(node, Literal) and not varying:
            number = view.of(node.value)
            if node.dtype.kind == "f" or (node.dtype.kind == "i" and number.item() not in (0, -1)):
                return self._body.number(number, self._shape)
        if not self._shape:
            return self._part(view)
        value = self._body.argument(part := self._part(view), part.type)
        if value.type != kind:
            return self._body.apply("broadcast_in_dim", [value], kind, f", dims = {varying}")
        # XLA aborts too on a `select` whose condition is an argument.
        return self._body.apply("maximum", [value, value], kind) if node.dtype.kind == "b" else value

    def _part(self, view: View) -> _Value:
        """With the axes along which it varies."""
        node, extents, apply = view.node, view.extents(), self._before.apply
        order = [axis for axis in view.axes if axis is not None]
        if isinstance(node, Literal) and not order:
            return self._before.number(view.of(node.value), ())
        value = self._whole(node)
        if extents != node.shape:
            spans = ", ".join(f"{k}:{k + n}" for k, n in zip(view.starts, extents, strict=True))
            value = apply("slice", [value], _type(extents, node.dtype), f" [{spans}]")
        if len(order) < len(extents):
            value = apply("reshape", [value], _type(tuple(extents[k] for k in sorted(order)), node.dtype))
        if order != sorted(order):
            kind, dims = _type(tuple(extents[k] for k in order), node.dtype), map(sorted(order).index, order)
            value = apply("transpose", [value], kind, f", dims = {list(dims)}")
        return value

    def _whole(self, node: Node) -> _Value:
        kind, before = _type(node.shape, node.dtype), self._before
        if isinstance(node, Literal) and not node.shape:
            return before.number(node.value, ())
        if not isinstance(node, DynamicSlice):
            return before.argument(node, kind)
        sources, sizes = [self._whole(x.node) for x in node.operands], f", sizes = {list(node.sizes)}"
        return before.apply(
            "reshape", [before.apply("dynamic_slice", sources, _type(node.sizes, node.dtype), sizes)], kind
        )


@functools.cache
def _type(shape: Shape, dtype: np.dtype) -> str:
    element = (
        "i1" if dtype.kind == "b" else {"f": "f", "i": "i", "u": "ui"}[dtype.kind] + str(8 * dtype.itemsize)
    )
    return f"tensor<{''.join(f'{size}x' for size in shape)}{element}>"


def _names(values: Iterable[_Value]) -> str:
    return ", ".join([x.name for x in values])


def _types(values: Iterable[_Value]) -> str:
    return ", ".join([x.type for x in values])
