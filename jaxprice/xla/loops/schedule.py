"""Which formulas are kept in memory, and which loop computes each."""

import collections
import math
from collections.abc import Iterator
from typing import Any

from jaxprice.xla.loops.operations import EQUAL, UNEQUAL
from jaxprice.xla.loops.values import DynamicSlice, Formula, Literal, Node, Scope, Shape, Step, View

_LOOP, _RESULT = 100, 15
"""Compiling one more loop, or one more result of a loop, takes as long as so many operations in one."""
_TRAFFIC = 2
"""The work of storing an element and loading it again."""
_UNVECTORISED = 4
"""LLVM vectorises few loops that have several results, which then take so many times as long."""


class Loop:
    def __init__(self, shape: Shape, scope: Scope) -> None:
        self.shape, self.scope = shape, scope
        self.elements = math.prod(shape) * scope.passes
        self.results: list[Node] = []


class LoopSchedule:
    """Made from the results backward, so that all the uses of a formula are known when it is placed.

    A formula is computed in each loop that uses it, unless it is worth storing. Stored formulas of one shape
    share a loop if they have little of the work.
    """

    def __init__(self, top: Scope, slack: float) -> None:
        self.top, self.stored = top, set[Node]()
        self.order: dict[Scope, list[Loop | Step]] = {}
        self._readers = _readers(top)
        self._costs = _own_costs(self._readers)
        work: dict[Shape, float] = collections.defaultdict(float)
        for x in self._costs:
            work[x.shape] += x.size * x.scope.passes * x.operation.work
        allowed = slack * (1 + sum(work.values()))
        self._shared = _smallest(work, allowed / _UNVECTORISED)
        self._rate = allowed / (1 + len(self._costs))
        """The work at run time that is worth one operation less to compile."""
        self._unplaced = {node: len(readers) for node, readers in self._readers.items()}
        self._uses: dict[Node, set[tuple[Loop, View]]] = collections.defaultdict(set)
        self._waiting: dict[Scope, dict[Node | Shape, list[Node]]] = collections.defaultdict(dict)
        self._plan(top)

    def _plan(self, scope: Scope) -> None:
        order: list[Loop | Step] = []
        waiting = self._waiting[scope]
        self.stored.update(scope.results)
        self._release(scope.results, None)
        while waiting:
            # A shared loop waits until nothing else can be placed, and so gathers the most results.
            alone: list[Node | Shape] = [key for key in waiting if isinstance(key, Node)]
            key = max(alone or waiting, key=lambda key: max(x.serial for x in waiting[key]))
            nodes = waiting.pop(key)
            if isinstance(key, Step):
                order.append(key)
                for inner in key.inner:
                    self._plan(inner)
                self._release(self._read_whole(key), None)
            else:
                order.append(loop := Loop(nodes[0].shape, scope))
                self._release([x for node in nodes for x in self._give(node, loop)], loop)
        self.order[scope] = order[::-1]

    def _read_whole(self, node: Node) -> list[Node]:
        self.stored.update(operands := [x.node for x in node.operands])
        return operands

    def _give(self, node: Node, loop: Loop) -> list[Node]:
        """Make it a result of the loop."""
        loop.results.append(node)
        self.stored.add(node)
        return self._compute(node, {(loop, node.whole)})

    def _compute(self, node: Node, uses: set[tuple[Loop, View]]) -> list[Node]:
        for x in node.operands:
            if isinstance(x.node, Formula):
                self._uses[x.node].update(
                    [(loop, x if view is node.whole else x.through(view)) for loop, view in uses]
                )
        return [x.node for x in node.operands]

    def _release(self, nodes: list[Node], loop: Loop | None) -> None:
        """Each of these has had a reader placed. One that has had them all is placed too, or waits."""
        nodes = list(nodes)
        while nodes:
            self._unplaced[node := nodes.pop()] -= 1
            if self._unplaced[node]:
                continue
            if isinstance(node, Step):
                self._waiting[node.scope][node] = [node]
            elif not isinstance(node, Formula):
                nodes += self._read_whole(node)
            elif node not in self.stored and not self._worth_storing(node):
                nodes += self._compute(node, self._uses[node])
            elif node.shape not in self._shared:
                self._waiting[node.scope][node] = [node]
            elif loop and self._can_join(node, loop):
                nodes += self._give(node, loop)
            else:
                self._waiting[node.scope].setdefault(node.shape, []).append(node)

    def _can_join(self, node: Node, loop: Loop) -> bool:
        """A loop cannot read what it writes, but for the element that it is at."""
        if loop.shape != node.shape or loop.scope is not node.scope:
            return False
        if any(isinstance(x, DynamicSlice) for x in self._readers[node]):
            return False
        return all(view == node.whole for user, view in self._uses[node] if user is loop)

    def _worth_storing(self, node: Formula) -> bool:
        uses, (count, work) = self._uses[node], self._costs[node]
        once = node.size * node.scope.passes
        elements = sum(loop.elements for loop, _ in uses)
        if len(uses) == 1 and elements <= once and not node.marked:
            return False
        if len(uses) > 1 and any(_needs_every_bit(node, x) for x in self._readers[node]):
            return True
        shared = node.shape in self._shared
        if node.marked and not shared and once * work > self._rate * _LOOP:
            return True
        saved = work * (elements - once) - _TRAFFIC * once
        return saved / self._rate + count * (len(uses) - 1) > (_RESULT if shared else _LOOP)


def _needs_every_bit(node: Formula, reader: Node | None) -> bool:
    """A formula that is computed twice may be rounded in two ways, and then differs from a copy of itself."""
    if not isinstance(reader, Formula) or node.dtype.kind != "f" or reader.dtype.kind != "b":
        return False
    varying = {x for x in reader.operands if not isinstance(x.node, Literal)}
    return len(varying) > 1 and (node.marked or reader.operation in (EQUAL, UNEQUAL))


def _read_by(node: Node) -> Iterator[Node]:
    yield from (x.node for x in node.operands)
    for scope in node.inner if isinstance(node, Step) else ():
        yield from scope.results


def _readers(top: Scope) -> dict[Node, list[Node | None]]:
    """Of each node that the results need. None stands for the caller."""
    readers: dict[Node, list[Node | None]] = {}
    reads: list[tuple[Node | None, Node]] = [(None, x) for x in top.results]
    while reads:
        reader, node = reads.pop()
        if node not in readers:
            readers[node] = []
            reads += [(node, x) for x in _read_by(node)]
        readers[node].append(reader)
    return readers


def _own_costs(readers: dict[Node, list[Node | None]]) -> dict[Formula, tuple[int, float]]:
    """The operations and the work for one element of each formula, with those that serve it alone."""
    formulas = sorted((x for x in readers if isinstance(x, Formula)), key=lambda x: -x.serial)
    owners: dict[Any, Any] = {}  # The nearest formula that every use of another goes through
    for node in formulas:
        owner, *others = (
            x if isinstance(x, Formula) and x.size == node.size else None for x in readers[node]
        )
        for other in others:
            while owner and other and owner is not other:
                owner, other = (
                    (owners[owner], other) if owner.serial < other.serial else (owner, owners[other])
                )
            owner = owner and other
        owners[node] = owner
    costs = {x: (1, x.operation.work) for x in formulas}
    for node in reversed(formulas):
        if owner := owners[node]:
            costs[owner] = (costs[owner][0] + costs[node][0], costs[owner][1] + costs[node][1])
    return costs


def _smallest(work: dict[Shape, float], allowed: float) -> set[Shape]:
    """The smallest shapes, as many as have no more work than is allowed."""
    chosen: set[Shape] = {()}
    for shape in sorted(work, key=math.prod):
        if work[shape] <= allowed:
            allowed -= work[shape]
            chosen.add(shape)
    return chosen
