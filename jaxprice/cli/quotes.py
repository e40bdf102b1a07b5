"""The one price that stands for a row's quote."""

import numpy as np
import pyarrow as pa

from jaxprice.tables.layouts.book import Book


def quotes(book: Book) -> tuple[np.ndarray, dict[int, str]]:
    """Each row's price, or else its mid; and for a row with a side but no mid, the cause.

    A bid of zero still has a mid. An ask of zero is no offer.
    """
    price, bid, ask = (book.values.get(name, np.full(len(book), np.nan)) for name in ("price", "bid", "ask"))
    faults = {
        "bid is above ask": bid > ask,
        "bid is negative": bid < 0,
        "there is an ask but no bid": np.isnan(bid) & (ask > 0),
        "there is a bid but no ask": (bid > 0) & ~(ask > 0),
    }
    causes = {
        int(row): cause for cause, holds in faults.items() for row in np.flatnonzero(holds & np.isnan(price))
    }
    with np.errstate(all="ignore"):
        mid = np.where((bid >= 0) & (ask >= bid), (bid + ask) / 2, np.nan)
    return np.where(np.isnan(price), mid, price), causes


def with_messages(table: pa.Table, messages: dict[int, str]) -> pa.Table:
    """Results with the message of some rows made more exact."""
    if not messages:
        return table
    position = table.num_columns - 1
    texts = [messages.get(row, text) for row, text in enumerate(table.column(position).to_pylist())]
    return table.set_column(position, "message", pa.array(texts, table.column(position).type))
