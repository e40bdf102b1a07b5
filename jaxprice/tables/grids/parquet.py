"""Parquet files, a batch at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pyarrow as pa

from jaxprice.batching import cores
from jaxprice.messages import InputError
from jaxprice.tables.grids.grid import CellGrid, Piece, RowGroup, Rows, Stamp, positional
from jaxprice.tables.parsing.cells import without_views

_ROWS = 1 << 16
_LARGEST_GROUP = 1 << 22
"""To start inside a row group is to read all of it so far. Larger ones are read straight through."""


def parquet_grid(path: Path, name: str) -> CellGrid:
    import pyarrow.parquet as pq

    with _undamaged(name), pq.ParquetFile(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
        sizes = [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]
    stamp, types = Stamp.of(path), [without_views(type_) for type_ in schema.types]
    read = partial(_tables, stamp.path, name, types)

    def pieces() -> Iterator[Piece]:
        rows = 0
        for table in read(None):
            yield Piece(table, (rows := rows + len(table)) / sum(sizes))

    groups = [RowGroup(rows, stamp, number, read) for number, rows in enumerate(sizes)]
    divided = max(sizes, default=0) <= _LARGEST_GROUP
    return CellGrid.of_columns(name, Rows(schema.names, types, pieces, (), groups if divided else ()))


def _tables(path: Path, name: str, types: list[pa.DataType], groups: list[int] | None) -> Iterator[pa.Table]:
    import pyarrow.parquet as pq

    with (
        _undamaged(name),
        pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20, page_checksum_verification=True) as file,
    ):
        for batch in file.iter_batches(_ROWS, groups, use_threads=cores() > 2):
            yield positional([cells.cast(type_) for cells, type_ in zip(batch.columns, types, strict=True)])


@contextmanager
def _undamaged(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        cause = str(error).strip().splitlines()[0].split(". ")[0].rstrip(".")
        raise InputError(f"{name} is a truncated or damaged Parquet file ({cause}).") from None
