"""Breeds the contracts on which the default differs most from "high", by law, by schedule and on the grid.

A climb stops at the first peak. Here the worst contract of each neighbourhood lives on and has offspring, so
a narrow fault is found from far away. The draws favour what is hard: a spot beside the boundary, a yield all
but equal to the rate, and tiny rates.
"""

import argparse
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from experiments.benchmarks.harness import table
from jaxprice.analytics.pricing import price_stages
from jaxprice.batching import Batch, run
from jaxprice.methods.contracts import USUAL_VOL, Contracts
from jaxprice.models.black_scholes import OnCalendar

_GENES = {
    "kind": 9.0,
    "maturity": 1.0,
    "vol": 1.0,
    "spot": 0.5,
    "rate": 0.5,
    "paying": 1.0,
    "tiny": 0.2,
    "gap": 0.3,
    "first": 1.0,
    "second": 0.3,
    "third": 0.3,
    **dict.fromkeys(["fourth", "fifth", "sixth", "seventh", "eighth"], 0.2),
}
"""Each is a number from 0 to 1, with its weight in a distance. The numbered ones are each case's own."""
_NEIGHBOURHOOD = 0.15
_LITTER = 25
_GRID = jp.FiniteDifference(nodes=3200, steps=1200)

Inputs = tuple[jp.Option, jp.Market, jp.Model]


def _log(gene: np.ndarray, low: float, high: float) -> np.ndarray:
    return low * (high / low) ** gene


def _barrier(gene: np.ndarray) -> np.ndarray:
    """A share of the spot or the strike, which for half of the draws is near one."""
    return np.where(gene < 0.5, 0.02 + 1.95 * gene, 1 - _log(2 * gene - 1, 0.001, 0.5))


LAWS: dict[str, tuple[int, Callable[..., jp.Model]]] = {
    "black_scholes": (20_000, lambda g, vol, spot: jp.BlackScholes(vol=vol)),
    "cev": (3_000, lambda g, vol, spot: jp.CEV(vol=vol, at_spot=spot, beta=6 * g.first - 2)),
    "jdcev": (
        2_000,
        lambda g, vol, spot: jp.JDCEV(
            vol=vol, at_spot=spot, beta=4 * g.first - 2, hazard_base=0.1 * g.second, hazard_slope=g.third
        ),
    ),
    "absorbing_lognormal": (
        10_000,
        lambda g, vol, spot: jp.AbsorbingLognormal(vol=vol, barrier=spot.clip(max=100) * _barrier(g.first)),
    ),
    "absorbing_gaussian": (5_000, lambda g, vol, spot: jp.AbsorbingGaussian(vol=vol, at_spot=spot)),
    "residual_volatility": (
        5_000,
        lambda g, vol, spot: jp.ResidualVolatility(residual_variance=(vol * spot) ** 2),
    ),
    "bachelier": (10_000, lambda g, vol, spot: jp.Bachelier(normal_vol=vol * spot)),
}
"""The size of a generation, and the model."""
SCHEDULES = {
    **{name: {name} for name in ("cash", "proportional", "events", "bermudan", "curves")},
    "cash_on_curves": {"cash", "curves"},
    "cash_and_events": {"cash", "events"},
    "cash_on_calendar": {"cash", "calendar"},
    "cash_and_borrow": {"cash", "borrow"},
    "all_on_curves": {"cash", "proportional", "events", "curves"},
    "bermudan_with_cash": {"cash", "bermudan"},
}
GRIDS = {f"grid_{law}": law for law in LAWS}
"""`FiniteDifference()` under each law."""
_SMALL_GENERATION = 1_000


def contracts(case: str, genes: np.ndarray) -> Inputs:
    case = GRIDS.get(case, case)
    g = SimpleNamespace(**dict(zip(_GENES, genes, strict=True)))
    kind, vol, spot = np.where(g.kind < 0.5, -1.0, 1.0), _log(g.vol, 0.03, 1.5), _log(g.spot, 50, 200)
    rate, off = 0.13 * g.rate - 0.01, 4 * g.paying - 3
    paying = np.where(off < -1, 0.24 * g.paying, rate * (1 + np.sign(off) * _log(abs(off), 1e-4, 1)))
    shrunk = _log((5 * g.tiny - 4).clip(0), 1, 1e-3)
    rate, paying = rate * shrunk, paying.clip(0, 0.12) * shrunk
    if case == "residual_volatility":
        rate, paying = abs(rate), np.minimum(paying, abs(rate))
    option = jp.Option(kind=kind, strike=100.0, maturity=_log(g.maturity, 0.002, 10 if case in LAWS else 3))
    market = jp.Market(spot=spot, rate=rate, dividend_yield=paying)
    if case not in LAWS:
        return _scheduled(SCHEDULES[case], g, (option, market, jp.BlackScholes(vol=vol)))
    model = LAWS[case][1](g, vol, spot)
    critical = jp.valuation(option, market, model, jp.IntegralEquation()).critical_spot
    beside = critical * np.exp(-kind * vol * np.sqrt(option.maturity) * _log((g.gap - 0.3) / 0.7, 0.003, 2))
    moved = (g.gap > 0.3) & (beside > np.maximum(model.floor, 1)) & (beside < 2000)
    return option, market.replace(spot=np.where(moved, beside, spot)), model


def _scheduled(has: set[str], g: SimpleNamespace, plain: Inputs) -> Inputs:
    """With up to four dates of each kind, or curves whose forward levels may double or fall to nothing."""
    option, market, model = plain
    if "calendar" in has:
        option = option.replace(maturity=_log(g.maturity, 0.002, 0.09))

    def times(first: np.ndarray) -> np.ndarray:
        return (first * option.maturity)[:, None] + _log(g.second, 0.08, 1)[:, None] * np.arange(4)

    def sizes(gene: np.ndarray) -> np.ndarray:
        return np.tile(_log(gene, 5e-4, 0.05)[:, None], 4)

    def curve(level: np.ndarray, gene: np.ndarray, most: float) -> jp.Curve:
        bends = np.outer(most * (2 * gene - 1) ** 3, [-1.0, 0.3, 0.5])
        return jp.Curve(times=np.outer(option.maturity, [0.3, 0.6, 1.0]), values=level[:, None] * (1 + bends))

    paid = {"amounts": sizes(g.third) * market.spot[:, None]} if "cash" in has else {}
    if "proportional" in has:
        paid["fractions"] = sizes(g.fifth)
    if paid:
        market = market.replace(dividends=jp.Dividends(times=times(g.first), **paid))
    if "events" in has:
        model = model.replace(events=jp.Events(times=times(g.fourth), moves=4 * sizes(g.fifth)))
    if "bermudan" in has:
        option = option.replace(exercise="bermudan", exercise_times=times(g.fourth))
    if "calendar" in has:
        model = OnCalendar(vol=model.vol, clock=weekends(g.fourth, (0.6 * g.fifth - 0.3).clip(0)))
    if "borrow" in has:
        market = market.replace(dividend_yield=0.35 * g.fourth - 0.05)
    if "curves" in has:
        rate, paying = curve(market.rate, g.sixth, 0.5), curve(market.dividend_yield, g.seventh, 0.5)
        market = market.replace(rate=rate, dividend_yield=paying)
        model = model.replace(vol=curve(model.vol, g.eighth, 0.15))
    return option, market, model


def weekends(gene: np.ndarray, weight: np.ndarray) -> jp.Curve:
    """A clock for five weeks, in which a closed day has that weight."""
    days = np.tile([5.0, 2.0], (len(gene), 6))
    days[:, 0] *= gene
    pace = np.where(np.arange(12) % 2, weight[:, None], 1.0) * 7 / (5 + 2 * weight[:, None])
    return jp.Curve(
        times=days.cumsum(axis=1) / 365, values=(days * pace).cumsum(axis=1) / days.cumsum(axis=1)
    )


def _size(inputs: Inputs) -> np.ndarray:
    """What an error is a fraction of."""
    _, market, model = inputs
    return np.maximum(market.spot, np.maximum(getattr(model, "normal_vol", 0.0) / USUAL_VOL, 100))


def without_the_grid(option: jp.Option, market: jp.Market, model: jp.Model, accuracy: str = "default") -> Any:
    """Each row's price, or NaN if it would go to a grid."""
    rows = Contracts.of(option, market, model)
    first, *stages = price_stages(rows, jp.Auto(accuracy))
    engines = (x for x in stages if not isinstance(x.method, jp.FiniteDifference))
    return run((first, *engines), Batch.of(rows)).values.price


def _price(case: str, inputs: Inputs, accuracy: str = "default") -> Any:
    if case in SCHEDULES:
        return without_the_grid(*inputs, accuracy)
    on_grid = case in GRIDS and accuracy == "default"
    return jp.price(*inputs, jp.FiniteDifference() if on_grid else jp.IntegralEquation(accuracy))


def differences(case: str, genes: np.ndarray) -> np.ndarray:
    """Rows that an engine leaves to the grid count for nothing."""
    inputs = contracts(case, genes)
    return np.nan_to_num(abs(_price(case, inputs) - _price(case, inputs, "high")) / _size(inputs))


def _survivors(genes: np.ndarray, heights: np.ndarray, count: int) -> np.ndarray:
    """The highest rows, of which no two are neighbours."""
    places, kept = genes.T * list(_GENES.values()), list[int]()
    left = np.argsort(-heights)[: 20 * count]
    while len(left) and len(kept) < count:
        kept.append(left[0])
        left = left[np.linalg.norm(places[left] - places[left[0]], axis=1) > _NEIGHBOURHOOD]
    return np.array(kept)


def breed(case: str, generations: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The genes that survive, the worst first, and their differences."""
    random, size = np.random.default_rng(seed), LAWS[case][0] if case in LAWS else _SMALL_GENERATION
    genes, heights = np.empty((len(_GENES), 0)), np.empty(0)
    born = random.random((len(_GENES), 4 * size))
    for _ in range(generations):
        genes, heights = np.hstack([genes, born]), np.append(heights, differences(case, born))
        kept = _survivors(genes, heights, size // _LITTER)
        genes, heights = genes[:, kept], heights[kept]
        parents = random.choice(genes, size, axis=1)
        changes = random.normal(size=parents.shape) * (random.random(parents.shape) < 0.6)
        born = (parents + changes * _log(random.random(size), 0.002, 0.12)).clip(1e-9, 1 - 1e-9)
    return genes, heights


def stress(case: str, generations: int, seed: int) -> list[Any]:
    """The worst rows are then checked against their brackets or, with a schedule, a fine grid."""
    genes, heights = breed(case, generations, seed)
    inputs = contracts(case, genes[:, :20])
    price = _price(case, inputs)
    if case in SCHEDULES:
        lower = upper = jp.price(*inputs, _GRID)
    else:
        found = jp.bracket(*inputs)
        lower, upper = found.lower, found.upper
    errors = np.nan_to_num(np.maximum(price - upper, lower - price) / _size(inputs))
    print(case, *jax.tree.map(lambda x: x[errors.argmax()] if np.ndim(x) else x, inputs), flush=True)
    return [case, f"{heights[0]:.1e}", f"{errors.max():.1e}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*LAWS, *SCHEDULES, *GRIDS])
    parser.add_argument("--generations", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")  # Some rows have no price.
    rows = [stress(case, given.generations, given.seed) for case in given.cases]
    table(["Case", 'From "high"', "From the bracket or grid"], rows)
