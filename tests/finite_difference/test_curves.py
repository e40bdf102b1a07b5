"""Term structures, and default together with schedules. JDCEV stands for the models that it contains."""

import numpy as np
import pytest

import jaxprice as jp
from tests.books import assert_close, reference, select
from tests.finite_difference.support import GRID, black_scholes, dividends, four, listed, quantlib

pytestmark = pytest.mark.slow

PILLARS = np.array([73, 365, 1095])
RATES, YIELDS, VOLS = [0.01, 0.04, 0.06], [0.05, 0.02, 0.04], [0.45, 0.3, 0.28]


def flat(value):
    return np.multiply.outer(value, np.ones(3))


def greeks(kind="put", spot=100.0, maturity=2.0, rate=RATES, paid=YIELDS, vol=VOLS, now=0.0, **others):
    """JDCEV with a curve for all that can have one. By default it has no hazard, and is lognormal."""

    def curve(values):
        return jp.Curve(times=PILLARS / 365 - now, values=values)

    exercise, dates = (
        np.atleast_1d(others.get("exercise", "american")),
        four([others.get("dates", [])], np.inf),
    )
    cash = dividends(others.get("cash", [[]]))
    return jp.greeks(
        jp.Option(kind=kind, strike=100.0, maturity=maturity, exercise=exercise, exercise_times=dates),
        jp.Market(spot=spot, rate=curve(rate), dividend_yield=curve(paid), dividends=cash),
        jp.JDCEV(
            vol=curve(vol),
            at_spot=spot,
            beta=others.get("beta", 2 - 1e-12),
            hazard_base=curve(others.get("hazard", flat(0.0))),
            hazard_slope=others.get("slope", 0.0),
        ),
        GRID,
    )


def flat_greeks(book, **others):
    curves = (flat(book[name]) for name in ("rate", "dividend_yield", "vol"))
    return greeks(book["kind"], book["spot"], book["maturity"], *curves, beta=book["beta"], **others)


@pytest.mark.parametrize(("kind", "spot"), [("put", 95.0), ("call", 110.0)])
def test_curves_against_quantlib(kind, spot):
    expected = quantlib(kind, spot, 730, RATES, YIELDS, VOLS, PILLARS)
    assert greeks(kind, spot).price[0] == pytest.approx(expected, abs=1e-3)


def test_flat_curves_give_the_constant_case():
    book = select(reference("jdcev"), slice(16))
    result = flat_greeks(book, hazard=flat(book["hazard_base"]), slope=book["hazard_slope"])
    assert_close(book, result.price, book["reference_american"], 1e-3, rmse=2e-4)
    assert_close(book, result.european, book["reference_european"], 1e-3, rmse=2e-4)


def test_cash_dividends_under_cev():
    book = reference("cash_dividends")
    book = select(book, np.flatnonzero(book["model"] == "cev")[:16])
    result = flat_greeks(book, cash=listed(book))
    assert_close(book, result.price, book["reference_american"], 1e-3, rmse=2e-4)
    assert_close(book, result.delta, book["reference_delta"], 2e-4)


@pytest.mark.parametrize("maturity", [0.1, 1.0, 2.0, 4.0])
def test_a_european_call_and_each_pillar_in_closed_form(maturity):
    """A hazard adds to the rate of a call, and only the averages until maturity matter."""
    quoted = np.array([RATES, YIELDS, VOLS, [0.02, 0.03, 0.025]])
    times = np.r_[0, PILLARS / 365]

    def exact(quoted, now=0.0):
        def average(values):
            totals = np.r_[0, values * times[1:]]
            beyond = max(maturity - times[-1], 0) * np.diff(totals)[-1] / np.diff(times)[-1]
            return (np.interp(maturity, times, totals) + beyond - now * values[0]) / (maturity - now)

        rate, paid, vol = average(quoted[0] + quoted[3]), average(quoted[1]), np.sqrt(average(quoted[2] ** 2))
        return black_scholes(1, 100, 100, maturity - now, rate, paid, vol)

    result = greeks("call", maturity=maturity, hazard=quoted[3], exercise="european")
    bumps = 1e-6 * np.eye(12).reshape(12, 4, 3)
    slopes = np.reshape([(exact(quoted + bump) - exact(quoted - bump)) / 2e-6 for bump in bumps], (4, 3))
    curves = result.market.rate, result.market.dividend_yield, result.model.vol, result.model.hazard_base
    assert result.price[0] == pytest.approx(exact(quoted), abs=3e-4)
    np.testing.assert_allclose([curve.values[0] for curve in curves], slopes, atol=0.02)
    np.testing.assert_allclose([result.rho[0], result.vega[0]], slopes.sum(axis=1)[[0, 2]], atol=0.02)
    assert result.theta[0] == pytest.approx((exact(quoted, 1e-6) - exact(quoted, -1e-6)) / 2e-6, abs=2e-3)


@pytest.mark.parametrize("rate", [0.05, -0.02])
def test_when_a_put_is_paid_after_default(rate):
    """Far out of the money, a put is worth only its recovery."""
    styles = {"exercise": ["american", "european", "bermudan"], "dates": [0.5]}
    found = greeks(spot=1e4, rate=flat(rate), vol=flat(0.1), hazard=flat(0.1), **styles).price
    at_maturity = np.exp(-2 * rate) * (1 - np.exp(-0.2))
    at_once = 0.1 / (rate + 0.1) * (1 - np.exp(-2 * (rate + 0.1)))
    on_dates = at_maturity + (np.exp(-0.5 * rate) - np.exp(-2 * rate)) * (1 - np.exp(-0.05))
    expected = np.maximum([at_once, at_maturity, on_dates], at_maturity)
    np.testing.assert_allclose(found, 100 * expected, atol=1e-4)


def test_limits_with_curves():
    result = greeks(
        spot=[90, 90, 90], maturity=[1, 0, 1], vol=[[0] * 3, VOLS, [0, 0.3, 0.3]], exercise="european"
    )
    still = 100 * np.exp(-0.04) - 90 * np.exp(-0.02)
    np.testing.assert_allclose(result.price[:2], [still, 10], atol=1e-6)
    assert result.price[2] == pytest.approx(black_scholes(-1, 90, 100, 1, 0.04, 0.02, 0.3), abs=3e-4)
