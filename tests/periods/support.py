"""The listed books, and the engine without the grid behind it."""

import numpy as np

import jaxprice as jp
from jaxprice.analytics.pricing import price_stages
from jaxprice.batching import Batch, run
from jaxprice.methods.contracts import Contracts
from tests.books import reference
from tests.finite_difference.support import listed


def listed_book(name):
    """A reference book in the form of `experiments.listed_books`."""
    book = reference(name)
    rows = listed(book)
    for i, column in enumerate(("times", "amounts")):
        book[column] = np.array([[pair[i] for pair in row] + [0.0] * (10 - len(row)) for row in rows])
    return book | {"exercise": np.ones(len(rows))}


def flat(book):
    """The columns with one number a row, for a failing test to print."""
    return {name: column for name, column in book.items() if column.ndim == 1}


def without_the_grid(*inputs):
    """Each row's price, or NaN if it would go to the grid."""
    contracts = Contracts.of(*inputs)
    stages = price_stages(contracts, None)
    assert isinstance(stages[-1].method, jp.FiniteDifference)
    return run(stages[:-1], Batch.of(contracts)).values.price
