"""The listed books."""

import numpy as np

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
