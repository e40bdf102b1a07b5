"""A book's prices and Greeks."""

from typing import Any

import numpy as np
import pyarrow as pa

from jaxprice.analytics.bracket import bracket, causes
from jaxprice.analytics.greeks import Greeks, greeks
from jaxprice.analytics.higher_greeks import higher_greeks
from jaxprice.analytics.pricing import valued
from jaxprice.batching import Batch
from jaxprice.messages import Spelling, spelt
from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.models.registry import VOL_FIELDS
from jaxprice.reports.rows import evaluate, with_messages
from jaxprice.status import Status
from jaxprice.tables.pages import Group, Page
from jaxprice.tables.parsing.names import PARAMETERS

HIGHER = ("vanna", "volga", "charm")
GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho")
_ENDS = ("lower", "upper")
_MOVES = 12


def prices(
    page: Page,
    spelling: Spelling,
    method: Method | None = None,
    with_greeks: bool = False,
    with_higher: bool = False,
    with_bracket: bool = False,
) -> pa.Table:
    unbracketed: dict[int, str] = {}

    def solve(group: Group) -> tuple[dict[str, Any], Any]:
        if with_greeks:
            found: Any = greeks(*group[1:], method)
            status = found.status
        else:
            status, found = valued(Contracts.of(*group[1:]), method)
        price, european = np.asarray(found.price), np.asarray(found.european)
        columns = {"price": price, "european": european, "premium": price - european}
        columns |= greek_columns(page, group, found) if with_greeks else {}
        if with_higher:
            bends = higher_greeks(*group[1:], method)
            status = np.where(status, status, bends.status)
            columns |= {name: getattr(bends, name) for name in HIGHER}
            columns = {name: np.where(status, np.nan, x) for name, x in columns.items()}
        if with_bracket:
            ends = bracket(*group[1:])
            columns |= {name: np.where(status, np.nan, getattr(ends, name)) for name in _ENDS}
            (lacking,) = np.nonzero(
                (np.asarray(status) == Status.OK) & (np.asarray(ends.status) != Status.OK)
            )
            why = causes(Batch.of(Contracts.of(*group[1:])).rows(lacking))
            unbracketed.update(
                zip(group.rows[lacking].tolist(), (spelt(x, spelling) for x in why), strict=True)
            )
        return columns, status

    names = [
        "price",
        "european",
        "premium",
        *(greek_names(page) if with_greeks else ()),
        *HIGHER * with_higher,
        *_ENDS * with_bracket,
    ]
    held = dict.fromkeys(("price", "european", *_ENDS), page.values["spot"]) | {"delta": 1.0}
    return with_messages(
        evaluate(page, solve, names, method, spelling, amounts=names, held=held), unbracketed
    )


def greek_names(page: Page) -> list[str]:
    """The usual Greeks, then one for each other parameter that the book gives, each event and each pillar."""
    layout = page.layout
    parameters = [
        f"d_{field}" for field in PARAMETERS if field not in (*VOL_FIELDS, "at_spot") and layout.has(field)
    ]
    return [*GREEKS, *parameters, *_move_names(page), *_pillar_names(page)]


def _move_names(page: Page) -> list[str]:
    """For all of a row's events together, and for each of the first few."""
    count = min(page.layout.most_events, _MOVES)
    return ["d_move", *(f"d_move_{k + 1}" for k in range(count))] if count else []


def _pillar_names(page: Page) -> list[str]:
    curve = page.layout.rate_curve
    return [f"rho_{label}" for label in curve.labels] if curve else []


def greek_columns(page: Page, group: Group, found: Greeks) -> dict[str, np.ndarray]:
    """A future's yield is the rate, so its rho moves both, and holds the futures price still."""
    columns = {name: np.asarray(getattr(found, name)) for name in GREEKS}
    columns |= {f"d_{field}": np.asarray(x) for field, x in vars(found.model).items() if field in PARAMETERS}
    if names := _move_names(page):
        events = found.model.events
        slopes = np.asarray(events.moves).T if events else np.zeros((_MOVES, 1)) * columns["rho"]
        columns |= dict(zip(names, [slopes.sum(axis=0), *slopes], strict=False))
    future = page.future[group.rows]
    by_yield = np.where(future, columns["dividend_rho"], 0.0)
    columns["rho"], columns["dividend_rho"] = columns["rho"] + by_yield, columns["dividend_rho"] - by_yield
    if page.rate_curve is not None:
        pillars = np.asarray(found.market.rate.values)
        if future.any():  # Then all are, as futures on a curve are a group of their own.
            pillars = pillars + np.asarray(found.market.dividend_yield.values)
        columns |= dict(zip(_pillar_names(page), pillars.T, strict=True))
    return columns
