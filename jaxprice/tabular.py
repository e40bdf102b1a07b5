"""Values that convert to a table and print as one."""

import math
import shutil
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

_MAX_CELL_WIDTH = 100
_GAP = "  "
_ROWS_AT_EACH_END = 10


class Tabular:
    """A subclass gives its columns."""

    def _columns(self) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def to_arrow(self) -> pa.Table:
        """As an Arrow table. A missing number is null."""
        return pa.table({name: pa.array(x, from_pandas=True) for name, x in self._columns().items()})

    def to_pandas(self) -> Any:
        """As a pandas data frame."""
        return self.to_arrow().to_pandas()

    def to_polars(self) -> Any:
        """As a Polars data frame."""
        import polars

        return polars.from_arrow(self.to_arrow())

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        columns = self._columns()
        rows = np.arange(count := len(next(iter(columns.values()))))
        rows = rows[(rows < _ROWS_AT_EACH_END) | (rows >= count - _ROWS_AT_EACH_END)]
        texts = {name: texts_of(x[rows].tolist()) for name, x in columns.items()}
        title = f"{type(self).__name__}: {count:,} row{'s' * (count != 1)}"
        title += f", of which these are the first and the last {_ROWS_AT_EACH_END}" * (len(rows) < count)
        return f"{title}\n{render(texts.items(), rows, shutil.get_terminal_size().columns)}"


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a terminal does not obey them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def texts_of(cells: Sequence[Any]) -> list[str]:
    """One column's numbers or texts, for a person to read."""
    fixed = all(abs(x) < 1e9 for x in cells if isinstance(x, float) and math.isfinite(x))

    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return "" if math.isnan(cell) else format(cell, "z.6f" if fixed else ".6g")
        shown = "" if cell is None else printable(str(cell))
        return shown if len(shown) <= _MAX_CELL_WIDTH else shown[: _MAX_CELL_WIDTH - 3] + "..."

    return [text(cell) for cell in cells]


def render(columns: Iterable[tuple[str, list[str]]], labels: Iterable[int], width: int) -> str:
    """Columns that do not fit the width go on below, under the same row numbers. Empty ones are left out."""
    numbers = _aligned(["", *map(str, labels)], right=True)
    blocks, used = [[numbers]], len(numbers[0])
    for name, texts in columns:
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


def _aligned(texts: list[str], right: bool) -> list[str]:
    from rich.cells import cell_len

    width = max(map(cell_len, texts))
    pads = [" " * (width - cell_len(text)) for text in texts]
    return [pad + text if right else text + pad for pad, text in zip(pads, texts, strict=True)]
