"""Options on an index, a currency and a future, and the exchange of one asset for another."""

import jax
import numpy as np
import pytest
from scipy import special

import jaxprice as jp

OPTION, MODEL = jp.Option(kind=["put", "call"], strike=100.0, maturity=1.5), jp.BlackScholes(vol=0.25)
EXCHANGE = jp.Exchange(
    spot_1=52.0, spot_2=33.0, vol_1=0.3, vol_2=0.2, correlation=0.4, maturity=1.5,
    dividend_yield_1=0.06, dividend_yield_2=0.02, quantity_1=2.0, quantity_2=3.0,
)  # fmt: skip


def bumped(price, record, name, step=1e-4):
    up, down = (price(record.replace(**{name: getattr(record, name) + h})) for h in (step, -step))
    return np.asarray(up - down) / (2 * step)


@pytest.mark.parametrize(
    ("underlying", "dividend_yield"),
    [
        (jp.Index(level=104.0, rate=0.05, dividend_yield=0.03), 0.03),
        (jp.Currency(spot=104.0, rate=0.05, foreign_rate=0.07), 0.07),
        (jp.Future(price=104.0, rate=0.05), 0.05),
    ],
    ids=["index", "currency", "future"],
)
def test_greeks_are_in_the_underlyings_own_terms(underlying, dividend_yield):
    def price(market):
        return jp.price(OPTION, market, MODEL)

    greeks = jp.greeks(OPTION, underlying, MODEL)
    stock = jp.Market(spot=104.0, rate=0.05, dividend_yield=dividend_yield)
    np.testing.assert_allclose(greeks.price, price(stock), atol=1e-9)
    assert type(greeks.market) is type(underlying)
    for name, slope in vars(greeks.market).items():
        np.testing.assert_allclose(slope, bumped(price, underlying, name), rtol=1e-4)
    np.testing.assert_array_equal(greeks.rho, greeks.market.rate)


def test_a_european_futures_option_is_blacks():
    greeks = jp.greeks(OPTION.replace(exercise="european"), jp.Future(price=100.0, rate=0.05), MODEL)
    black = 100 * np.exp(-0.075) * (2 * special.ndtr(0.25 * 1.5**0.5 / 2) - 1)
    np.testing.assert_allclose([greeks.price, greeks.rho / -1.5], black, rtol=1e-9)
    assert not np.any(greeks.dividend_rho)


def test_a_futures_rate_may_be_a_curve():
    slopes = [jp.Curve(times=[1.0, 2.0], values=values) for values in ([1.0, 2.0], [10.0, 20.0])]
    own, by_yield = jp.Future(price=100.0, rate=slopes[0]).sensitivities(
        jp.Market(spot=0.5, rate=slopes[0], dividend_yield=slopes[1])
    )
    assert own.rate.values.tolist() == [11.0, 22.0] and by_yield == 0


def test_a_european_exchange_is_margrabes():
    deviation = np.sqrt((0.09 + 0.04 - 2 * 0.4 * 0.06) * 1.5)
    received, given = 104 * np.exp(-0.09), 99 * np.exp(-0.03)
    d1 = np.log(received / given) / deviation + deviation / 2
    margrabe = received * special.ndtr(d1) - given * special.ndtr(d1 - deviation)
    assert jp.price(*EXCHANGE.replace(exercise="european").inputs()) == pytest.approx(margrabe, abs=1e-9)


def test_an_american_exchange_matches_a_tree_in_both_assets():
    steps, e = 150, EXCHANGE
    dt = e.maturity / steps

    def payoff(step):
        first, second = np.meshgrid(*[(2 * np.arange(step + 1) - step) * dt**0.5] * 2)
        second = e.correlation * first + np.sqrt(1 - e.correlation**2) * second
        received = 104 * np.exp(e.vol_1 * first - (e.dividend_yield_1 + e.vol_1**2 / 2) * step * dt)
        return received - 99 * np.exp(e.vol_2 * second - (e.dividend_yield_2 + e.vol_2**2 / 2) * step * dt)

    v = np.maximum(payoff(steps), 0)
    for step in reversed(range(steps)):
        v = np.maximum((v[1:, 1:] + v[1:, :-1] + v[:-1, 1:] + v[:-1, :-1]) / 4, payoff(step))
    assert jp.price(*e.inputs()) == pytest.approx(v.item(), abs=0.02)


def test_exchange_greeks():
    greeks = EXCHANGE.greeks()
    first = {"delta_1": "spot_1", "delta_2": "spot_2", "vega_1": "vol_1", "vega_2": "vol_2"}
    first |= {"dividend_rho_1": "dividend_yield_1", "dividend_rho_2": "dividend_yield_2"}
    for greek, name in {**first, "correlation": "correlation"}.items():
        assert getattr(greeks, greek) == pytest.approx(
            bumped(lambda e: e.greeks().price, EXCHANGE, name), rel=2e-4
        )
    assert greeks.theta == pytest.approx(-bumped(lambda e: e.greeks().price, EXCHANGE, "maturity"), rel=2e-4)
    for greek, delta, name in (
        ("gamma_1", 1, "spot_1"),
        ("gamma_2", 2, "spot_2"),
        ("cross_gamma", 1, "spot_2"),
    ):
        slope = bumped(lambda e, delta=delta: getattr(e.greeks(), f"delta_{delta}"), EXCHANGE, name)
        assert getattr(greeks, greek) == pytest.approx(slope, rel=2e-4)
    vol = jax.grad(lambda e: e.inputs()[2].vol)(EXCHANGE)
    assert vol.vol_1 / vol.correlation == pytest.approx(float(greeks.vega_1 / greeks.correlation))


def test_exchange_edges():
    greeks = EXCHANGE.replace(
        correlation=[1.2, 0.4, 1.0, 0.4], vol_2=[0.2, -0.2, 0.3, 0.2], spot_2=[33.0, 33.0, 33.0, 0.0]
    ).greeks()
    assert greeks.status.tolist() == [jp.Status.INVALID_INPUT] * 2 + [jp.Status.OK] * 2
    assert np.isnan(greeks.delta_2[:2]).all() and np.isfinite(greeks.correlation[2:]).all()
    np.testing.assert_allclose([greeks.price[2:], greeks.delta_2[2:]], [[5, 104], [-3, -3]])
