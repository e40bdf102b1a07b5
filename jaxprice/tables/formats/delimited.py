"""CSV and its relatives, read as text so that every cell passes through unchanged."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from jaxprice.messages import InputError
from jaxprice.tables.formats import source
from jaxprice.tables.formats.archives import BLOCK_BYTES
from jaxprice.tables.formats.cells import blank, column
from jaxprice.tables.formats.source import Piece, Recognise, Source
from jaxprice.tables.formats.text import utf8_blocks

MAX_LINE_BYTES = BLOCK_BYTES  # So only a line that spans two blocks can be too long.

_DELIMITERS = ",;\t|"
_LINE_END = re.compile(rb"[\r\n]")

Blocks = Iterable[tuple[bytes, float]]


def open_delimited(path: Path, name: str, recognise: Recognise, encoding: str | None) -> Source:
    csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE_BYTES))
    warnings: set[str] = set()
    blocks = partial(utf8_blocks, path, name, encoding, warnings)
    lines = _first_lines(blocks(), name)
    start, end, delimiter, header = _find_header(lines, name, recognise)
    source.check_width(name, len(header))
    skip = sum(len(line.encode()) for line in lines[:end])

    # A separator at the end of every line makes a column with no name and no cells.
    width = len(header)
    below = list(csv.reader(lines[end:], delimiter=delimiter))
    while width > 1 and not any("".join(row[width - 1 : width]).strip() for row in [header, *below]):
        width -= 1

    def pieces() -> Iterator[Piece]:
        for block, done in _whole_records(_after(blocks(), skip), name, delimiter, end, width):
            yield Piece(_parse(block, delimiter, width, len(header)), done)

    title = "".join(lines[:start])
    return Source(name, [path], header[:width], [pa.string()] * width, pieces, title, delimiter, warnings)


def _first_lines(blocks: Blocks, name: str) -> list[str]:
    start = b""
    for block, _ in blocks:
        start += block
        if len(start) > MAX_LINE_BYTES:
            break
    lines = start.splitlines(keepends=True)[: 10 * source.MAX_TITLE_LINES]
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_BYTES:
            raise _too_long(name, number)
    return [line.decode() for line in lines]


def _find_header(lines: list[str], name: str, recognise: Recognise) -> tuple[int, int, str, list[str]]:
    """The header's first line, the line after it, the delimiter and the names."""
    found, best = None, -1
    for start, line in enumerate(lines[: source.MAX_TITLE_LINES + 1]):
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True) if line.strip() else ():
            reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
            cells = next(reader)
            score = source.header_score(cells, recognise)
            if score > best:
                found, best = (start, start + reader.line_num, delimiter, cells), score
    if found is None:
        extent = f" in its first {source.MAX_TITLE_LINES} lines" * (len(lines) > source.MAX_TITLE_LINES)
        raise InputError(f"{name} is empty{extent}.")
    if not best and any("\0" in line for line in lines):
        raise InputError(f"{name} is not a CSV, Parquet or xlsx file.")
    return found


def _after(blocks: Blocks, skip: int) -> Blocks:
    for block, done in blocks:
        yield block[skip:], done
        skip = max(skip - len(block), 0)


def _whole_records(blocks: Blocks, name: str, delimiter: str, line: int, width: int) -> Blocks:
    """The same bytes, cut only at line ends that are outside quotes."""
    mark = re.escape(delimiter)
    plain = rf"[^{mark}\r\n]*+"
    cell = rf'(?> *"(?:[^"\r\n]++|"")*+"{plain}| *"(?:[^"]++|"")*+" *|(?! *"){plain})'
    records = re.compile(rf'(?:[^"\r\n]*+[\r\n]|{cell}(?:{mark}{cell})*+[\r\n])*+'.encode())
    rest = b""
    for block, done in chain(blocks, [(None, 1.0)]):
        data = rest + (b"\n" if block is None else block)
        first_end = _LINE_END.search(data)
        if (first_end.start() if first_end else len(data)) > MAX_LINE_BYTES:
            raise _too_long(name, line + 1)
        if b'"' in data and (whole := records.match(data)):
            cut = whole.end()
        else:
            cut = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        data, rest = data[:cut], data[cut:]
        if block is None and not rest:
            _check_last_line(data, name, delimiter, width)
        line += data.count(b"\n") or data.count(b"\r")
        if _LINE_END.search(rest) and (block is None or len(rest) > MAX_LINE_BYTES):
            raise InputError(
                f"{name} has a quotation mark on line {line + 1} that is never closed, "
                "so it is truncated or damaged."
            )
        if data.strip():
            yield data, done


def _check_last_line(line: bytes, name: str, delimiter: str, width: int) -> None:
    """A last line with no line end and too few cells is the mark of a copy that stopped early."""
    cells = next(csv.reader(io.StringIO(line.decode(), newline=""), delimiter=delimiter), [])
    if 1 < len(cells) < width and "".join(cells).strip():
        raise InputError(
            f"{name} seems truncated: it stops after {len(cells)} of the last row's {width} cells."
        )


def _too_long(name: str, line: int) -> InputError:
    return InputError(f"Line {line} of {name} is longer than the limit of {MAX_LINE_BYTES:,} bytes.")


def _parse(block: bytes, delimiter: str, width: int, written_width: int) -> pa.Table:
    padded_quotes = f'{delimiter} "'.encode() in block
    columns = None if padded_quotes else _parse_regular(block, delimiter, written_width)
    if columns is None or not all(blank(cells).all() for cells in columns[width:]):
        return _parse_ragged(block, delimiter, width, padded_quotes)
    table = source.positional(columns[:width])
    empty = np.ones(len(table), bool)
    for cells in columns:
        empty &= blank(cells)
        if not empty.any():
            return table
    return table.filter(~empty)


def _parse_regular(block: bytes, delimiter: str, width: int) -> list[pa.Array] | None:
    """The columns, unless some row has too few or too many cells."""
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block)),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                strings_can_be_null=True,
                null_values=[""],
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [column(table, name) for name in names]


def _parse_ragged(block: bytes, delimiter: str, width: int, padded_quotes: bool) -> pa.Table:
    """Keeps a row of the wrong length in its place, with a fault: its cells may have slipped."""
    text = io.StringIO(block.decode(), newline="")
    rows = []
    for cells in csv.reader(text, delimiter=delimiter, skipinitialspace=padded_quotes):
        if not "".join(cells).strip():
            continue
        while len(cells) > width and not cells[-1].strip():
            cells.pop()
        fault = ""
        if len(cells) != width:
            fault = f"the header has {width} cells and this row has {len(cells)}"
            cells += [""] * (width - len(cells))
            cells[width - 1 :] = [delimiter.join(cells[width - 1 :])]
        rows.append([*cells, fault])
    columns = [pa.array([row[i] or None for row in rows], pa.string()) for i in range(width + 1)]
    return source.positional(columns[:-1], columns[-1])
