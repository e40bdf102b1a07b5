"""Small operations on whole columns, none of which runs Python for each row."""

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
    try:
        return cells.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # Lists, records and raw bytes.
        return pa.array(
            [None if cell is None else json.dumps(cell, default=str) for cell in cells.to_pylist()],
            pa.string(),
        )


def trimmed(cells: pa.Array) -> pa.Array:
    """The cells as text without padding, and "" where they are empty."""
    return pc.utf8_trim_whitespace(as_text(cells)).fill_null("")


def flags(mask: pa.Array) -> np.ndarray:
    return mask.fill_null(False).to_numpy(zero_copy_only=False)


def blank(cells: pa.Array) -> np.ndarray:
    if is_text(cells):
        return flags(pc.equal(trimmed(cells), ""))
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
    encoded = as_text(cells).fill_null("").dictionary_encode()
    values = [read(text.strip()) for text in encoded.dictionary.to_pylist() or [""]]
    return np.array(values)[encoded.indices.to_numpy()]
