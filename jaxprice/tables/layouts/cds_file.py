"""A small table of default swap spreads."""

from collections.abc import Sequence

import numpy as np

from jaxprice.messages import InputError, Setting
from jaxprice.tables.formats.cells import column, trimmed
from jaxprice.tables.formats.readers import Input, open_source
from jaxprice.tables.layouts.reading import Reading
from jaxprice.tables.parsing.fields import key
from jaxprice.tables.parsing.numbers import decimal_marks, has_percent_sign, read_numbers

MAX_SWAPS = 100_000
_FIELDS = {key(name): name for name in ("maturity", "spread", "spread_bp", "recovery", "weight")}


def read_swaps(
    given: Input, reading: Reading, by: Sequence[str]
) -> tuple[dict[str, np.ndarray], list[tuple[str, ...]] | None]:
    """The maturity, the spread, and any recovery and weight; then each row's labels, if it has any."""
    source = open_source(given, lambda name: _FIELDS.get(key(name)), reading.encoding)
    path = source.name
    table, keys = next(source.chunks(MAX_SWAPS + 1)).table, [key(name) for name in source.header]
    cells = {name: column(table, keys.index(word)) for word, name in _FIELDS.items() if word in keys}
    if "maturity" not in cells or ("spread" in cells) == ("spread_bp" in cells):
        raise InputError(
            f"{path} needs a header with the columns maturity (in years) and spread or spread_bp."
        )
    if not 0 < len(table) <= MAX_SWAPS:
        raise InputError(f"{path} must have from 1 to {MAX_SWAPS:,} rows.")
    marks, values = decimal_marks(cells, source.delimiter), {}
    for name, texts in cells.items():
        values[name] = read_numbers(texts, reading.decimal or marks[name], path)
        if "%" in source.header[keys.index(key(name))]:
            values[name] = np.where(has_percent_sign(texts), values[name], values[name] / 100)
        for row in np.flatnonzero(np.isnan(values[name]))[:1]:
            raise InputError(f"Row {row + 1} of {path} has no number as its {name}.")
    if "spread_bp" in values:
        values["spread"] = values.pop("spread_bp") / 1e4
    elif (values["spread"] >= 1).any():
        raise InputError(
            f"The spreads in {path} are too large for decimals; write 1.2%, or name them spread_bp."
        )

    labels = [trimmed(column(table, keys.index(key(name)))).to_pylist() for name in by if key(name) in keys]
    if 0 < len(labels) < len(by):
        raise InputError(f"{path} must have every column of ", Setting("by"), ", or none.")
    return values, list(zip(*labels, strict=True)) if labels else None
