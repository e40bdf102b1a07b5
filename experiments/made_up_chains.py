"""Chains of American quotes from a known smile, yield and dividends, with noise inside the spreads."""

from typing import NamedTuple

import numpy as np

import jaxprice as jp


class MadeUpChain(NamedTuple):
    option: jp.Option
    market: jp.Market
    """With the true yield."""
    forward: np.ndarray
    price: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    seen: np.ndarray
    """Every other strike."""


def made_up_chain(seed: int, paying: bool = False, strikes: int = 25) -> MadeUpChain:
    """The smile is Gatheral and Jacquier's SSVI. The true price is in the middle 90% of its spread."""
    uniform = np.random.default_rng(seed).uniform
    spot, rate, carry = np.exp(uniform(3, 6)), uniform(0.01, 0.06), uniform(-0.01, 0.05)
    level, skew, bend = uniform(0.12, 0.6), uniform(-0.8, 0.1), uniform(0.4, 1.1)
    days = np.array([9, 30, 58, 120, 212, 365, 600])
    maturity, place, kind = (x.ravel() for x in np.meshgrid(days / 365, np.arange(strikes), [1.0, -1.0]))
    times, cash = (40 + 91 * np.arange(7)) / 365, paying * spot * uniform(0.002, 0.008)
    paid = (cash * np.exp(-(rate - carry) * times) * (times <= maturity[:, None])).sum(axis=1)
    forward = (spot - paid) * np.exp((rate - carry) * maturity)
    variance = level**2 * maturity * (1 + uniform(-0.3, 0.5) * np.exp(-2 * maturity))
    k = np.sqrt(variance) * (5 * place / (strikes - 1) - 3)
    x = k * bend / np.sqrt(variance * (1 + variance))
    vol = np.sqrt(variance / 2 * (1 + skew * x + np.sqrt((x + skew) ** 2 + 1 - skew**2)) / maturity)

    option = jp.Option(kind=kind, strike=forward * np.exp(k), maturity=maturity)
    dividends = jp.Dividends(times=times, amounts=np.full(7, cash)) if paying else None
    market = jp.Market(spot=spot, rate=rate, dividend_yield=carry, dividends=dividends)
    price = np.asarray(jp.price(option, market, jp.BlackScholes(vol=vol)))
    half = 1e-4 * spot + uniform(0.003, 0.02) * price
    middle = price + half * uniform(-0.9, 0.9, len(price))
    return MadeUpChain(
        option, market, forward, price, np.maximum(middle - half, 0), middle + half, place % 2 == 0
    )
