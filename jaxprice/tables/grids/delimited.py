"""CSV and its relatives, read as text so that every cell passes through unchanged."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import charset_normalizer
import numpy as np
import pyarrow as pa
import pyarrow.csv

from jaxprice.batching import ahead
from jaxprice.messages import InputError, Message, Setting
from jaxprice.tables.grids import archives
from jaxprice.tables.grids.grid import MAX_TITLE_LINES, CellGrid, Piece, Rows, fitted, positional, text_table
from jaxprice.tables.parsing.cells import blank, column

MAX_LINE_BYTES = archives.BLOCK_BYTES  # So only a line that spans two blocks can be too long.

_DELIMITERS = ",;\t|"
_LINE_END = re.compile(rb"[\r\n]")
_CODE_PAGES = ["cp1252", "latin_1"]
"""Any other would be a guess from too little text, and one with wide characters could swallow a delimiter."""
_detect = partial(
    charset_normalizer.from_bytes,
    cp_isolation=["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_CODE_PAGES],
    preemptive_behaviour=False,
    # All of it must decode, but only its start need read as words.
    steps=1,
    chunk_size=16,
    threshold=100,
)
_CODE_PAGE_WARNING = Message(
    "The file is not UTF-8, so it was read as Windows-1252; if names look wrong, give the code page with ",
    Setting("encoding"),
    " (cp1250, cp932, ...).",
)

Blocks = Iterable[tuple[bytes, float]]
"""Each with the share of the file read so far."""


def delimited_grids(path: Path, name: str, encoding: str | None) -> list[CellGrid]:
    csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE_BYTES))
    warnings: set[str] = set()
    blocks = partial(_in_utf8, path, name, encoding, warnings)
    lines, grids = _first_lines(blocks(), name), []
    for mark in (mark for mark in _DELIMITERS if mark == "," or any(mark in line for line in lines)):
        head = [_record(lines, top, mark)[0] for top in range(min(len(lines), MAX_TITLE_LINES + 1))]
        below, whole = partial(_below, blocks, name, mark, lines), partial(_lines, blocks, name, mark)
        grids.append(CellGrid(name, head, below, whole, mark, warnings=warnings))
    return grids


def _in_utf8(path: Path, name: str, encoding: str | None, warnings: set[str]) -> Blocks:
    """The first block that is not ASCII shows the encoding, unless it is given."""
    decoder = encoding and codecs.getincrementaldecoder(encoding)()
    try:
        for block, done in archives.blocks(path, name):
            if not decoder and block.isascii() and b"\0" not in block:
                yield block, done
                continue
            if not decoder:  # A full block of UTF-8 may end inside a character.
                cut = len(block) == archives.BLOCK_BYTES and b"\0" not in block
                best = _detect(block.rstrip(bytes(range(128, 256))) if cut else block).best()
                encoding = best.encoding if best and best.encoding != "ascii" else "utf_8"
                decoder = codecs.getincrementaldecoder(encoding)()
                warnings |= {_CODE_PAGE_WARNING} if encoding in _CODE_PAGES else set()
            yield decoder.decode(block).encode(), done
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError:
        cause = f"{name} is truncated or is not {encoding} text; "
        raise InputError(cause, Setting("encoding"), " names another encoding.") from None


def _first_lines(blocks: Blocks, name: str) -> list[str]:
    start = b""
    for block, _ in blocks:
        start += block
        if len(start) > MAX_LINE_BYTES:
            break
    lines = start.splitlines(keepends=True)[: 10 * MAX_TITLE_LINES]
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_BYTES:
            raise _too_long(name, number)
    return [line.decode() for line in lines]


def _record(lines: list[str], top: int, delimiter: str) -> tuple[list[str], int]:
    """The cells that start on that line, and the line after them."""
    reader = csv.reader(
        chain([lines[top].lstrip("\ufeff")], lines[top + 1 :]), delimiter=delimiter, skipinitialspace=True
    )
    return next(reader), top + reader.line_num


def _lines(blocks: Callable[[], Blocks], name: str, delimiter: str) -> Iterator[list[str]]:
    for block, _ in _whole_records(blocks(), name, delimiter, 0, 0):
        yield from _records(block.removeprefix(codecs.BOM_UTF8), delimiter)


def _below(blocks: Callable[[], Blocks], name: str, delimiter: str, lines: list[str], top: int) -> Rows:
    header, end = _record(lines, top, delimiter)
    skip, width = sum(len(line.encode()) for line in lines[:end]), len(header)
    # A separator at the end of every line makes a column with no name and no cells.
    rows = [header, *csv.reader(lines[end:], delimiter=delimiter)]
    while width > 1 and not any("".join(row[width - 1 : width]).strip() for row in rows):
        width -= 1

    def pieces() -> Iterator[Piece]:
        records = _whole_records(_after(blocks(), skip), name, delimiter, end, width)
        return ahead(lambda at: Piece(_parse(at[0], delimiter, width, len(header)), at[1]), records)

    return Rows(header[:width], [pa.string()] * width, pieces)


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
        line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))) or data.count(b"\r")
        if _LINE_END.search(rest) and (block is None or len(rest) > MAX_LINE_BYTES):
            raise InputError(
                f"{name} has a quotation mark on line {line + 1} that is never closed, "
                "so it is truncated or damaged."
            )
        if data and not data.isspace():
            yield data, done


def _check_last_line(line: bytes, name: str, delimiter: str, width: int) -> None:
    """A last line with no line end and too few cells is the mark of a copy that stopped early."""
    cells = next(_records(line, delimiter), [])
    if 1 < len(cells) < width:
        raise InputError(
            f"{name} seems truncated: it stops after {len(cells)} of the last row's {width} cells."
        )


def _too_long(name: str, line: int) -> InputError:
    return InputError(f"Line {line} of {name} is longer than the limit of {MAX_LINE_BYTES:,} bytes.")


def _has_padded_quotes(block: bytes, delimiter: str) -> bool:
    return b'"' in block and f'{delimiter} "'.encode() in block


def _records(block: bytes, delimiter: str) -> Iterator[list[str]]:
    """Without the empty ones."""
    text, padded = io.StringIO(block.decode(), newline=""), _has_padded_quotes(block, delimiter)
    return (x for x in csv.reader(text, delimiter=delimiter, skipinitialspace=padded) if "".join(x).strip())


def _parse(block: bytes, delimiter: str, width: int, written_width: int) -> pa.Table:
    columns = (
        None if _has_padded_quotes(block, delimiter) else _parse_regular(block, delimiter, written_width)
    )
    if columns is None or not all(blank(cells).all() for cells in columns[width:]):
        return text_table([fitted(cells, width, delimiter) for cells in _records(block, delimiter)], width)
    table = positional(columns[:width])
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
