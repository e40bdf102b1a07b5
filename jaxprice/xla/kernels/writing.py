"""A schedule as two modules of LLVM's assembly language: one to be optimised, and one that is not worth it.

The second calls the functions of the first, which all take the same pointers.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from jaxprice.xla.kernels.code import LONG, Code, function, type_of
from jaxprice.xla.kernels.library import with_library
from jaxprice.xla.kernels.loops import Address, Body, Nest
from jaxprice.xla.kernels.memory import ALIGNMENT, Memory
from jaxprice.xla.kernels.optimisation import Optimisation
from jaxprice.xla.kernels.schedule import Loop, LoopSchedule
from jaxprice.xla.kernels.values import (
    Concatenation,
    Literal,
    Node,
    Part,
    Scatter,
    Scope,
    Shape,
    Step,
    Switch,
    Update,
    While,
    packed,
)

_TIGHT = 150
"""A `While` of up to so many operations is optimised as a whole, since calls would be much of its time."""


class Program:
    def __init__(self, schedule: LoopSchedule, lanes: int) -> None:
        self._order, self._code = schedule.order, Code()
        tasks = itertools.chain(*schedule.order.values())
        self._bodies = {x: Body(x, schedule.stored) for x in tasks if isinstance(x, Loop)}
        self._optimisation = Optimisation(list(self._bodies.values()), lanes)
        self._memory = Memory(schedule, self._bodies)
        self._literals = bytearray()
        self._given = {x: Address(f"%argument{k}", 0) for k, x in enumerate(schedule.top.inputs)}
        """The arguments, and the literals that have been read so far."""
        self._pointers = [*(x.pointer for x in self._given.values()), "%result", "%buffer", "%literals"]
        self._optimised: list[str] = []
        self._plain: list[str] = []
        self._optimising = False
        self.scratch = self._memory.size
        """The buffer's size in bytes."""
        self._write_kernel(schedule.top)

    def modules(self) -> tuple[str, str]:
        """The one to be optimised, and the one that has `@kernel`, which takes an array of pointers.

        They are to the arguments, the result and the buffer.
        """
        data = "\\" + self._literals.hex("\\") if self._literals else ""
        literals = f'@literals = private constant [{len(self._literals)} x i8] c"{data}", align {ALIGNMENT}'
        return with_library("\n".join(self._optimised)), with_library("\n".join([literals, *self._plain]))

    def _write_kernel(self, top: Scope) -> None:
        code, (result,) = self._code, top.results
        for k, name in enumerate(self._pointers[:-1]):
            code.lines.append(f"{name} = load ptr, ptr {code.moved('%arrays', 8 * k)}")
        code.lines.append("%literals = bitcast ptr @literals to ptr")
        self._scope(top)
        self._spread(result, Address("%result", 0), result.shape, result.strides)
        self._plain.append(function("void @kernel(ptr %arrays)", [*code.lines, "ret void"]))

    @contextmanager
    def _called(self, optimised: bool) -> Iterator[None]:
        """What is written meanwhile is a function of its own, unless this one will do."""
        if self._optimising or not optimised:
            yield
            return
        code, name = self._code, "@" + self._code.name()[1:]
        outer, self._optimising = (code.lines, code.block), True
        code.lines, code.block = [], "%start"
        yield
        head = f"void {name}({', '.join(f'ptr noalias {x}' for x in self._pointers)})"
        self._optimised.append(function(head, [*code.lines, "ret void"]))
        self._plain.append(f"declare {head}")
        (code.lines, code.block), self._optimising = outer, False
        code.lines.append(f"call {head}")

    def _scope(self, scope: Scope) -> None:
        for optimised, tasks in itertools.groupby(self._order[scope], self._deserves_optimising):
            with self._called(optimised):
                for task in tasks:
                    self._task(task)

    def _loops(self, task: Loop | Step) -> list[Loop]:
        if isinstance(task, Loop):
            return [task]
        return [x for scope in task.inner for inner in self._order[scope] for x in self._loops(inner)]

    def _deserves_optimising(self, task: Loop | Step) -> bool:
        if isinstance(task, While):
            return sum(self._bodies[x].size for x in self._loops(task)) <= _TIGHT
        return task in self._optimisation.optimised

    def _task(self, task: Loop | Step) -> None:
        if isinstance(task, Loop):
            Nest(self._code, self._bodies[task], self._address, self._optimisation.widths[task]).write()
        elif isinstance(task, While):
            self._while(task)
        elif isinstance(task, Switch):
            self._switch(task)
        elif isinstance(task, Concatenation):
            pointer, offset = self._address(task)
            for start, piece, x in zip(task.starts, task.pieces, task.operands, strict=True):
                target = Address(pointer, offset + start * task.strides[task.axis] * task.dtype.itemsize)
                self._spread(x.node, target, piece.shape, task.strides)
        elif isinstance(task, Update):
            self._copy([task.operands[0].node], [task])
            self._spread(task.operands[2].node, self._within(task, task.operands[1].node), *task.patch)
        elif isinstance(task, Scatter):
            self._scatter(task)

    def _address(self, node: Node) -> Address:
        if isinstance(node, Part):
            return self._within(*(x.node for x in node.operands))
        if isinstance(node, Literal) and node not in self._given:
            self._literals += bytes(-len(self._literals) % (ALIGNMENT if node.bytes >= ALIGNMENT else 8))
            self._given[node] = Address("%literals", len(self._literals))
            self._literals += node.value.tobytes()
        return self._given.get(node) or self._memory[node]

    def _within(self, array: Node, first: Node) -> Address:
        (pointer, offset), size, code = self._address(array), array.dtype.itemsize, self._code
        if isinstance(first, Literal):
            return Address(pointer, offset + size * first.value.item())
        return Address(code.moved(pointer, code.value(f"mul i64 {self._scalar(first)}, {size}")), offset)

    def _pointer(self, node: Node) -> str:
        return self._code.moved(*self._address(node))

    def _scalar(self, node: Node) -> str:
        return self._code.load(self._pointer(node), node.dtype)

    def _copy_bytes(self, source: str, target: str, size: int) -> None:
        self._code.lines.append(
            f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)"
        )

    def _copy(self, sources: Sequence[Node], targets: Sequence[Node]) -> None:
        for source, target in zip(sources, targets, strict=True):
            if self._address(source) != self._address(target):
                self._copy_bytes(self._pointer(source), self._pointer(target), source.bytes)

    def _spread(self, source: Node, target: Address, shape: Shape, strides: Shape) -> None:
        """Copy an array of that shape to places with those strides, in the longest runs that there are."""
        code, size = self._code, source.dtype.itemsize
        axes = [x for x in zip(shape, packed(shape), strides, strict=True) if x[0] > 1]
        run = 1
        while axes and axes[-1][2] == run:
            run *= axes.pop()[0]

        def over(axes: list[tuple[int, int, int]], source: str, target: str) -> None:
            if not axes:
                return self._copy_bytes(source, target, run * size)
            count, own, other = axes[0]
            with code.repeated(count, ("ptr", source, own * size), ("ptr", target, other * size)) as pointers:
                return over(axes[1:], *pointers)

        if source.size and (axes or self._address(source) != target):
            over(axes, self._pointer(source), code.moved(*target))

    def _scatter(self, step: Scatter) -> None:
        code, dtype, (array, numbers, terms) = self._code, step.dtype, (x.node for x in step.operands)
        self._copy([array], [step])
        start = self._pointer(step)
        pointers = [("ptr", self._pointer(x), x.dtype.itemsize) for x in (numbers, terms)]
        with code.repeated(terms.size, *pointers) as (at_number, at_term):
            index, inside, after = code.load(at_number, LONG), code.name(), code.name()
            wanted = code.value(f"icmp sge i64 {index}, 0")
            code.enter(inside, f"br i1 {wanted}, label {inside}, label {after}")
            place = code.moved(start, code.value(f"mul i64 {index}, {dtype.itemsize}"))
            term = code.load(at_term, dtype)
            if step.operation:
                term = code.apply(step.operation, [code.load(place, dtype), term], dtype, dtype, 1)
            code.store(term, place, dtype)
            code.enter(after)

    def _while(self, step: While) -> None:
        code, (test, body) = self._code, step.inner
        top, inside, after = code.name(), code.name(), code.name()
        self._copy([x.node for x in step.operands], step.outputs)
        code.enter(top)
        self._scope(test)
        code.enter(inside, f"br i1 {self._scalar(test.results[0])}, label {inside}, label {after}")
        self._scope(body)
        self._copy(body.results, step.outputs)
        code.enter(after, f"br label {top}")

    def _switch(self, step: Switch) -> None:
        code, index = self._code, step.operands[0].node
        after, labels, kind = code.name(), [code.name() for _ in step.inner], type_of(index.dtype)
        cases = " ".join(f"{kind} {k}, label {label}" for k, label in enumerate(labels[:-1]))
        jump = f"switch {kind} {self._scalar(index)}, label {labels[-1]} [{cases}]"
        for label, branch in zip(labels, step.inner, strict=True):
            code.enter(label, jump)
            self._scope(branch)
            self._copy(branch.results, step.outputs)
            jump = f"br label {after}"
        code.enter(after)
