"""Who reads each value of a finished graph, and the two changes to it that need to know."""

import math
from collections.abc import Iterator

from jaxprice.xla.kernels import operations as op
from jaxprice.xla.kernels.values import Control, Formula, Node, Output, Reduction, Scope, View, While

Readers = dict[Node, list[Node | None]]
"""Of each node that the results need. None stands for the caller."""


def readers_of(top: Scope) -> Readers:
    readers: Readers = {}
    reads: list[tuple[Node | None, Node]] = [(None, x) for x in top.results]
    while reads:
        reader, node = reads.pop()
        if node not in readers:
            readers[node] = []
            reads += [(node, x) for x in _read_by(node)]
        readers[node].append(reader)
    return readers


def _read_by(node: Node) -> Iterator[Node]:
    yield from (x.node for x in node.operands)
    for scope in node.inner if isinstance(node, Control) else ():
        yield from scope.results


def drop_unread(top: Scope) -> None:
    """Take from each loop and branch the outputs that nothing needs."""
    needed, states, stack = dict[Node, None](), dict[Node, Node](), list(top.results)
    while stack:
        if (node := stack.pop()) in needed:
            continue
        needed[node] = None
        if isinstance(node, While):
            stack += node.inner[0].results
            states.update(x for scope in node.inner for x in zip(scope.inputs, node.outputs, strict=True))
        elif isinstance(node, Output):
            step, k = node.step, node.step.outputs.index(node)
            sources = [step.operands[k].node] if isinstance(step, While) else []
            stack += [*sources, *(scope.results[k] for scope in step.giving), step]
        else:
            stack += [states[node]] if node in states else [x.node for x in node.operands]
    for node in needed:
        if isinstance(node, Control):
            node.keep([k for k, x in enumerate(node.outputs) if x in needed])


def fuse_products(readers: Readers) -> None:
    """A product that only one sum needs is not rounded.

    LLVM would decide that anew in each loop, and a value would then differ from a copy of itself.
    """

    def factors(term: View, total: Node) -> list[View]:
        node = term.node
        alone = isinstance(node, Formula) and node.operation is op.MULTIPLY and len(readers[node]) == 1
        suits = alone and node.scope is total.scope and node.size == math.prod(term.shape)
        return [x.through(term) for x in node.operands] if suits else []

    for node in readers:
        if not isinstance(node, Formula | Reduction) or node.dtype.kind != "f":
            continue
        for k, fused in op.FUSED.get(node.operation, [])[: len(node.operands)]:
            if pair := factors(node.operands[k], node):
                node.operation, node.operands = fused, [*pair, *node.operands[:k], *node.operands[k + 1 :]]
                break
