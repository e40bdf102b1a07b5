"""A book, ready to be read a chunk at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from jaxprice.batching import ahead
from jaxprice.books.carry import ImpliedYields
from jaxprice.books.plausibility import check_quotes
from jaxprice.books.spots import ImpliedSpots, SpotsByTicker, named_spots
from jaxprice.books.stored import stored_suppliers
from jaxprice.models.registry import MODEL_FIELDS
from jaxprice.tables.finding import Input, Table, find_table
from jaxprice.tables.grids.grid import Piece
from jaxprice.tables.layouts import Layout, Needs, infer_layout
from jaxprice.tables.options import IMPLIED, ReadOptions
from jaxprice.tables.pages import Page
from jaxprice.tables.pages.fields import Fields
from jaxprice.tables.pages.listing import Listing
from jaxprice.tables.parsing.cells import blank, column
from jaxprice.tables.parsing.names import LISTS, code
from jaxprice.tables.parsing.numbers import plain_number_type, read_numbers

SAMPLE_ROWS = 20_000
"""A file's conventions are learnt from this many rows, whatever the chunk size."""
_LOGNORMAL = {"model": code("model", "black_scholes"), "vol": 1.0, "at_spot": 1.0}


@dataclass
class BookFile:
    """`inputs` has every path that the results depend on."""

    inputs: list[str]
    options: ReadOptions
    table: Table
    layout: Layout
    sample: Page

    def whole(self) -> Page:
        return Page(self.table.whole(), self.layout)

    def type_columns(self) -> None:
        """For an output that has types: finds the text columns that hold numbers to the very end."""
        if self.table.delimiter is None:
            return
        layout = self.layout
        usual = "," if "," in layout.decimals.values() else "."
        read = {layout.columns[f]: mark for f, mark in layout.decimals.items() if f not in LISTS}
        types = dict.fromkeys(range(len(layout.names)), pa.null())

        def type_of(cells: pa.Array, i: int) -> pa.DataType:
            if i not in read:
                return plain_number_type(cells, usual)
            unread = np.isnan(read_numbers(cells, read[i], layout.names[i]))
            return pa.float64() if blank(cells.filter(unread)).all() else pa.string()

        def types_in(piece: Piece) -> dict[int, pa.DataType]:
            return {i: type_of(column(piece.table, i), i) for i in types.copy()}

        for own in ahead(types_in, self.table.chunks(SAMPLE_ROWS)):
            for i, type_ in list(types.items()):
                if (found := own[i]) == pa.string():
                    del types[i]
                elif type_ != pa.float64() and found != pa.null():
                    types[i] = found
        layout.types = {i: (type_, read.get(i, usual)) for i, type_ in types.items() if type_ != pa.null()}


def open_book(path: Input, options: ReadOptions | None = None, **asked: Any) -> BookFile:
    """What is `asked` are the fields of `Needs`."""
    options, needs = options or ReadOptions(), Needs(**asked)
    table = find_table(path, options.recognise, options.encoding, options.sheet)
    piece, stored, (named, own) = table.first(SAMPLE_ROWS), stored_suppliers(options), named_spots(options)
    for supplier in stored:
        own, needs = supplier.takes_over(own, needs)
    implied = {field for field in ("spot", "dividend_yield") if own.given.get(field) == IMPLIED}
    if "dividend_yield" in implied:
        needs = needs._replace(unknown={**needs.unknown, "dividend_yield": 0.0})
    layout = infer_layout(table, piece, own, needs)
    from_stock, from_parity = _other_rows_give_spots(piece, layout)
    if (from_stock or from_parity) and needs.quotes is False:
        layout = infer_layout(table, piece, own, needs._replace(quotes=None))

    def pages() -> Iterator[Page]:
        return (Page(chunk, _with_no_model(layout, spot=False)) for chunk, _ in table.chunks(SAMPLE_ROWS))

    if "spot" not in needs.unknown:
        if named or (from_stock and "spot" not in implied):
            SpotsByTicker(pages(), named).attach(layout)
        if from_parity or "spot" in implied:
            ImpliedSpots(pages(), every_row="spot" in implied).attach(layout)
    for supplier in stored:
        supplier.attach(layout)
    sample = Page(piece, layout)
    # A price that may be negative sets no upper bound on a quote.
    if (
        needs.quotes
        and options.quote_multiplier != 1
        and code("model", "bachelier") not in sample.values["model"]
    ):
        check_quotes(sample)
    if "dividend_yield" in implied and options.surface is None:
        ImpliedYields(Page(table.whole(), _with_no_model(layout, spot=True))).attach(layout)
        sample = Page(piece, layout)
    layout.models = tuple(
        name for number, name in enumerate(MODEL_FIELDS) if number in sample.values["model"]
    )
    others = (layout.dividends, layout.events, layout.rate_curve, *stored)
    inputs = [table.name if path is table else str(path), *dict.fromkeys(x.name for x in others if x)]
    return BookFile(inputs, options, table, layout, sample)


def _other_rows_give_spots(piece: pa.Table, layout: Layout) -> tuple[bool, bool]:
    """Whether the rows of stock do, and whether calls and puts must give the prices of futures."""
    if not layout.has("ticker"):
        return False, False
    fields = Fields(piece, layout)
    return bool(fields.holding.any() and fields.empty("spot").any()), bool(Listing(fields).on_future.any())


def _with_no_model(layout: Layout, spot: bool) -> Layout:
    """For a first look at the quotes."""
    return replace(
        layout, needs=layout.needs._replace(spot=spot, unknown={**layout.needs.unknown, **_LOGNORMAL})
    )
