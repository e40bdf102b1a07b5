"""What one entry of a study gives for some contracts, and how long its prices take."""

import contextlib
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxprice.analytics.bracket import bracket
from jaxprice.analytics.greeks import greeks
from jaxprice.analytics.implied import implied_vol
from jaxprice.analytics.pricing import price_stages, valuation
from jaxprice.batching import Batch, run
from jaxprice.methods.auto import Auto
from jaxprice.methods.contracts import Contracts
from jaxprice.reports.prices import GREEKS
from jaxprice.status import Status
from jaxprice.studies.peer import QuantLib
from jaxprice.studies.settings import Bracketing, Entry
from jaxprice.tables.pages import Group


class Measured(NamedTuple):
    prices: np.ndarray
    doubt: np.ndarray
    """Half the width of a bracket, or zero."""
    status: np.ndarray
    seconds: float
    cpu_seconds: float


def priced(entry: Entry, chosen: Sequence[Group], size: int) -> Measured:
    """A row in no group could not be read. One whose model the method refuses is unsupported."""
    prices, status = np.full(size, np.nan), np.full(size, Status.INVALID_INPUT)
    doubt, seconds = np.zeros(size), np.zeros(2)
    for rows, option, market, model in chosen:
        contracts = Contracts.of(option, market, model)
        if isinstance(entry.pricer, Bracketing):
            lower, upper, status[rows] = map(np.asarray, vars(bracket(option, market, model)).values())
            prices[rows], doubt[rows] = (lower + upper) / 2, (upper - lower) / 2
            continue
        if isinstance(entry.pricer, QuantLib):
            prices[rows], status[rows], spent = entry.pricer.price(Batch.of(contracts).rows())
            seconds += spent
            continue
        try:
            stages = price_stages(contracts, entry.pricer)
        except ValueError:
            status[rows] = Status.UNSUPPORTED
            continue
        start = np.array([time.perf_counter(), time.process_time()])
        status[rows], values = run(stages, Batch.of(contracts))
        prices[rows] = values.price
        seconds += np.array([time.perf_counter(), time.process_time()]) - start
    return Measured(prices, doubt, status, *map(float, seconds))


def timed(entry: Entry, chosen: Sequence[Group], size: int) -> tuple[Measured, float]:
    """The quickest of some warm runs, and how much longer the first took."""
    first, *warm = (priced(entry, chosen, size) for _ in range(2))
    while len(warm) < 5 and sum(x.seconds for x in warm) < 0.5:
        warm.append(priced(entry, chosen, size))
    best = min(warm, key=lambda x: x.cpu_seconds)
    return best, max(first.seconds - best.seconds, 0.0)


def other_results(
    entry: Entry, chosen: Sequence[Group], names: Sequence[str], quotes: np.ndarray
) -> dict[str, np.ndarray]:
    """Greeks, today's boundary and the volatility that the `quotes` imply. What a method lacks is NaN."""
    found = {name: np.full(len(quotes), np.nan) for name in names}
    method = Auto("high") if isinstance(entry.pricer, Bracketing) else entry.pricer
    if isinstance(method, QuantLib):
        return found
    for rows, option, market, model in chosen:
        with contextlib.suppress(ValueError):
            if wanted := found.keys() & GREEKS:
                slopes = greeks(option, market, model, method)
                for name in wanted:
                    found[name][rows] = getattr(slopes, name)
        with contextlib.suppress(ValueError):
            if "boundary" in found:
                found["boundary"][rows] = valuation(option, market, model, method).critical_spot
        with contextlib.suppress(ValueError):
            if "implied_vol" in found:
                found["implied_vol"][rows] = implied_vol(option, market, model, quotes[rows], method).vol
    return found
