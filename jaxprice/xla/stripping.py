"""A serialised CPU program without its HLO, which makes it several times smaller and quicker to load.

XLA stores the optimised HLO beside the machine code, and rebuilds and analyses all of it on loading. To run a
program it needs only the HLO's parameters, its constants and the place of its result. So the stored module is
replaced by one that has just those. The machine code, the order of its calls and its memory stay as they are.

A program that calls a library needs its HLO, and refuses to load without. The fallback is the program as JAX
wrote it. The field numbers are those of XLA's `hlo.proto`.
"""

import pickletools
import struct

import jax

from jaxprice.xla.protobuf import Message, decode, encode, number, read_number

_CHECKED_BEFORE = (0, 13)
"""A later XLA might abort on a module that it did not write."""

_CONTENT = 1
"""Of each message that wraps another."""
_ASSIGNMENT = 2
_COMPUTATIONS, _ENTRY_ID, _SCHEDULE, _STACK_FRAMES = 3, 6, 7, 17
_INSTRUCTIONS, _COMPUTATION_ID, _ROOT_ID = 2, 5, 6
_NAME, _OPCODE, _SHAPE, _LITERAL, _PARAMETER_NUMBER, _CALL_TARGET, _ID = 1, 2, 3, 8, 9, 28, 35
_BUFFERS, _ALLOCATIONS = 1, 3
_BUFFER_ID, _BUFFER_SIZE, _DEFINED_AT, _INSTRUCTION_ID = 1, 2, 3, 4
_SIZE, _IS_PARAMETER, _IS_RESULT, _ASSIGNED, _IS_CONSTANT = 2, 5, 7, 9, 12
_ASSIGNED_SIZE = 3


def stripped(pickled: bytes) -> bytes:
    """From what `jax.experimental.serialize_executable` gives, for a program whose result is one array."""
    if jax.__version_info__ >= _CHECKED_BEFORE:
        return pickled
    steps = list(pickletools.genops(pickled))
    starts = [start for _, _, start in steps]
    parts = []
    for (opcode, argument, start), stop in zip(steps, [*starts[1:], None], strict=True):
        if isinstance(argument, bytes) and b"\x7fELF" in argument:
            program = _without_hlo(argument)
            parts.append(b"B" + struct.pack("<I", len(program)) + program)
        elif opcode.name != "FRAME":  # Frames are optional, and their lengths would be wrong.
            parts.append(pickled[start:stop])
    return b"".join(parts)


def _without_hlo(serialised: bytes) -> bytes:
    header = sum(read_number(serialised, 0))
    with_options = decode(serialised[header:])
    executable = decode(*with_options[_CONTENT])
    with_config = decode(*executable[_CONTENT])
    module, assignment = _outline(decode(*with_config[_CONTENT]), decode(*executable[_ASSIGNMENT]))
    executable |= {_CONTENT: [encode(with_config | {_CONTENT: [module]})], _ASSIGNMENT: [assignment]}
    return serialised[:header] + encode(with_options | {_CONTENT: [encode(executable)]})


def _outline(module: Message, assignment: Message) -> tuple[bytes, bytes]:
    """One computation, with an instruction for each allocation that the runtime must recognise."""
    computations = {number(x, _COMPUTATION_ID): x for x in map(decode, module[_COMPUTATIONS])}
    entry_id = number(module, _ENTRY_ID)
    entry, buffers = (
        computations[entry_id],
        {number(x, _BUFFER_ID): x for x in map(decode, assignment[_BUFFERS])},
    )

    def instruction(identifier: int) -> Message:
        """An identifier has its computation's in its upper half."""
        listed = map(decode, computations[identifier >> 32][_INSTRUCTIONS])
        return next(x for x in listed if number(x, _ID) == identifier)

    def source(allocation: Message) -> Message:
        """The parameter or the constant that fills an allocation."""
        for assigned in map(decode, allocation[_ASSIGNED]):
            place = decode(*buffers[number(assigned, _BUFFER_ID)][_DEFINED_AT])
            found = instruction(number(place, _INSTRUCTION_ID))
            if found[_OPCODE] == [b"parameter" if allocation[_IS_PARAMETER] else b"constant"]:
                return found
        raise LookupError

    root = {_OPCODE: [b"custom-call"], _CALL_TARGET: [b"stripped"]}
    root[_SHAPE] = instruction(number(entry, _ROOT_ID))[_SHAPE]
    instructions: list[bytes] = []
    kept, allocations, roots = [], [], []
    for allocation in map(decode, assignment[_ALLOCATIONS]):
        assigned = []
        if allocation[_IS_RESULT] or allocation[_IS_PARAMETER] or allocation[_IS_CONSTANT]:
            count, size = len(instructions), allocation[_SIZE]
            identifier = entry_id << 32 | count
            if allocation[_IS_RESULT]:
                roots.append(identifier)
                fields = root
            else:
                found = source(allocation)
                fields = {field: found[field] for field in (_OPCODE, _SHAPE, _LITERAL, _PARAMETER_NUMBER)}
            instructions.append(encode(fields | {_NAME: [b"kept.%d" % count], _ID: [identifier]}))
            place = encode({_INSTRUCTION_ID: [identifier]})
            kept.append(encode({_BUFFER_ID: [count], _BUFFER_SIZE: size, _DEFINED_AT: [place]}))
            assigned = [encode({_BUFFER_ID: [count], _ASSIGNED_SIZE: size})]
        allocations.append(encode(allocation | {_ASSIGNED: assigned}))
    (root_id,) = roots
    computation = encode(entry | {_INSTRUCTIONS: instructions, _ROOT_ID: [root_id]})
    return (
        encode(module | {_COMPUTATIONS: [computation], _SCHEDULE: [], _STACK_FRAMES: []}),
        encode({_BUFFERS: kept, _ALLOCATIONS: allocations}),
    )
