"""Prices far out of the money keep their digits."""

import numpy as np
import pytest
from scipy.special import exprel
from scipy.stats import ncx2

import jaxprice as jp
from tests.books import assert_close, inputs


def schroder(book):
    """The European price under CEV, from whichever tail of each law is the small one."""
    e, t, carry = 1 - book["beta"] / 2, book["maturity"], book["rate"] - book["dividend_yield"]
    x = 1 / ((e * book["vol"]) ** 2 * t * exprel(-2 * e * carry * t))
    y, freedom = x * (book["strike"] / book["spot"] * np.exp(-carry * t)) ** (2 * e), 1 / abs(e)
    first, second = np.array([y, freedom + 2, x]), np.array([x, freedom, y])
    share, cash = np.where(e > 0, first, second), np.where(e > 0, second, first)
    asset, strike = (
        book["spot"] * np.exp(-book["dividend_yield"] * t),
        book["strike"] * np.exp(-book["rate"] * t),
    )
    call, put = (
        asset * ncx2.sf(*share) - strike * ncx2.cdf(*cash),
        strike * ncx2.sf(*cash) - asset * ncx2.cdf(*share),
    )
    return np.where(book["kind"] > 0, call, put)


def far_book(size=400):
    """Strikes 3 to 11 deviations away. The first row is a wing of a real chain."""
    uniform = np.random.default_rng(0).uniform
    book = {
        "kind": np.sign(uniform(-1, 1, size)),
        "maturity": uniform(2, 60, size) / 365,
        "rate": uniform(0, 0.08, size),
        "dividend_yield": uniform(0, 0.08, size),
        "vol": uniform(0.1, 0.3, size),
        "beta": 2 + np.sign(uniform(-1, 1, size)) * uniform(0.2, 2.2, size),
    }
    book["strike"] = 256.69 * np.exp(
        book["kind"] * uniform(3, 11, size) * book["vol"] * book["maturity"] ** 0.5
    )
    for name, value in zip(book, (-1, 11 / 365, 0.04, 0, 0.267, -0.166, 150), strict=True):
        book[name][0] = value
    return book | {"spot": np.full(size, 256.69), "model": np.full(size, "cev")}


def test_cev_against_the_closed_form():
    book = far_book()
    found, exact = jp.valuation(*inputs(book)), schroder(book)
    assert exact[0] == pytest.approx(8.6e-19, rel=0.01) and 50 < np.sum(exact < 1e-12) < 350
    assert_close(book, found.european, exact, np.where(exact > 1e-12, 5e-4 * exact, 1e-15))
    # Johnson's bound: early exercise gains at most the interest, or the yield.
    most = np.expm1(np.maximum(book["rate"], book["dividend_yield"]) * book["maturity"])
    assert_close(book, found.premium, 0.0, 5 * most * exact + 1e-18)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [jp.AbsorbingLognormal(vol=0.2, barrier=1e-3), jp.CEV(vol=0.2, at_spot=100, beta=2)]
)
def test_lognormal_limits_against_black_scholes(model):
    option = jp.Option(
        kind=[["put"], ["call"]], strike=100 * np.exp(np.outer([-0.1, 0.1], np.arange(3, 10))), maturity=0.25
    )
    market = jp.Market(spot=100.0, rate=0.05, dividend_yield=0.04)
    np.testing.assert_allclose(
        jp.price(option, market, model), jp.price(option, market, jp.BlackScholes(vol=0.2)), rtol=1e-4
    )
