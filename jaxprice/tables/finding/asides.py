"""The lines of a text file or a sheet that hold no contract: further headers, titles, totals and footers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np
import pyarrow as pa

from jaxprice.batching import ahead
from jaxprice.messages import InputError, quoted
from jaxprice.tables.finding.table import Recognise, Table, header_score
from jaxprice.tables.grids.grid import MAX_TITLE_LINES, Piece, positional
from jaxprice.tables.parsing.cells import column, contains, flags, is_text, matches, trimmed
from jaxprice.tables.parsing.names import NAMES, key

BLOCK = "block"
"""The column that gives each row the title of its block, in a file whose blocks have titles."""

TOTAL = r"(?i:((grand|sub)\W?)?totals?\W*)"
_ANCHORS = ("strike", "bid", "price", "last", "spot", "quantity")
"""Only a line that has no number in the first of these that the file has needs a closer look."""
_TERMS = ("kind", "expiry", "maturity", "days", "date")
_NUMBER = r"^[^A-Za-z]*\d[^A-Za-z]*(?:[A-Za-z]|[eE].?\d+)? *$"
_CONTRACT = re.compile(r"(?i)calls?|puts?|[cp]|.*\d{6}[cp]\d+")
_SUM = re.compile(r"(?i)totals?\b.*|.* totals?|(sum|count|rows|average)\W*")
_PROSE = re.compile(r"(?s).*[^\W\d]{2}.*[ :].*|.* .*[^\W\d]{2}.*|#.*|[-=*_]{3,}|(?i:end|eof)")


class _Line(Enum):
    HEADER = auto()
    TOTAL = auto()
    PROSE = auto()
    """It is an aside before a header or at the end of the file."""
    SPARSE = auto()
    """It is an aside before a header."""


def without_asides(found: Table, recognise: Recognise) -> Table:
    fields = [None if key(name) in NAMES["ticker"] else recognise(name) for name in found.header]
    anchor = next((fields.index(field) for field in _ANCHORS if field in fields), None)
    if anchor is None:
        return found
    first_look = _Sifter(found, recognise, anchor)
    next(first_look.pieces(), None)
    if not (lines := first_look.title_lines):
        return replace(found, pieces=lambda: _Sifter(found, recognise, anchor).pieces())
    title = "\n".join(found.title.splitlines()[-lines:])
    return replace(
        found,
        header=[*found.header, BLOCK],
        types=[*found.types, pa.string()],
        pieces=lambda: _Sifter(found, recognise, anchor, title).pieces(),
    )


def left_out(count: int, example: str) -> str:
    lines = f"{count:,} lines that hold" if count > 1 else "a line that holds"
    return f"Left out {lines} no contract, such as {quoted(example)}."


class _Sifter:
    """One pass over a file. With the first block's `title`, it adds the column of titles."""

    def __init__(self, found: Table, recognise: Recognise, anchor: int, title: str | None = None) -> None:
        self.found, self.recognise, self.anchor, self.title = found, recognise, anchor, title
        self.title_lines, self.count, self.example = 0, 0, ""

    def pieces(self) -> Iterator[Piece]:
        stream = ahead(lambda piece: (piece, self._lines(piece.table)), self.found.pieces())
        held, lines, following = None, dict[int, tuple[_Line, str]](), next(stream, None)
        while following is not None:
            ((table, done), own), following = following, next(stream, None)
            if held is not None:
                table, own = pa.concat_tables([held, table]), {len(held) + row: x for row, x in own.items()}
            lines, end = lines | own, len(table)
            while following and end - 1 in lines and len(table) - end < MAX_TITLE_LINES:
                end -= 1  # What these lines are depends on what comes next.
            settled = {row: x for row, x in lines.items() if row < end}
            yield Piece(self._sifted(table[:end], settled, following is None), done)
            held = table[end:] if end < len(table) else None
            lines = {row - end: x for row, x in lines.items() if row >= end}
        if self.count:
            self.found.warnings.add(left_out(self.count, self.example))

    def _lines(self, table: pa.Table) -> dict[int, tuple[_Line, str]]:
        """Those that may be asides, with their text."""
        anchor, first = column(table, self.anchor), column(table, 0)
        numbered = matches(anchor, _NUMBER) if is_text(anchor) else flags(anchor.is_valid())
        malformed = flags(column(table, table.num_columns - 1).is_valid())
        totalled = matches(first, "(?i)total") if is_text(first) and contains(first, "oO") else False
        rows = np.flatnonzero(~numbered | malformed | totalled)
        if not len(rows):
            return {}
        chosen = table.take(rows)
        texts = [trimmed(column(chosen, i)).to_pylist() for i in range(len(self.found.header))]
        lines = {}
        for row, cells in zip(rows.tolist(), zip(*texts, strict=True), strict=True):
            if kind := self._kind([cell.lstrip("\ufeff") for cell in cells], numbered[row], malformed[row]):
                lines[row] = kind, ",".join(filter(None, cells))
        return lines

    def _kind(self, cells: list[str], numbered: bool, malformed: bool) -> _Line | None:
        header, filled = self.found.header, [cell for cell in cells if cell]
        if [cell.strip('"').casefold() for cell in cells] == [name.strip().casefold() for name in header]:
            return _Line.HEADER
        if not numbered and self.recognise(cells[self.anchor]):
            most = header_score(header, self.recognise)
            if header_score(cells, self.recognise) >= max(most - 1, 3):
                raise InputError(
                    f"{self.found.name} has a second header with other columns, {quoted(','.join(filled))}; "
                    "put each table in a file of its own."
                )
        if not filled or (len(filled) > 1 and any(map(_CONTRACT.fullmatch, filled))):
            return None
        # A company may be called Total, but then its row has its terms.
        terms = [cell for cell, name in zip(cells, header, strict=True) if self.recognise(name) in _TERMS]
        lacking = not (numbered and terms) or any(cell in ("", filled[0]) for cell in terms)
        if lacking and (re.fullmatch(TOTAL, filled[0]) or (not numbered and _SUM.fullmatch(filled[0]))):
            return _Line.TOTAL
        if not (malformed or 2 * len(filled) <= len(cells)):
            return None
        wordy = len(filled) <= 2 or not any(re.match(_NUMBER, cell) for cell in filled)
        return _Line.PROSE if wordy and not numbered and _PROSE.fullmatch(filled[0]) else _Line.SPARSE

    def _sifted(self, table: pa.Table, lines: dict[int, tuple[_Line, str]], last: bool) -> pa.Table:
        aside, titles = np.zeros(len(table), bool), {}
        for row, (kind, _) in lines.items():
            aside[row] |= kind in (_Line.HEADER, _Line.TOTAL)
            if kind is _Line.HEADER:
                start = row
                while start - 1 in lines and lines[start - 1][0] in (_Line.PROSE, _Line.SPARSE):
                    start -= 1
                aside[start:row] = True
                titles[row] = "\n".join(lines[above][1] for above in range(start, row))
                self.title_lines = self.title_lines or row - start
        end = len(table)
        while last and end - 1 in lines and lines[end - 1][0] is not _Line.SPARSE:
            aside[end := end - 1] = True
        if self.title is not None:  # Among titled blocks, a line of prose starts one even with no header.
            loose = {
                row: text for row, (kind, text) in lines.items() if kind is _Line.PROSE and not aside[row]
            }
            aside[[*loose]], titles = True, dict(sorted((titles | loose).items()))
        if not aside.any() and self.title is None:
            return table
        if aside.any():
            self.example = self.example or lines[int(aside.argmax())][1]
            self.count += int(aside.sum())
        *columns, faults = table.columns
        if self.title is not None:
            texts = [self.title, *titles.values()]
            columns.append(pa.array(texts).take(np.searchsorted([*titles], np.arange(len(table)))))
            self.title = texts[-1]
        return positional(columns, faults).filter(~aside)
