"""Which of a book's options to exercise tonight, and which to expect assigned."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxprice.analytics.overnight import overnight
from jaxprice.books.quotes import quotes
from jaxprice.messages import Spelling
from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.option import AMERICAN, BERMUDAN
from jaxprice.reports.positions import Positions, refusing
from jaxprice.reports.rows import evaluate, with_messages
from jaxprice.status import Status
from jaxprice.tables.pages import Group, Page
from jaxprice.years import DAYS, NOW, not_after

_ACTIONS = ("hold", "exercise", "expect_assignment")
_NAMES = ("exercise_now", "action", "threshold", "cost_of_waiting", "exercise_value", "hold_value")
_LEAST_GAIN = 1e-7
"""As a fraction of the strike. A smaller one may be the pricer's error."""
_LOW_VOL = 0.01
_NO_TIME_VALUE = "its price has no time value, so it was judged at a low volatility, and has no threshold"


def decisions(page: Page, spelling: Spelling, method: Method | None = None) -> pa.Table:
    positions, (tonight, wait) = Positions(page, method, spelling), _closes(page)
    values = page.values
    payoff = np.maximum(values["kind"] * (values["spot"] - values["strike"]), 0.0)
    bare = np.isin(positions.implied, (Status.AT_EXERCISE_VALUE, Status.BELOW_LOWER_BOUND)) & (payoff > 0)
    bare &= quotes(page)[0] > 0.9 * payoff if bare.any() else True
    expiring = not_after(values["maturity"], tonight)
    allowed = expiring | (values["exercise"] == AMERICAN) | _listed_tonight(page, tonight)
    found, status = np.full((2, len(page)), np.nan), np.where(bare | expiring, Status.OK, positions.implied)
    for rows, option, market, model in positions.groups:
        if (flat := bare[rows]).any():
            model = model.with_vol(np.where(flat, _LOW_VOL, getattr(model, str(model.vol_field))))
        choice = refusing(overnight, Contracts.of(option, market, model), wait[rows], method)
        found[:, rows] = choice.held, choice.threshold
        status[rows] = np.where((status[rows] != Status.OK) | expiring[rows], status[rows], choice.status)
    held, threshold = np.where(expiring, [0 * payoff, values["strike"]], found)
    gain = np.where(allowed & (payoff - held > _LEAST_GAIN * abs(values["strike"])), payoff - held, 0.0)
    shown = allowed & (expiring | ~bare) & (abs(threshold) < np.inf) & (threshold != 0)
    columns = {
        "exercise_now": 1.0 * (gain > 0),
        "action": np.where(gain > 0, 1.0 + (positions.size < 0), 0.0) * (positions.size != 0),
        "threshold": np.where(shown, threshold, np.nan),
        "cost_of_waiting": gain * positions.size + 0.0,
        "exercise_value": np.where(allowed, payoff, np.nan),
        "hold_value": np.where(allowed, held, np.nan),
    }

    def solve(group: Group) -> tuple[dict[str, Any], Any]:
        failed = (status[group.rows] != Status.OK) | (values["maturity"][group.rows] < 0)
        own = np.where(values["maturity"][group.rows] < 0, Status.INVALID_INPUT, status[group.rows])
        return {name: np.where(failed, np.nan, x[group.rows]) for name, x in columns.items()}, own

    stock = dict.fromkeys(("threshold", "exercise_value", "hold_value"), np.nan)
    table = evaluate(page, solve, _NAMES, method, spelling, amounts=_NAMES[-2:], held=stock)
    told = {row: cause for row, cause in positions.causes.items() if positions.implied[row] and status[row]}
    table = with_messages(
        table, told | dict.fromkeys(np.flatnonzero(bare & ~expiring).tolist(), _NO_TIME_VALUE)
    )
    words = pa.array(_ACTIONS).take(table["action"].cast(pa.int32()))
    for name, cells in (("exercise_now", table["exercise_now"].cast(pa.bool_())), ("action", words)):
        table = table.set_column(table.column_names.index(name), name, cells)
    return table


def _closes(page: Page) -> tuple[np.ndarray, np.ndarray]:
    """The years until today's close, and until the next. With no date, those are now and in a day."""
    if (now := page.dates()) is None:
        return np.zeros(len(page)), np.full(len(page), 1 / DAYS)
    closing = page.layout.closing
    moment, today = (np.nan_to_num(x) for x in (closing.days(now), closing.date_of(now)))
    following = today + 1 if page.listing.crypto.all() else page.layout.trading_days.rolled(today + 1, 1)
    return np.maximum(today - moment, 0.0) / DAYS, (following - moment) / DAYS


def _listed_tonight(page: Page, tonight: np.ndarray) -> np.ndarray:
    if (dates := page.exercise_times) is None:
        return np.zeros(len(page), bool)
    due = np.bincount(dates.rows, not_after(dates.times, tonight[dates.rows] + NOW), len(page))
    return (page.values["exercise"] == BERMUDAN) & (due > 0)


class Actions:
    """Of the chunks of a run, for its summary."""

    columns = "action", "cost_of_waiting"

    def __init__(self) -> None:
        self._counts, self._costs = Counter[str](), dict.fromkeys(_ACTIONS[1:], 0.0)

    def __call__(self, table: pa.Table) -> None:
        for action in self._costs:
            costs = table["cost_of_waiting"].filter(pc.equal(table["action"], action))
            self._counts[action] += len(costs)
            self._costs[action] += pc.sum(costs, min_count=0).as_py()

    def summary(self) -> list[str]:
        (long, short), cost = map(self._counts.__getitem__, self._costs), self._costs["exercise"]
        return [
            f"Long positions to exercise tonight: {long:,}."
            + f" Waiting would cost {cost:,.2f}." * bool(long),
            f"Short positions that are likely to be assigned: {short:,}.",
        ]
