"""A table for a person to read."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

import pyarrow as pa

from jaxprice.tables.formats.cells import as_text, column

MAX_ROWS = 200
_MAX_CELL_WIDTH = 100
_GAP = "  "


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a terminal does not obey them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@contextmanager
def terminal_writer(out: TextIO) -> Iterator[Callable[[pa.Table], None]]:
    first: list[pa.Table] = []
    count = 0

    def write(table: pa.Table) -> None:
        nonlocal count
        if count < MAX_ROWS:
            first.append(table[: MAX_ROWS - count])
        count += len(table)

    yield write
    print(render(pa.concat_tables(first), shutil.get_terminal_size().columns), file=out)
    if count > MAX_ROWS:
        print(f"... and {count - MAX_ROWS:,} more rows; -o writes them all to a file.", file=out)


def render(table: pa.Table, width: int) -> str:
    """Columns that do not fit the width go on below, under the same row numbers. Empty ones are left out."""
    numbers = _aligned(["", *map(str, range(1, len(table) + 1))], right=True)
    blocks, used = [[numbers]], len(numbers[0])
    for position, name in enumerate(table.column_names):
        texts = _texts(column(table, position))
        if texts and not any(texts):
            continue
        numeric = all(text[-1:].isdigit() or text in ("", "inf") for text in texts)
        cells = _aligned([printable(name), *texts], right=numeric)
        used += len(_GAP) + len(cells[0])
        if used > width and len(blocks[-1]) > 1:
            blocks.append([numbers])
            used = len(numbers[0]) + len(_GAP) + len(cells[0])
        blocks[-1].append(cells)
    rows = ([row for row in zip(*block, strict=True) if "".join(row[1:]).strip()] for block in blocks)
    return "\n\n".join("\n".join(_GAP.join(row).rstrip() for row in block) for block in rows)


def _texts(cells: pa.Array) -> list[str]:
    if pa.types.is_floating(cells.type):
        values = cells.to_pylist()
        fixed = all(abs(value) < 1e9 for value in values if value and abs(value) < float("inf"))
        return ["" if value is None else format(value, "z.6f" if fixed else ".6g") for value in values]
    texts = [printable(text or "") for text in as_text(cells).to_pylist()]
    return [text if len(text) <= _MAX_CELL_WIDTH else text[: _MAX_CELL_WIDTH - 3] + "..." for text in texts]


def _aligned(texts: list[str], right: bool) -> list[str]:
    from rich.cells import cell_len

    width = max(map(cell_len, texts))
    pads = [" " * (width - cell_len(text)) for text in texts]
    return [pad + text if right else text + pad for pad, text in zip(pads, texts, strict=True)]
