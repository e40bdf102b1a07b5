"""Calls beside puts, as option chains have them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from jaxprice.messages import InputError
from jaxprice.tables.finding.table import Table, distinct
from jaxprice.tables.grids.grid import Piece, positional
from jaxprice.tables.parsing.cells import as_text, column
from jaxprice.tables.parsing.names import FIELD_OF, QUOTES, key
from jaxprice.tables.parsing.numbers import read_numbers, split_mark
from jaxprice.tables.vendors import PRICE_MARKS

_SIDED = (
    re.compile(r"(?i:(?P<side>c|p|calls?|puts?))[ _.-]+(?P<name>.+)"),
    re.compile(r"(?P<side>[cp])(?P<name>[A-Z].*)"),
    re.compile(r"(?i)(?P<side>call|put)(?P<name>.+)"),
    re.compile(r"(?P<name>.+?)[ _.-]+(?i:(?P<side>c|p|calls?|puts?))"),
)


def one_contract_a_row(table: Table) -> Table:
    """A line with a call and a put becomes two rows, the call first."""
    header, types = table.header, table.types
    if not (pairs := _pairs_by_prefix(header) or _pairs_by_repetition(table)):
        return replace(table, header=distinct(header))
    merged, later = {min(x): (name, x) for name, x in pairs.items()}, {max(x) for x in pairs.values()}
    kept = [merged.get(i, (name, (i, i))) for i, name in enumerate(header) if i not in later]
    added = ["kind"] * all(key(name) != "kind" for name, _ in kept)

    def pieces() -> Iterator[Piece]:
        for lines, done in table.pieces():
            halves = [(column(lines, call), column(lines, put)) for _, (call, put) in kept]
            halves += [(pa.repeat("call", len(lines)), pa.repeat("put", len(lines))) for _ in added]
            order = np.arange(2 * len(lines)).reshape(2, -1).T.ravel()
            *columns, faults = [
                pa.concat_arrays([a, b] if a.type == b.type else [as_text(a), as_text(b)]).take(order)
                for a, b in (*halves, [column(lines, len(header))] * 2)
            ]
            yield Piece(positional(columns, faults), done)

    return replace(
        table,
        header=distinct([name for name, _ in kept] + added),
        types=[types[a] if types[a] == types[b] else pa.string() for _, (a, b) in kept]
        + [pa.string()] * len(added),
        pieces=pieces,
        row_groups=(),
        percentages=tuple(i for i, (_, pair) in enumerate(kept) if set(pair) <= set(table.percentages)),
        two_sided=True,
    )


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


def _pairs_by_repetition(table: Table) -> dict[str, tuple[int, int]]:
    """Bid and Ask twice over, as Cboe has them. The header, the title or the quotes say which are calls."""
    header, found = table.header, defaultdict(list)
    for position, name in enumerate(header):
        found[re.sub(r"\.1$", "", name.strip())].append(position)  # pandas marks a repeat with ".1".
    pairs = {name: (at[0], at[1]) for name, at in found.items() if len(at) == 2 and name}
    if not _has_quotes(pairs):
        return {}
    headings = {key(name)[0]: i for i, name in enumerate(header) if key(name) in ("calls", "puts")}
    order = [*headings] or re.findall(r"\b(c(?=alls\b)|p(?=uts\b))", table.title.lower())[-2:]
    if not order and not any(FIELD_OF.get(key(name)) in ("kind", "symbol") for name in pairs):
        order = [_left_kind(header, pairs, table.first(20_000))]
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
