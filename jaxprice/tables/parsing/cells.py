"""Small operations on whole columns, none of which runs Python for each row."""

import datetime
import json
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type))


def column(table: pa.Table, name: str | int) -> pa.Array:
    """One contiguous column, with categories and other storage of text as plain strings."""
    chunks = table.column(name)
    cells = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
        cells = cells.cast(pa.string())
    return cells


def as_text(cells: pa.Array) -> pa.Array:
    """Any column as strings, numbers in the fewest digits that read back exactly."""
    if pa.types.is_duration(cells.type):  # Arrow would give a count, and leave out its unit.
        cells = cells.cast(pa.duration("us"), safe=False).dictionary_encode()
        texts = [_duration_text(span) for span in cells.dictionary.to_pylist()]
        return pa.array(texts, pa.string()).take(cells.indices)
    if cells.type == pa.uuid():
        return pa.array([cell and str(cell) for cell in cells.to_pylist()], pa.string())
    try:
        return cells.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # Lists, records and raw bytes.
        return pa.array(
            [None if cell is None else json.dumps(cell, default=str) for cell in cells.to_pylist()],
            pa.string(),
        )


def _duration_text(span: datetime.timedelta) -> str:
    rest = span - datetime.timedelta(span.days)
    return f"{span.days} days" + f" {rest}" * bool(rest)


def without_views(type_: pa.DataType) -> pa.DataType:
    """Arrow can neither filter nor join string views."""
    if pa.types.is_dictionary(type_):
        return pa.dictionary(type_.index_type, without_views(type_.value_type), type_.ordered)
    if pa.types.is_list(type_) or pa.types.is_large_list(type_):
        inner = type_.value_field.with_type(without_views(type_.value_type))
        return pa.list_(inner) if pa.types.is_list(type_) else pa.large_list(inner)
    if pa.types.is_struct(type_):
        return pa.struct([field.with_type(without_views(field.type)) for field in type_])
    if pa.types.is_binary_view(type_):
        return pa.binary()
    return pa.string() if pa.types.is_string_view(type_) else type_


def trimmed(cells: pa.Array) -> pa.Array:
    """The cells as text without padding, and "" where they are empty."""
    return pc.utf8_trim_whitespace(as_text(cells)).fill_null("")


def flags(mask: pa.Array) -> np.ndarray:
    return mask.fill_null(False).to_numpy(zero_copy_only=False)


def blank(cells: pa.Array) -> np.ndarray:
    if is_text(cells):
        return flags(pc.or_(pc.utf8_is_space(cells), pc.equal(cells, "")).fill_null(True))
    return flags(cells.is_null(nan_is_null=True))


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(cells, pattern))


def contains(cells: pa.Array, characters: str) -> bool:
    """Whether any of these ASCII characters may occur in a column of text: a scan of its bytes."""
    data = cells.buffers()[2]
    raw = b"" if data is None else data.to_pybytes()
    return any(character in raw for character in characters.encode())


def for_distinct(cells: pa.Array, read: Callable[[str], object]) -> np.ndarray:
    """`read` of every cell's trimmed text, called once for each distinct value."""
    plain = pa.types.is_primitive(cells.type) and cells.type not in (pa.null(), pa.float16())
    encoded = (cells if plain else as_text(cells)).dictionary_encode("encode")
    values = [read(text) for text in trimmed(encoded.dictionary).to_pylist() or [""]]
    return np.array(values)[encoded.indices.to_numpy()]
