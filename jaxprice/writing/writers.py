"""Tables out, a chunk at a time, in the format that the extension names."""

import gzip
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.atomic import is_device, replacing, start_flushing
from jaxprice.messages import InputError
from jaxprice.tables.parsing.cells import as_text, column, contains
from jaxprice.writing import workbook
from jaxprice.writing.terminal import terminal_writer

Write = Callable[[pa.Table], None]

TYPED_FORMATS = ("parquet", "xlsx")
_FORMATS = {
    **{extension: extension for extension in ("csv", "tsv", "csv.gz", "tsv.gz", *TYPED_FORMATS)},
    **{"txt": "csv", "pq": "parquet"},
}


def format_of(path: str | Path | None) -> str:
    if path is None or path == "-":
        return "csv"
    for extension, format_ in _FORMATS.items():
        if str(path).lower().endswith(f".{extension}"):
            return format_
    if is_device(path):
        return "csv"
    raise InputError(f"The name {path} gives no format; end it in .csv, .csv.gz, .tsv, .parquet or .xlsx.")


def write_table(table: pa.Table, path: str | Path | None) -> None:
    with open_writer(path) as write:
        write(table)


class Lines(NamedTuple):
    """A table as the bytes of a text file, compressed if that is."""

    header: bytes
    rows: bytes | pa.Buffer


def encoded(table: pa.Table, format_: str | None) -> pa.Table | Lines:
    """As much of the writing as any thread can do. A compressed file has a gzip member for each chunk."""
    if format_ is None or format_ in TYPED_FORMATS:
        return table
    delimiter = "\t" if format_.startswith("tsv") else ","
    header = _lines([pa.array([name]) for name in table.column_names], delimiter)
    rows = _lines([column(table, i) for i in range(table.num_columns)], delimiter) if len(table) else b""
    if format_.endswith(".gz"):
        return Lines(*(gzip.compress(x, 1, mtime=0) for x in (header, rows)))
    return Lines(bytes(header), rows)


def written_format(path: str | Path | None) -> str | None:
    """None is a readable table, for a terminal."""
    return None if path is None and sys.stdout.isatty() else format_of(path)


@contextmanager
def open_writer(path: str | Path | None) -> Iterator[Write]:
    """With no path it writes to standard output. It takes tables, or what `encoded` makes of them."""
    with ExitStack() as stack:
        if (format_ := written_format(path)) is None:
            yield stack.enter_context(terminal_writer(sys.stdout))
        elif path is None or path == "-":
            yield _text_writer(sys.stdout.buffer, format_)
            sys.stdout.buffer.flush()
        else:
            file = stack.enter_context(replacing(path))
            write = stack.enter_context(format_writer(file, format_))

            def write_through(table: pa.Table) -> None:
                write(table)
                start_flushing(file)

            yield write_through


@contextmanager
def format_writer(file: IO[bytes], format_: str) -> Iterator[Write]:
    with ExitStack() as stack:
        if format_ == "parquet":
            yield _parquet_writer(file, stack)
        elif format_ == "xlsx":
            yield from _workbook_writer(file)
        else:
            yield _text_writer(file, format_)


def _parquet_writer(file: IO[bytes], stack: ExitStack) -> Write:
    import pyarrow.parquet as pq

    writers: list[pq.ParquetWriter] = []

    def write(table: pa.Table) -> None:
        if not writers:
            # Prices neither repeat nor come sorted: dictionaries and statistics would only cost time.
            repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
            writer = pq.ParquetWriter(
                file, table.schema, use_dictionary=repeating, write_statistics=False, write_page_checksum=True
            )
            writers.append(stack.enter_context(writer))
        writers[0].write_table(table)

    return write


def _workbook_writer(file: IO[bytes]) -> Iterator[Write]:
    workbook.require_openpyxl()
    tables: list[pa.Table] = []

    def write(table: pa.Table) -> None:
        tables.append(table)
        if sum(map(len, tables)) > workbook.MAX_ROWS:
            raise InputError(f"A workbook holds {workbook.MAX_ROWS:,} rows at most; write CSV or Parquet.")

    yield write
    workbook.write_workbook(pa.concat_tables(tables), file)


def _text_writer(file: IO[bytes], format_: str) -> Write:
    started = False

    def write(table: pa.Table | Lines) -> None:
        nonlocal started
        header, rows = table if isinstance(table, Lines) else encoded(table, format_)
        file.writelines([rows] if started else [header, rows])
        started = True

    return write


def _lines(columns: list[pa.Array], delimiter: str) -> pa.Buffer:
    """Arrow's own writer would put every cell of text, and so every input number, in quotes."""
    special = f'{delimiter}"\r\n'
    texts = []
    for cells in columns:
        text = as_text(cells).fill_null("")
        if contains(text, special):
            in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
            text = pc.if_else(pc.match_substring_regex(text, f"[{special}]"), in_quotes, text)
        texts.append(text)
    texts[-1] = pc.binary_join_element_wise(texts[-1], "\n", "")
    _, offsets, data = pc.binary_join_element_wise(*texts, delimiter).buffers()
    return data[: np.frombuffer(offsets, np.int32)[len(texts[0])]]
