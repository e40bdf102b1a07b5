"""Calls beside puts, as option chains have them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.messages import InputError
from jaxprice.tables.formats.cells import as_text, column, flags
from jaxprice.tables.formats.source import NO_CONTRACT
from jaxprice.tables.parsing.fields import FIELD_OF, QUOTES, key
from jaxprice.tables.parsing.numbers import read_numbers, split_mark
from jaxprice.tables.vendors import PRICE_MARKS

_SIDED = (
    re.compile(r"(?i:(?P<side>c|p|calls?|puts?))[ _.-]+(?P<name>.+)"),
    re.compile(r"(?P<side>[cC]all|[pP]ut|[cp])(?P<name>[A-Z].*)"),
    re.compile(r"(?P<name>.+?)[ _.-]+(?i:(?P<side>c|p|calls?|puts?))"),
)


@dataclass(frozen=True)
class Arrangement:
    """How a file's columns become a table with one contract in each row and no name twice."""

    names: tuple[str, ...]
    sides: tuple[tuple[int, int], ...] = ()
    """If a row holds a call and a put: where each column is found for the one and for the other."""

    @classmethod
    def of(cls, header: list[str], title: str, piece: pa.Table) -> "Arrangement":
        pairs = _pairs_by_prefix(header) or _pairs_by_repetition(header, title, piece)
        if not pairs:
            return cls(_distinct(header))
        merged = {min(pair): (name, pair) for name, pair in pairs.items()}
        later = {max(pair) for pair in pairs.values()}
        kept = [merged.get(i, (name, (i, i))) for i, name in enumerate(header) if i not in later]
        names = [name for name, _ in kept] + ["kind"] * all(key(name) != "kind" for name, _ in kept)
        return cls(_distinct(names), tuple(pair for _, pair in kept))

    def apply(self, piece: pa.Table) -> tuple[pa.Table, pa.Array]:
        """The table, and what is wrong with each row as a whole."""
        faults = column(piece, piece.num_columns - 1)
        if faults.null_count < len(faults):
            kept = ~flags(pc.equal(faults, NO_CONTRACT))
            piece, faults = piece.filter(kept), faults.filter(kept)
        if not self.sides:
            return pa.Table.from_arrays(piece.columns[:-1], names=self.names), faults
        halves = [(column(piece, call), column(piece, put)) for call, put in self.sides]
        if len(self.names) > len(halves):
            halves.append((pa.repeat("call", len(piece)), pa.repeat("put", len(piece))))
        order = np.arange(2 * len(piece)).reshape(2, -1).T.ravel()
        *columns, faults = [
            pa.concat_arrays([a, b] if a.type == b.type else [as_text(a), as_text(b)]).take(order)
            for a, b in (*halves, (faults, faults))
        ]
        return pa.Table.from_arrays(columns, names=self.names), faults


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    taken: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = name.strip() or f"column_{position}"
        while name in taken:
            name = f"{name}_{position}"
        taken[name] = None
    return tuple(taken)


def _has_quotes(names: Iterable[str]) -> bool:
    return any(FIELD_OF.get(key(name)) in (*QUOTES, "last") for name in names)


def _pairs_by_prefix(header: list[str]) -> dict[str, tuple[int, int]]:
    """C_BID and P_BID, as optionsDX has them, or call_bid and put_bid."""
    found: dict[str, dict[str, int]] = defaultdict(dict)
    for position, name in enumerate(header):
        if sided := next(filter(None, (form.fullmatch(name.strip(" []")) for form in _SIDED)), None):
            found[sided["name"]][sided["side"][0].lower()] = position
    pairs = {name: (sides["c"], sides["p"]) for name, sides in found.items() if len(sides) == 2}
    has_kind = any(FIELD_OF.get(key(name)) == "kind" for name in header)
    return pairs if _has_quotes(pairs) and not has_kind else {}


def _pairs_by_repetition(header: list[str], title: str, piece: pa.Table) -> dict[str, tuple[int, int]]:
    """Bid and Ask twice over, as Cboe has them. The header, the title or the quotes say which are calls."""
    found = defaultdict(list)
    for position, name in enumerate(header):
        found[re.sub(r"\.1$", "", name.strip())].append(position)  # pandas marks a repeat with ".1".
    pairs = {name: (at[0], at[1]) for name, at in found.items() if len(at) == 2 and name}
    if not _has_quotes(pairs):
        return {}
    headings = {key(name)[0]: i for i, name in enumerate(header) if key(name) in ("calls", "puts")}
    order = [*headings] or re.findall(r"\b(c(?=alls\b)|p(?=uts\b))", title.lower())[-2:]
    if not order and not any(FIELD_OF.get(key(name)) in ("kind", "symbol") for name in pairs):
        order = [_left_kind(header, pairs, piece)]
    if order[:1] == ["p"]:
        pairs = {name: (put, call) for name, (call, put) in pairs.items()}
    if len(headings) == 2:
        pairs["symbol"] = headings["c"], headings["p"]
    for name in [name for name in pairs if FIELD_OF.get(key(name)) == "kind"][:1]:
        pairs["kind"] = pairs.pop(name)
    return pairs


def _left_kind(header: list[str], pairs: dict[str, tuple[int, int]], piece: pa.Table) -> str:
    """As the strike rises, a call gets cheaper and a put dearer."""

    def steps(position: int) -> np.ndarray:
        cells, _ = split_mark(column(piece, position), PRICE_MARKS)
        point, comma = (read_numbers(cells, decimal, "") for decimal in ".,")
        return np.nan_to_num(np.sign(np.diff(np.where(np.isnan(point), comma, point))))

    strikes = [i for i, name in enumerate(header) if FIELD_OF.get(key(name)) == "strike"]
    quotes = [pair for name, pair in pairs.items() if _has_quotes([name])] if strikes else []
    votes = np.concatenate(
        [[], *((steps(right) - steps(left)) * steps(strikes[0]) for left, right in quotes)]
    )
    if abs(votes.sum()) <= max(0.6 * abs(votes).sum(), 2):
        raise InputError(
            "The header names its quotes twice without saying which are calls and which are puts; "
            "name them call_bid, put_bid and so on."
        )
    return "c" if votes.sum() > 0 else "p"
