"""Parquet files, a batch at a time."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from jaxprice.messages import InputError
from jaxprice.tables.formats import source
from jaxprice.tables.formats.cells import without_views
from jaxprice.tables.formats.source import Piece, Source

_ROWS = 1 << 16


def open_parquet(path: Path, name: str) -> Source:
    import pyarrow.parquet as pq

    def damaged(error: Exception) -> InputError:
        cause = str(error).strip().splitlines()[0].split(". ")[0].rstrip(".")
        return InputError(f"{name} is a truncated or damaged Parquet file ({cause}).")

    def pieces() -> Iterator[Piece]:
        try:
            with pq.ParquetFile(
                path, pre_buffer=False, buffer_size=1 << 20, page_checksum_verification=True
            ) as file:
                rows = 0
                for batch in file.iter_batches(_ROWS, use_threads=False):
                    rows += len(batch)
                    columns = [cells.cast(type_) for cells, type_ in zip(batch.columns, types, strict=True)]
                    yield Piece(source.positional(columns), rows / file.metadata.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    try:
        schema = pq.read_schema(path)
    except (pa.ArrowException, OSError) as error:
        raise damaged(error) from None
    if not schema.names:
        raise InputError(f"{name} is empty.")
    source.check_width(name, len(schema.names))
    types = [without_views(type_) for type_ in schema.types]
    return Source(name, [path], schema.names, types, pieces)
