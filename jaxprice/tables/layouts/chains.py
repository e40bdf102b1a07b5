"""What option chains have and books do not: calls beside puts, OCC symbols, and a title with the spot."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.messages import InputError
from jaxprice.tables.formats.cells import as_text, column, trimmed
from jaxprice.tables.parsing.fields import FIELD_OF, QUOTES, key

_OCC = (
    r"^(?:O:|\.)?(?P<root>[A-Z0-9.^/]*?) *(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)(?P<kind>[CP])(?P<strike>\d{8})$"
)
_SIDED = (
    re.compile(r"(?i:(?P<side>c|p|calls?|puts?))[ _.-]+(?P<name>.+)"),
    re.compile(r"(?P<side>[cC]all|[pP]ut)(?P<name>[A-Z].*)"),
    re.compile(r"(?P<name>.+?)[ _.-]+(?i:(?P<side>c|p|calls?|puts?))"),
)
_TITLE = {
    "spot": re.compile(r"\bLast: *(\d(?:[\d.,]*\d)?)"),
    "date": re.compile(r'\bDate: *(.+?)(?:["\t;\r]|, *Bid:|,*$)', re.MULTILINE),
}


@dataclass(frozen=True)
class Arrangement:
    """How a file's columns become a table with one contract in each row and no name twice."""

    names: tuple[str, ...]
    sides: tuple[tuple[int, int], ...] = ()
    """If a row holds a call and a put: where each column is found for the one and for the other."""

    @classmethod
    def of(cls, header: list[str], title: str) -> "Arrangement":
        pairs = _pairs_by_prefix(header) or _pairs_by_repetition(header, title)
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


def _pairs_by_repetition(header: list[str], title: str) -> dict[str, tuple[int, int]]:
    """Bid and Ask twice over, as Cboe has them. Calls are on the left unless the file says otherwise."""
    found = defaultdict(list)
    for position, name in enumerate(header):
        found[re.sub(r"\.1$", "", name.strip())].append(position)  # pandas marks a repeat with ".1".
    pairs = {name: (at[0], at[1]) for name, at in found.items() if len(at) == 2}
    if not _has_quotes(pairs):
        return {}
    headings = {key(name)[0]: i for i, name in enumerate(header) if key(name) in ("calls", "puts")}
    order = [*headings] or re.findall(r"\b(c(?=alls\b)|p(?=uts\b))", title.lower())[-2:]
    if not order and not any(FIELD_OF.get(key(name)) in ("kind", "symbol") for name in pairs):
        raise InputError(
            "The header names its quotes twice without saying which are calls and which are puts; "
            "name them call_bid, put_bid and so on."
        )
    if order[:1] == ["p"]:
        pairs = {name: (put, call) for name, (call, put) in pairs.items()}
    if len(headings) == 2:
        pairs["symbol"] = headings["c"], headings["p"]
    for name in [name for name in pairs if FIELD_OF.get(key(name)) == "kind"][:1]:
        pairs["kind"] = pairs.pop(name)
    return pairs


def read_symbols(cells: pa.Array) -> dict[str, pa.Array]:
    """The parts of OCC symbols: root, YYMMDD, C or P, and strike × 1000. Null where a cell is not one."""
    root, year, month, day, kind, strike = pc.extract_regex(pc.ascii_upper(trimmed(cells)), _OCC).flatten()
    return {
        "ticker": root,
        "kind": pc.if_else(pc.equal(kind, "C"), "call", "put"),
        "strike": pc.divide(strike.cast(pa.float64()), 1000.0),
        "expiry": pc.binary_join_element_wise("20", year, "-", month, "-", day, ""),
    }


def title_facts(title: str, name: str) -> dict[str, str]:
    """The spot and the date in the lines above a Cboe header."""
    found = {field: set(pattern.findall(title)) for field, pattern in _TITLE.items()}
    if not found["spot"]:
        return {}
    if any(len(values) > 1 for values in found.values()):
        raise InputError(f"The titles in {name} give several spots or dates; run each file by itself.")
    return {field: values.pop() for field, values in found.items() if values}
