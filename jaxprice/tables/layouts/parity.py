"""The spot that a chain's own quotes imply, by put-call parity."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.option import CALL, PUT
from jaxprice.tables.layouts.book import Book

_PAIRS = 5
"""The estimate is the median over this many strikes: those of the first expiry that are nearest the money."""
_TOLERANCE = 1e-3


class Parity(NamedTuple):
    implied: float
    stated: float
    doubt: float
    """How far the two may differ by the spreads and the right to exercise early."""

    @property
    def disagrees(self) -> bool:
        return abs(self.implied - self.stated) > self.doubt + _TOLERANCE * self.stated


def parities(books: Iterable[Book]) -> dict[str, Parity]:
    """For each chain that quotes a call and a put on the same terms."""
    quotes = pa.concat_tables(map(_quotes, books))
    calls, puts = (quotes.filter(pc.equal(quotes["kind"], kind)) for kind in (CALL, PUT))
    found = {}
    for chain, pairs in _by_chain(calls, puts).items():
        call, put = calls.take(pairs[:, 0]), puts.take(pairs[:, 1])
        gap = call["mid"].to_numpy() - put["mid"].to_numpy()
        maturity = call["maturity"].to_numpy()
        best = np.lexsort((abs(gap), maturity))[: min(_PAIRS, (maturity == maturity.min()).sum())]
        strike, discount, growth, cash, spot, spread = (
            call[name].to_numpy()[best] for name in ("strike", "discount", "growth", "cash", "spot", "spread")
        )
        implied = (gap[best] + strike * discount + cash) * growth
        early = strike * abs(1 - discount) + implied * abs(growth - 1) + cash
        doubt = (spread + put["spread"].to_numpy()[best]) / 2 + early
        found[chain] = Parity(*(float(np.median(x)) for x in (implied, spot, doubt)))
    return found


def _by_chain(calls: pa.Table, puts: pa.Table) -> dict[str, np.ndarray]:
    """The rows of each call and its put."""

    def terms(table: pa.Table) -> dict[tuple[str, float, float], int]:
        columns = [table[name].to_pylist() for name in ("chain", "maturity", "strike")]
        return {contract: row for row, contract in enumerate(zip(*columns, strict=True))}

    pairs: dict[str, list[tuple[int, int]]] = {}
    put_rows = terms(puts)
    for contract, row in terms(calls).items():
        if contract in put_rows:
            pairs.setdefault(contract[0], []).append((row, put_rows[contract]))
    return {chain: np.array(rows) for chain, rows in pairs.items()}


def _quotes(book: Book) -> pa.Table:
    values = book.values
    bid, ask = (values[side if "bid" in values else "price"] for side in ("bid", "ask"))
    maturity, rate = values["maturity"], values["rate"]
    cash: np.ndarray = np.zeros(len(book))
    if book.rate_curve is not None:  # The first pillar that reaches expiry is near enough.
        times, rates = book.rate_curve
        rate = rates[np.minimum((times < maturity[:, None]).sum(axis=1), len(rates) - 1)]
    with np.errstate(all="ignore"):
        if (paid := book.dividends) is not None:
            rows = np.repeat(np.arange(len(book)), paid.counts)
            cash = np.bincount(rows, paid.amounts * np.exp(-rate[rows] * paid.times), len(book))
        columns = {
            "chain": book.chains(),
            **{name: values[name] for name in ("kind", "maturity", "strike", "spot")},
            "mid": (bid + ask) / 2,
            "spread": ask - bid,
            "discount": np.exp(-rate * maturity),
            "growth": np.exp(np.where(book.future, rate, values["dividend_yield"]) * maturity),
            "cash": cash.astype(float),
        }
    return pa.table(columns).filter(
        book.readable & (maturity > 0) & (maturity < np.inf) & (bid > 0) & (ask >= bid)
    )
