"""What the user says about how to read a book."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxprice.tables.parsing.dates import Closing
from jaxprice.tables.parsing.fields import FIELD_OF, key

IMPLIED = "implied"
"""As the given spot: take it from put-call parity."""


@dataclass(frozen=True)
class Reading:
    given: Mapping[str, str] = field(default_factory=dict)
    """For a field, the text of the cell that every row lacks."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """For a field, the name of its column, or "" for none."""
    percent: tuple[str, ...] | None = None
    """The fields that are in percent. None leaves the question open."""
    decimal: str | None = None
    day_first: bool | None = None
    closing: Closing = field(default_factory=Closing)
    encoding: str | None = None
    sheet: str | None = None
    dividends: str | None = None
    rate_curve: str | None = None
    fit: str | None = None

    def recognise(self, name: str) -> str | None:
        """The field that a column of this name would hold."""
        name = key(name)
        chosen = (field for field, column in self.columns.items() if column and key(column) == name)
        return next(chosen, FIELD_OF.get(name))
