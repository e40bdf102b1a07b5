"""The books that the tests of the classical methods share."""

import numpy as np

import jaxprice as jp
from tests.books import inputs, reference, select

PUBLISHED = reference("published")
TABLE_1 = select(PUBLISHED, PUBLISHED["table"] == "nunes2009_1")
SAMPLE = select(reference("black_scholes"), slice(0, 160))
COLUMNS = ("kind", "spot", "strike", "maturity", "rate", "dividend_yield", "vol")


def book(*rows):
    return {name: np.array(column) for name, column in zip(COLUMNS, zip(*rows, strict=True), strict=True)}


def value(rows, method, exercise="american"):
    return jp.valuation(*inputs(rows, exercise), method)


def rmse(rows, method):
    return np.sqrt(np.mean((jp.price(*inputs(rows), method) - rows["reference_american"]) ** 2))


def payoff(rows):
    return np.maximum(np.where(rows["kind"] == "call", 1, -1) * (rows["spot"] - rows["strike"]), 0)


def extremes(size=256):
    """Zero, tiny and negative rates, and volatilities and maturities over many orders of magnitude."""
    random = np.random.default_rng(7)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    def rate():
        return random.choice([0, 0, 1, 1, 1, -0.3, 1e-9], size) * random.uniform(0, 0.15, size)

    return {
        "kind": random.choice(["put", "call"], size),
        "spot": 100 * np.exp(random.normal(size=size) * spread(0.003, 1)),
        "strike": np.full(size, 100.0),
        "maturity": spread(1e-4, 3),
        "rate": rate(),
        "dividend_yield": rate(),
        "vol": np.where(random.random(size) < 0.3, spread(1e-6, 0.03), spread(0.03, 1)),
    }
