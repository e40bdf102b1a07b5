"""Excel workbooks, in and out. A sheet has about a million rows at most, so it is held whole."""

import datetime
import io
import math
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from jaxprice.messages import InputError, Message, Setting, quoted
from jaxprice.tables.formats import source
from jaxprice.tables.formats.cells import as_text, column
from jaxprice.tables.formats.source import Piece, Recognise, Source

MAX_ROWS = 1_048_575
MAX_UNPACKED_BYTES = 1 << 30
_MAX_CELL_LENGTH = 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')
"""The parts of a number format in which a percent sign scales nothing."""


class _Percentage(float):
    """A number that is shown with a percent sign. As text it keeps that, and so is not divided again."""

    def __str__(self) -> str:
        digits = f"{Decimal(repr(float(self))).scaleb(2):f}"
        return digits + "0" * (digits[-4:-3] == ".") + "%"  # 1.125 might pass for a thousand.


def require_openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise InputError("Workbooks need the excel extra: pip install 'jaxprice[excel]'.") from None
    return openpyxl


def open_workbook(path: Path, name: str, recognise: Recognise, sheet: str | None) -> Source:
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and other decoration.
            book = _load(path, computed=False)
            sheet, top, others = _find_header(book, name, recognise, sheet)
            rows = _values(book[sheet], path, name)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{name} is a truncated or damaged workbook ({error}).") from None

    title = "\n".join(",".join(map(_text, row)) for row in rows[:top] if row)
    rows = [row for row in rows[top:] if row]
    header, columns, percentages = list[str](), [], []
    for i in range(max(map(len, rows))):
        cells = [row[i] if i < len(row) else None for row in rows]
        if any(cell is not None for cell in cells):
            kinds = {type(cell) for cell in cells[1:] if cell is not None}
            if _Percentage in kinds and kinds <= {_Percentage, int, float}:
                percentages.append(len(header))
            header.append(_text(cells[0]))
            columns.append(_typed(cells[1:]))
    piece = Piece(source.positional(columns), 1.0)
    found = Source(name, [path], header, [cells.type for cells in columns], lambda: iter([piece]), title)
    found.percentages = tuple(percentages)
    if others:
        found.warnings.add(
            Message(f"Only the sheet {quoted(sheet)} was read; ", Setting("sheet"), " picks another.")
        )
    return found


def _load(path: Path, computed: bool) -> Any:
    contents = io.BytesIO(path.read_bytes())
    return require_openpyxl().load_workbook(contents, read_only=True, data_only=computed)


def _rows(sheet: Any, name: str) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    for row in sheet.iter_rows():
        yield _without_empty_end([_value(cell) for cell in row], name)


def _without_empty_end(cells: list[Any], name: str) -> list[Any]:
    while cells and not _text(cells[-1]).strip():
        cells.pop()
    source.check_width(name, len(cells))
    return cells


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else None  # A formula's result may be the empty string.
    if type(value) in (int, float) and cell.has_style and "%" in _LITERAL.sub("", cell.number_format):
        return _Percentage(value)
    return value


def _find_header(book: Any, name: str, recognise: Recognise, wanted: str | None) -> tuple[str, int, bool]:
    """The sheet and row of the header, and whether another sheet looks like a table too."""
    if wanted is not None and wanted not in book.sheetnames:
        sheets = ", ".join(map(quoted, book.sheetnames))
        raise InputError(f"{name} has no sheet {quoted(wanted)}, only {sheets}.")
    scores = {
        (sheet.title, top): source.header_score([_text(cell) for cell in row], recognise)
        for sheet in book.worksheets
        if wanted in (None, sheet.title)
        for top, row in enumerate(islice(_rows(sheet, name), source.MAX_TITLE_LINES + 1))
        if row
    }
    if not scores:
        raise InputError(f"{name} is empty.")
    sheet, top = max(scores, key=scores.__getitem__)
    return sheet, top, any(score > 1 for (other, _), score in scores.items() if other != sheet)


def _values(sheet: Any, path: Path, name: str) -> list[list[Any]]:
    """The cells, with each formula's stored result, or its text if it was never calculated."""
    rows = list(_rows(sheet, name))
    if any(_is_formula(cell) for row in rows for cell in row):
        results = _load(path, computed=True)[sheet.title]
        results.reset_dimensions()
        for row, computed in zip(rows, results.iter_rows(), strict=False):
            for i, value in enumerate(map(_value, computed[: len(row)])):
                if value is not None:
                    row[i] = None if value == "" else value
            _without_empty_end(row, name)
    return rows


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")


def _text(cell: object) -> str:
    return "" if cell is None else str(cell)


def _typed(cells: list[Any]) -> pa.Array:
    """A column of numbers, dates or truth values as such, and any mixture as text."""
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds == {datetime.datetime} and all(cell.time() == datetime.time() for cell in cells if cell):
        return pa.array([cell and cell.date() for cell in cells])
    if kinds in ({int}, {float}, {int, float}, {bool}, {datetime.datetime}, {datetime.timedelta}):
        try:
            return pa.array(cells)
        except (OverflowError, pa.ArrowInvalid):  # Whole numbers too long for their type.
            pass
    commas = any(isinstance(cell, str) and "," in cell for cell in cells)
    # Among typed-in decimal commas, the true number 1.234 must not pass for a thousand.
    texts = [f"{cell:.17e}" if commas and type(cell) is float else _text(cell) for cell in cells]
    return pa.array([text or None for text in texts], pa.string())


def write_workbook(table: pa.Table, file: IO[bytes]) -> None:
    openpyxl = require_openpyxl()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("jaxprice")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if not isinstance(value, str | int | float) or isinstance(value, bool):
            return value
        # openpyxl would round a number to 16 digits, and take text that starts with = for a formula.
        number = not isinstance(value, str) and math.isfinite(value)
        exact = number and (isinstance(value, float) or abs(int(value)) < 10**15)
        text = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        written = openpyxl.cell.WriteOnlyCell(sheet, text)
        written.data_type = "n" if exact else "s"
        return written

    columns = [_for_sheet(column(table, i)) for i in range(table.num_columns)]
    sheet.append([cell(name) for name in table.column_names])
    for row in zip(*columns, strict=True):
        sheet.append([cell(value) for value in row])
    book.save(file)


def _for_sheet(cells: pa.Array) -> list[Any]:
    kind, types = cells.type, pa.types
    if types.is_timestamp(kind) and kind.tz is None:
        return cells.cast(pa.timestamp("us"), safe=False).to_pylist()
    if any(f(kind) for f in (types.is_integer, types.is_floating, types.is_boolean, types.is_date)):
        return cells.to_pylist()
    texts = as_text(cells).to_pylist()
    if any(text and len(text) > _MAX_CELL_LENGTH for text in texts):
        raise InputError(
            f"A workbook's cell holds {_MAX_CELL_LENGTH:,} characters at most; write CSV or Parquet."
        )
    return texts
