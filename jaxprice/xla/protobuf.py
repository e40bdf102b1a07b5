"""Just enough of the wire format of protocol buffers to edit the messages that XLA writes."""

from collections import defaultdict
from typing import Any

Message = defaultdict[int, list[Any]]
"""For each field's number, its values: whole numbers, or the bytes of a string or of an inner message."""

_NUMBER, _BYTES = 0, 2
_FIXED_WIDTHS = {1: 8, 5: 4}


class _Fixed(bytes):
    """A value of four or eight bytes, which has no length before it."""


def read_number(data: bytes, start: int) -> tuple[int, int]:
    """A number in base 128, and where it ends."""
    number = shift = 0
    while (byte := data[start]) >= 128:
        number, shift, start = number | (byte - 128) << shift, shift + 7, start + 1
    return number | byte << shift, start + 1


def _written(number: int) -> bytes:
    digits = bytearray()
    while number >= 128:
        digits.append(number % 128 + 128)
        number //= 128
    return bytes(digits) + bytes([number])


def decode(data: bytes) -> Message:
    message: Message = defaultdict(list)
    at = 0
    while at < len(data):
        tag, at = read_number(data, at)
        field, kind = divmod(tag, 8)
        value: Any
        if kind == _NUMBER:
            value, at = read_number(data, at)
        elif kind == _BYTES:
            length, at = read_number(data, at)
            value, at = data[at : at + length], at + length
        else:
            value, at = _Fixed(data[at : at + _FIXED_WIDTHS[kind]]), at + _FIXED_WIDTHS[kind]
        message[field].append(value)
    return message


def encode(message: dict[int, list[Any]]) -> bytes:
    parts = []
    for field, values in message.items():
        for value in values:
            if isinstance(value, _Fixed):
                parts += [_written(8 * field + (1 if len(value) == 8 else 5)), value]
            elif isinstance(value, bytes):
                parts += [_written(8 * field + _BYTES), _written(len(value)), value]
            else:
                parts += [_written(8 * field + _NUMBER), _written(value)]
    return b"".join(parts)


def number(message: Message, field: int) -> int:
    """A field that is left out is zero."""
    return message[field][0] if message[field] else 0
