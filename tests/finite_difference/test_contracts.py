"""Cash dividends, Bermudan dates and negative rates under Black-Scholes, and the choice of engine."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

import jaxprice as jp
from jaxprice.methods.auto import Auto, plan
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.periods import PeriodByPeriod
from tests.books import assert_close, public, reference, select, stated
from tests.finite_difference.support import GRID, black_scholes, listed, quantlib, scheduled

COLUMNS = ("kind", "spot", "strike", "maturity", "rate", "dividend_yield", "vol")


def price(**inputs):
    return np.asarray(jp.price(*scheduled(**inputs), GRID))


def greeks(**inputs):
    return jp.greeks(*scheduled(**inputs), GRID)


def columns(book):
    return {name: book[name] for name in COLUMNS} | ({"cash": listed(book)} if "dividends" in book else {})


@pytest.mark.parametrize("name", ["cash_dividends", "negative_rates"])
def test_reference_prices_and_deltas(name):
    book = reference(name)
    book = select(book, book["model"] == "black_scholes")
    result = greeks(**columns(book))
    rmse, worst = stated("contracts.md", f"`{name}.csv`")
    assert_close(book, result.price, book["reference_american"], worst, rmse)
    assert_close(book, result.european, book["reference_european"], 1e-3, rmse=2e-4)
    assert_close(book, result.delta, book["reference_delta"], 2e-4)
    assert_close(book, result.gamma, book["reference_gamma"], 2e-4)


def test_greeks_are_the_slopes_of_the_price():
    base = {"kind": ["put", "call", "put"], "spot": 97.0, "dividend_yield": 0.01, "rate": 0.05, "vol": 0.3}
    base["exercise"] = ["american", "american", "bermudan"]

    def inputs(now=0.0, extra=0.0, **changes):
        dated = {"cash": [[(0.3 - now, 2 + extra), (0.8 - now, 3)]], "dates": [[0.3 - now, 0.6 - now]]}
        return {**base, **dated, "maturity": 1 - now, **changes}

    def slope(name, at=0.0):
        return (price(**inputs(**{name: at + 2e-3})) - price(**inputs(**{name: at - 2e-3}))) / 4e-3

    result = greeks(**inputs())
    np.testing.assert_allclose(result.theta, slope("now"), atol=0.01)
    np.testing.assert_allclose(result.vega, slope("vol", 0.3), atol=0.02)
    np.testing.assert_allclose(result.rho, slope("rate", 0.05), atol=0.03)
    np.testing.assert_allclose(result.dividend_rho, slope("dividend_yield", 0.01), atol=0.03)
    np.testing.assert_allclose(result.market.dividends.amounts[:, 0], slope("extra"), atol=1e-3)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_vega_and_rho_have_no_grid_noise(kind):
    """Each stays within a pixel of a smooth curve, on a plot 500 pixels high."""
    spots = np.linspace(85, 125, 80)
    result = greeks(kind=kind, spot=spots, cash=[[(0.3, 2), (0.8, 2)]])
    for greek in map(np.asarray, (result.vega, result.rho)):
        smooth = np.polynomial.Chebyshev.fit(spots, greek, 7)(spots)
        assert np.abs(greek - smooth).max() < np.abs(greek).max() / 500


@pytest.mark.parametrize(
    ("spot", "time", "cash"), [(100, 0.5, 3), (100, 1 / 365, 5), (100, 0.5, 90), (50, 0.5, 70)]
)
def test_european_with_one_dividend_by_quadrature(spot, time, cash):
    def weighted(z, sign):
        after = spot * np.exp((0.05 - 0.045) * time + 0.3 * np.sqrt(time) * z) - cash
        return norm.pdf(z) * black_scholes(sign, max(after, 1e-12), 40, 1 - time, 0.05, 0, 0.3)

    expected = [np.exp(-0.05 * time) * quad(weighted, -9, 9, args=(s,), limit=200)[0] for s in (-1, 1)]
    found = price(kind=["put", "call"], spot=spot, strike=40, cash=[[(time, cash)]], exercise="european")
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_mesh_keeps_the_strike_after_dividends_that_take_the_forward():
    """The reference is from a uniform grid in ln S of 12,000 nodes."""
    inputs = scheduled(
        kind="call", spot=60.0, maturity=2.0, vol=0.76, cash=[[(0.12, 61), (0.13, 5), (0.4, 1), (0.7, 1)]]
    )
    np.testing.assert_allclose(jp.price(*inputs, GRID), 0.39157, atol=2e-3)


def test_a_dividend_today_in_the_past_or_after_expiry_is_not_paid():
    found = price(cash=[[], [(0, 5)], [(-0.1, 5)], [(1.001, 5)], [(0.5, 0)]])
    assert np.all(found == found[0])


def test_a_dividend_at_expiry_is_paid_before_the_payoff():
    sign = np.array([-1, 1])
    found = price(kind=sign, cash=[[(1, 5)]], exercise="european")
    np.testing.assert_allclose(found, black_scholes(sign, 100, 105, 1, 0.05, 0, 0.3), atol=2e-4)
    early = price(kind="call", cash=[[(1, 5)]])
    np.testing.assert_allclose(early, black_scholes(1, 100, 100, 1, 0.05, 0, 0.3), atol=2e-4)


def test_a_dividend_far_above_the_spot_leaves_nothing():
    found = price(kind=["put", "call"], cash=[[(0.5, 1e4)]])
    expected = [100 * np.exp(-0.025), black_scholes(1, 100, 100, 0.5, 0.05, 0, 0.3)]
    np.testing.assert_allclose(found, expected, atol=2e-4)


def test_dividends_may_be_unsorted_or_share_a_date():
    found = price(cash=[[(0.2, 1), (0.6, 3)], [(0.6, 3), (0.2, 1)], [(0.6, 1), (0.2, 1), (0.6, 2)]])
    assert np.all(found == found[0])


@pytest.mark.parametrize(("kind", "spot", "paid"), [("put", 95.0, 0.0), ("call", 110.0, 0.08)])
def test_bermudan_against_quantlib(kind, spot, paid):
    days = (1, 90, 300, 500)
    found = price(kind=kind, spot=spot, maturity=2, dividend_yield=paid, dates=[np.array(days) / 365])
    assert found[0] == pytest.approx(
        quantlib(kind, spot, 730, [0.05], [paid], [0.3], exercise_days=days), abs=1e-3
    )


def test_bermudan_dates_today_and_outside_the_life():
    none, outside, today = price(spot=60, dates=[[], [-0.5, 1.5], [0.0]])
    assert none == outside == pytest.approx(black_scholes(-1, 60, 100, 1, 0.05, 0, 0.3), abs=2e-4)
    assert today == 40


def test_limits_with_schedules():
    cash, dates, discount = [[(0.5, 10)]], [[0.25, 0.75]], np.exp(-0.05 * np.array([0.25, 0.5, 0.75, 1]))
    still = {"vol": 0, "cash": cash}
    cases = [
        (price(**still), 110 * discount[1] - 100),
        (price(**still, dates=dates), 100 * discount[2] + 10 * discount[1] - 100),
        (price(**still, kind="call"), 100 - 100 * discount[1]),
        (price(**still, spot=5), 100 * discount[1]),
        (price(vol=0, rate=0, dates=dates), 0),
        (price(spot=0, cash=cash), 100),
        (price(spot=0, dates=dates), 100 * discount[0]),
        (price(spot=0, rate=-0.05, cash=cash), 100 / discount[3]),
        (price(spot=1e-9, dates=dates), 100 * discount[0]),
        (price(strike=0, kind="call", cash=cash, exercise="european"), 100 - 10 * discount[1]),
        (price(strike=0, spot=0, cash=cash), 0),
        (price(maturity=0, spot=90, cash=cash, dates=dates), 10),
    ]
    np.testing.assert_allclose([found[0] for found, _ in cases], [value for _, value in cases], atol=1e-6)
    result = greeks(spot=[0, 90, 90], maturity=[1, 0, 1], vol=[0.3, 0.3, 0], dates=dates)
    np.testing.assert_allclose([result.delta, result.gamma], [[-1] * 3, [0] * 3], atol=1e-4)


def region(times, **inputs):
    return jp.exercise_boundary(*scheduled(**inputs), times, jp.FiniteDifference(), both=True)


def test_two_boundaries_enclose_the_spots_that_are_exercised():
    market = {"rate": [-0.005, -0.03], "dividend_yield": [-0.03, -0.005], "vol": 0.1}
    found = region([0, 0.5, 1], kind=["put", "call"], **market)
    np.testing.assert_allclose(
        [found.lower[:, 2], found.upper[:, 2]], [[100 / 6, 100], [100, 600]], rtol=1e-6
    )
    # A call is the put with rate and yield exchanged, reflected in the strike.
    np.testing.assert_allclose(found.lower[0] * found.upper[1], 1e4, rtol=1e-3)
    np.testing.assert_allclose(found.upper[0] * found.lower[1], 1e4, rtol=1e-3)
    spots = np.outer([found.lower[0, 0], found.upper[0, 0]], [0.995, 1.005]).ravel()
    premium = price(spot=spots, rate=-0.005, dividend_yield=-0.03, vol=0.1) - (100 - spots)
    assert list(premium > 0) == [True, False, False, True]


def test_boundaries_of_a_bermudan_and_before_a_dividend():
    found = region([0.25, 0.5, 1], dates=[[0.5]]).boundary[0]
    root = brentq(lambda s: black_scholes(-1, s, 100, 0.5, 0.05, 0, 0.3) - 100 + s, 1, 100)
    np.testing.assert_allclose(found, [0, root, 100], atol=0.01)
    # Just before a dividend, a put is exercised only if the interest until then exceeds the whole spot.
    found = region([0.0, 0.5, 0.6], cash=[[(0.5, 30)]]).boundary[0]
    assert found[0] == pytest.approx(100 * (1 - np.exp(-0.025)), abs=0.4)
    np.testing.assert_allclose(found[1:], region([0.0, 0.5, 0.6]).boundary[0, 1:], atol=0.02)


@pytest.mark.slow
def test_with_no_method_each_row_finds_its_engine_under_jit():
    book = reference("hard_cases")
    book = select(book, book["model"] == "black_scholes")
    automatic = jax.jit(jp.price)
    found = automatic(*scheduled(**columns(book)))
    assert_close(book, found, book["reference_american"], 5e-6 * book["strike"])

    ordinary = (book["dividends"] == "") & (book["what"] != "two exercise boundaries")
    option, market, model = scheduled(**columns(select(book, ordinary)))
    alone = option.replace(exercise="american", exercise_times=None), market.replace(dividends=None), model
    np.testing.assert_allclose(found[ordinary], jp.price(*alone), rtol=1e-12)


def test_published_prices_with_two_boundaries():
    book = public("aqfed_negative_rates")
    market = jp.Market(spot=book["spot"], rate=book["rate"], dividend_yield=book["dividend_yield"])
    option = jp.Option(kind="put", strike=book["strike"], maturity=book["maturity"])
    assert_close(book, jp.price(option, market, jp.BlackScholes(vol=book["vol"])), book["expected"], 5e-4)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"cash": [[(0.5, 1)]]}, "a dividend before expiry"),
        ({"dates": [[0.5]]}, "bermudan"),
        ({"rate": -0.01, "dividend_yield": -0.02}, "two exercise boundaries"),
    ],
)
def test_a_method_says_what_it_cannot_price(inputs, cause):
    assert cause in jp.explain(*scheduled(**inputs), jp.IntegralEquation())[0]
    assert jp.explain(*scheduled(**inputs))[0] == ""


def test_high_accuracy_reaches_every_engine():
    methods = plan(Contracts.of(*scheduled()), Auto(accuracy="high"))
    assert jp.IntegralEquation(accuracy="high") in methods
    assert [m.scheme.tolerance for m in methods if isinstance(m, PeriodByPeriod)] == [3e-7]
    assert [(m.fineness, m.tolerance) for m in methods[-2:]] == [(4, 1e-6), (12, None)]
