"""What docs/contracts.md promises, and every Greek, from the engine that is used with no method named."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

import jaxprice as jp
from experiments.stress import without_the_grid
from tests.finite_difference.support import black_scholes, quantlib, scheduled


def price(**inputs):
    return without_the_grid(*scheduled(**inputs))


def test_dividends_outside_the_life_unsorted_or_on_one_date():
    found = price(
        cash=[
            [(0.2, 1), (0.6, 3)],
            [(0.6, 3), (0.2, 1), (0, 5), (1.001, 5)],
            [(0.6, 1), (0.2, 1), (0.6, 2), (-1, 4)],
        ]
    )
    np.testing.assert_allclose(found, found[0], rtol=1e-12)


def test_a_dividend_at_expiry():
    sign = np.array([-1, 1])
    found = price(kind=sign, cash=[[(1, 5)]], exercise="european")
    np.testing.assert_allclose(found, black_scholes(sign, 100, 105, 1, 0.05, 0, 0.3), atol=1e-7)
    np.testing.assert_allclose(
        price(kind="call", cash=[[(1, 5)]]), black_scholes(1, 100, 100, 1, 0.05, 0, 0.3), atol=1e-7
    )


@pytest.mark.parametrize(
    ("spot", "time", "cash"),
    [(100, 0.5, 3), (40, 1 / 365, 5), (45, 364 / 365, 5), (100, 0.5, 90), (50, 0.5, 70)],
)
def test_one_dividend_by_quadrature(spot, time, cash):
    """A call with no yield is exercised only just before the dividend."""

    def weighted(z, sign, american):
        before = spot * np.exp((0.05 - 0.045) * time + 0.3 * np.sqrt(time) * z)
        held = black_scholes(sign, max(before - cash, 1e-12), 40, 1 - time, 0.05, 0, 0.3)
        return norm.pdf(z) * (max(held, before - 40) if american else held)

    cases = [(-1, False), (1, False), (1, True)]
    expected = [np.exp(-0.05 * time) * quad(weighted, -9, 9, args=case, limit=400)[0] for case in cases]
    styles = {"kind": ["put", "call", "call"], "exercise": ["european", "european", "american"]}
    np.testing.assert_allclose(
        price(spot=spot, strike=40, cash=[[(time, cash)]], **styles), expected, atol=2e-5
    )


def test_a_bermudan_against_quantlib():
    days = (1, 90, 300, 500)
    found = price(spot=95.0, maturity=2, dates=[np.array(days) / 365])
    assert found[0] == pytest.approx(
        quantlib("put", 95.0, 730, [0.05], [0.0], [0.3], exercise_days=days), abs=1e-3
    )


def test_a_bermudan_is_exercised_today_or_after_the_dividend():
    outside, today = price(spot=60, dates=[[-0.5, 1.5], [0.0]])
    assert outside == pytest.approx(black_scholes(-1, 60, 100, 1, 0.05, 0, 0.3), abs=1e-7)
    assert today == pytest.approx(40, abs=1e-12)
    deep = price(spot=20, vol=0.1, dates=[[0.5]], cash=[[(0.5, 5)]])
    assert deep[0] == pytest.approx(105 * np.exp(-0.025) - 20, abs=1e-6)


def test_no_volatility():
    still, discount = {"vol": 0, "cash": [[(0.5, 10)]]}, np.exp(-0.05 * np.array([0.5, 0.75]))

    def gain(t):
        """With a large yield, a put is best exercised between two dates."""
        return np.exp(-0.05 * t) * (100 - (50 * np.exp(-0.1 * 0.5) - 10) * np.exp(-0.1 * (t - 0.5)))

    best = -minimize_scalar(lambda t: -gain(t), bounds=(0.5, 10), method="bounded").fun
    cases = [
        (price(**still), 110 * discount[0] - 100),
        (price(**still, dates=[[0.25, 0.75]]), 100 * discount[1] + 10 * discount[0] - 100),
        (price(**still, kind="call"), 100 - 100 * discount[0]),
        (price(**still, spot=5), 100 * discount[0]),
        (price(**still, spot=50, dividend_yield=0.15, maturity=10), best),
    ]
    np.testing.assert_allclose([found[0] for found, _ in cases], [value for _, value in cases], atol=1e-9)


BASE = {
    "kind": ["put", "call", "put", "put", "call"],
    "exercise": ["american", "american", "bermudan", "american", "european"],
    "spot": 97.0,
    "dividend_yield": np.array([0.0, 0.03, 0.01, -0.005, 0.0]),
    "rate": 0.05,
    "vol": 0.3,
}


def moved(now=0.0, extra=0.0, **changes):
    dated = {"cash": [[(0.3 - now, 0.7 + extra), (0.8 - now, 2)]], "dates": [[0.3 - now, 0.6 - now]]}
    return {**BASE, **dated, "maturity": 1 - now, **changes}


def test_greeks_are_the_slopes_of_the_price():
    def slope(name, at=0.0, step=2e-4):
        return (price(**moved(**{name: at + step})) - price(**moved(**{name: at - step}))) / (2 * step)

    found = jp.greeks(*scheduled(**moved()))
    np.testing.assert_allclose(found.european, price(**moved(exercise=["european"] * 5)), atol=1e-5)
    np.testing.assert_allclose(found.delta, slope("spot", 97.0, 0.01), atol=1e-6)
    np.testing.assert_allclose(
        found.gamma, (slope("spot", 97.1, 0.01) - slope("spot", 96.9, 0.01)) / 0.2, atol=1e-6
    )
    np.testing.assert_allclose(found.theta, slope("now"), atol=1e-3)
    np.testing.assert_allclose(found.vega, slope("vol", 0.3), atol=2e-3)
    np.testing.assert_allclose(found.rho, slope("rate", 0.05), atol=5e-3)
    np.testing.assert_allclose(found.dividend_rho, slope("dividend_yield", BASE["dividend_yield"]), atol=5e-3)
    np.testing.assert_allclose(found.market.dividends.amounts[:, 0], slope("extra", step=1e-2), atol=2e-4)
    assert not np.any(found.market.dividends.amounts[:, 2:])


def test_the_european_call_is_not_exercised_before_a_dividend_at_expiry():
    found = jp.greeks(*scheduled(kind="call", cash=[[(1, 5)]])).european
    np.testing.assert_allclose(found, black_scholes(1, 100, 105, 1, 0.05, 0, 0.3), atol=1e-7)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_vega_and_rho_are_smooth_in_the_spot(kind):
    spots = np.linspace(85, 125, 80)
    found = jp.greeks(*scheduled(kind=kind, spot=spots, cash=[[(0.3, 0.5), (0.8, 2)]]))
    for greek in map(np.asarray, (found.vega, found.rho)):
        assert np.abs(greek - np.polynomial.Chebyshev.fit(spots, greek, 14)(spots)).max() < 1e-3


@pytest.mark.slow
def test_derivatives_through_jax_and_under_jit():
    option, market, _ = scheduled(**moved())

    def prices(vol):
        return jp.price(option, market, jp.BlackScholes(vol=vol))

    np.testing.assert_allclose(jax.jacfwd(prices)(0.3), jp.greeks(*scheduled(**moved())).vega, atol=1e-7)
    np.testing.assert_allclose(jax.jit(prices)(0.3), prices(0.3), atol=1e-8)
    bend = (prices(0.305) - 2 * prices(0.3) + prices(0.295)) / 0.005**2
    assert np.all(abs(jax.hessian(prices)(0.3) - bend) < np.array([0.1, 0.01, 0.01, 0.1, 0.01]))


@pytest.mark.slow
def test_each_pillar_against_the_grid():
    times, option = [0.25, 0.6, 2.0], jp.Option(kind=["put", "call"], strike=100.0, maturity=1.5)
    rate, paid, vol = (
        jp.Curve(times=times, values=x)
        for x in ([0.043, 0.042, 0.04], [0.02, 0.021, 0.022], [0.31, 0.305, 0.3])
    )
    market = jp.Market(
        spot=95.0,
        rate=rate,
        dividend_yield=paid,
        dividends=jp.Dividends(times=[0.4, 0.9], amounts=[0.5, 0.5]),
    )
    found, fine = (
        jp.greeks(option, market, jp.BlackScholes(vol=vol), m)
        for m in (None, jp.FiniteDifference(nodes=448, steps=160))
    )
    for curves in zip(
        *((x.market.rate, x.market.dividend_yield, x.model.vol) for x in (found, fine)), strict=True
    ):
        np.testing.assert_allclose(curves[0].values, curves[1].values, atol=0.03)
    np.testing.assert_allclose(found.theta, fine.theta, atol=1e-3)


@pytest.mark.slow
def test_boundaries_of_a_bermudan_and_before_a_large_dividend():
    found = jp.exercise_boundary(*scheduled(dates=[[0.5]]), [0.25, 0.5, 1])[0]
    root = brentq(lambda s: black_scholes(-1, s, 100, 0.5, 0.05, 0, 0.3) - 100 + s, 1, 100)
    np.testing.assert_allclose(found, [0, root, 100], atol=1e-4)
    # The stock must be worth less than the interest until the dividend takes it.
    found = jp.exercise_boundary(*scheduled(cash=[[(0.5, 30)]]), [0.0, 0.25, 0.4])[0]
    np.testing.assert_allclose(found, 100 * (1 - np.exp(-0.05 * np.array([0.5, 0.25, 0.1]))), rtol=0.03)


@pytest.mark.slow
def test_calibration_with_dividends():
    option, market, model = scheduled(**moved())
    fit = jp.calibrate(
        option,
        market.replace(dividend_yield=0.0),
        model.replace(vol=0.2),
        price(**moved(dividend_yield=0.02)),
        fit=["vol", "dividend_yield"],
    )
    assert [fit.parameters["vol"], fit.parameters["dividend_yield"]] == pytest.approx([0.3, 0.02], abs=1e-5)


@pytest.mark.slow
def test_many_small_dividends_are_nearly_a_yield():
    count, option, model = 260, jp.Option(kind="call", strike=100.0, maturity=0.1), jp.BlackScholes(vol=0.3)
    cash = jp.Dividends(times=0.1 * (np.arange(count) + 0.5) / count, amounts=np.full(count, 0.2 / count))
    found = jp.greeks(option, jp.Market(spot=100.0, rate=0.04, dividends=cash), model)
    assert found.price == pytest.approx(black_scholes(1, 100, 100, 0.1, 0.04, 0.02, 0.3), abs=5e-3)
    # The holder can escape the last one by exercise.
    np.testing.assert_allclose(found.market.dividends.amounts[:-1], -found.delta, rtol=0.1)


@pytest.mark.slow
def test_a_put_that_opens_between_each_two_of_1024_dividends_stays_off_the_grid():
    count, rate = 1024, np.array([0.04, 0.08])
    option, model = jp.Option(kind="put", strike=100.0, maturity=2.0), jp.BlackScholes(vol=0.3)
    cash = jp.Dividends(times=2 * np.arange(1, count + 1) / (count + 1), amounts=np.full(count, 5 / count))
    market = jp.Market(spot=100.0, rate=rate, dividends=cash)
    grid = jp.price(option, market, model, jp.FiniteDifference(nodes=336, steps=120))
    np.testing.assert_allclose(without_the_grid(option, market, model), grid, atol=2e-4)
