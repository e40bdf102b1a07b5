"""The analytic approximations, against their papers and independent code."""

import numpy as np
import pytest
from scipy import optimize, special

import jaxprice as jp
from tests.books import assert_close, inputs, public, select
from tests.classical.support import SAMPLE, TABLE_1, book, payoff, value


def european_put(spot, strike, maturity, rate, vol):
    deviation = vol * np.sqrt(maturity)
    d1 = (np.log(spot / strike) + rate * maturity) / deviation + deviation / 2
    return strike * np.exp(-rate * maturity) * special.ndtr(deviation - d1) - spot * special.ndtr(-d1), d1


def test_barone_adesi_whaley_matches_quantlibs_values():
    rows = public("ql_baw")
    assert_close(rows, value(rows, jp.BaroneAdesiWhaley()).price, rows["expected"], rows["tolerance"])


def test_barone_adesi_whaley_matches_quantlibs_engine():
    ql = pytest.importorskip("QuantLib")
    from experiments.benchmarks.harness import measure_quantlib

    peer = measure_quantlib(SAMPLE, lambda process, _: ql.BaroneAdesiWhaleyApproximationEngine(process))
    assert_close(SAMPLE, value(SAMPLE, jp.BaroneAdesiWhaley()).price, peer.result, 2e-4)


@pytest.mark.slow
def test_macmillans_critical_price_over_time():
    def critical(left):
        m = 2 * 0.07 / 0.3**2
        q = (1 - m - np.sqrt((m - 1) ** 2 + 4 * m / -np.expm1(-0.07 * left))) / 2

        def equation_94(spot):
            put, d1 = european_put(spot, 100, left, 0.07, 0.3)
            return spot + q * (100 - put) / (special.ndtr(d1) - q)

        return optimize.brentq(equation_94, 30, 100)

    times = np.array([0.0, 1.0, 1.99, 2.0])
    rows = book(("put", 100.0, 100.0, 2.0, 0.07, 0.0, 0.3))
    found = jp.exercise_boundary(*inputs(rows), times, jp.BaroneAdesiWhaley())[0]
    np.testing.assert_allclose(found, [*map(critical, 2 - times[:3]), 100], rtol=1e-7)


def test_johnson_lies_between_his_bounds_and_near_the_price():
    rows = select(TABLE_1, TABLE_1["dividend_yield"] == 0)
    price = value(rows, jp.Johnson()).price
    lower, upper = (european_put(100, rows["strike"] * k, 0.5, 0.07, 0.3)[0] for k in (1, np.exp(0.035)))
    assert np.all((lower < price) & (price < upper))
    assert_close(rows, price, rows["reference_american"], 0.15)
    alpha = 0.035 / (3.9649 * 0.035 + 0.03325)  # equation 50, at the money
    assert price[2] == pytest.approx(alpha * upper[2] + (1 - alpha) * lower[2], abs=1e-10)


def test_johnson_refuses_dividends():
    rows = select(TABLE_1, TABLE_1["dividend_yield"] > 0)
    assert set(value(rows, jp.Johnson()).status.tolist()) == {jp.Status.UNSUPPORTED}
    assert all("use BaroneAdesiWhaley" in reason for reason in jp.explain(*inputs(rows), jp.Johnson()))


def test_relaxation_mends_the_critical_price():
    truth = value(SAMPLE, None).critical_spot
    relaxed, quadratic = (
        np.median(abs(value(SAMPLE, method).critical_spot / truth - 1))
        for method in (jp.AllegrettoBaroneAdesiElliott(), jp.BaroneAdesiWhaley())
    )
    assert relaxed < 0.002 < 0.01 < quadratic


@pytest.mark.slow
def test_geske_johnson_matches_bermudan_finite_differences_and_is_of_first_order():
    rows = select(SAMPLE, slice(0, 16))
    option, market, model = inputs(rows)
    values = [rows["reference_european"]]
    for dates, fractions in ((2, [1 / 2, 1]), (3, [1 / 3, 2 / 3])):
        bermudan = option.replace(exercise="bermudan", exercise_times=np.outer(rows["maturity"], fractions))
        values.append(
            np.asarray(jp.price(bermudan, market, model, jp.FiniteDifference(nodes=512, steps=192)))
        )
        found = jp.price(option, market, model, jp.GeskeJohnson(dates, extrapolate=False))
        assert_close(rows, found, np.maximum(values[-1], payoff(rows)), 1e-4)

    one, two, three = values
    extrapolated = np.maximum(three + 3.5 * (three - two) - 0.5 * (two - one), payoff(rows))
    assert_close(rows, value(rows, jp.GeskeJohnson()).price, extrapolated, 5e-4)
    errors = [np.mean(rows["reference_american"] - np.maximum(v, payoff(rows))) for v in (two, three)]
    assert np.log(errors[0] / errors[1]) / np.log(3 / 2) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("method", [jp.BaroneAdesiWhaley(), jp.GeskeJohnson()], ids=repr)
def test_greeks_are_the_formulas_own_derivatives(method):
    rows = select(SAMPLE, slice(0, 16))
    greeks = jp.greeks(*inputs(rows), method)
    for name, column, step in (("delta", "spot", 1e-3), ("vega", "vol", 1e-5), ("rho", "rate", 1e-6)):
        up, down = (value({**rows, column: rows[column] + h}, method).price for h in (step, -step))
        np.testing.assert_allclose(getattr(greeks, name), (up - down) / (2 * step), rtol=1e-4, atol=1e-6)
