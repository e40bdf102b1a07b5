"""Exponential boundaries under Black-Scholes, whose first passage has a closed form (Ingersoll)."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special

import jaxprice as jp

STRIKE, LIFE, RATE, PAID, VOL = 100.0, 1.5, 0.06, 0.03, 0.3


def european(sign, spot, left):
    deviation = VOL * np.sqrt(left)
    d1 = (np.log(spot / STRIKE) + (RATE - PAID) * left) / deviation + deviation / 2
    asset, cash = spot * np.exp(-PAID * left), STRIKE * np.exp(-RATE * left)
    return sign * (asset * special.ndtr(sign * d1) - cash * special.ndtr(sign * (d1 - deviation)))


def density(t, spot, last, slope):
    distance, drift = np.log(last / spot) + slope * LIFE, RATE - PAID - VOL**2 / 2 + slope
    return (
        abs(distance)
        / VOL
        * np.exp(-((distance - drift * t) ** 2) / (2 * VOL**2 * t))
        / np.sqrt(2 * np.pi * t**3)
    )


def exact(sign, spot, last, slope=0.0):
    def flow(t):
        level = last * np.exp(slope * (LIFE - t))
        gain = sign * (level - STRIKE) - european(sign, level, LIFE - t)
        return np.exp(-RATE * t) * gain * density(t, spot, last, slope)

    breaks = LIFE * np.logspace(-6, -1, 6)
    return (
        european(sign, spot, LIFE) + integrate.quad(flow, 0, LIFE, points=breaks, epsabs=1e-12, limit=200)[0]
    )


def inputs(sign, spot):
    option = jp.Option(kind=sign, strike=STRIKE, maturity=LIFE)
    return option, jp.Market(spot=spot, rate=RATE, dividend_yield=PAID), jp.BlackScholes(vol=VOL)


def test_price_and_distribution():
    cases = np.array([[-1, 100, 80, -0.1], [-1, 70, 80, -0.1], [1, 110, 130, 0.1], [-1, 120, 99, 0.0]])
    times = np.array([-1.0, 0.0, 0.1, 0.7, LIFE, 2.0])
    found = jp.first_passage(
        *inputs(*cases.T[:2]), jp.FirstPassage(jp.Exponential()), parameters=cases[:, 2:], times=times
    )
    np.testing.assert_allclose(found.price, [exact(*case) for case in cases], atol=2e-5)
    assert found.premium[3] < 0  # A poor boundary is priced as it is.
    by_date = [
        [integrate.quad(density, 0, t, args=tuple(case[1:]))[0] for t in times[1:-1]] for case in cases
    ]
    np.testing.assert_allclose(found.probability[:, 1:-1], by_date, atol=2e-5)
    assert np.isnan(found.probability[:, [0, -1]]).all()


def test_a_function_is_priced_as_it_stands_and_converges():
    def boundary(left, strike):
        return 0.8 * strike * jnp.exp(-0.1 * left)

    prices = [jp.price(*inputs(-1, 100.0), jp.FirstPassage(boundary, steps=steps)) for steps in (24, 96)]
    coarse, fine = abs(np.array(prices) - exact(-1, 100, 80, -0.1))
    assert fine < 1e-5 and np.log(coarse / fine) / np.log(4) > 2


@pytest.mark.parametrize("spot", [76.0, 100.0])
@pytest.mark.slow
def test_greeks_follow_the_best_constant_boundary(spot):
    """With the boundary held still, gamma near it is wrong by a tenth."""

    def best(spot):
        found = optimize.minimize_scalar(
            lambda level: -exact(-1, spot, level), bounds=(50, spot), options={"xatol": 1e-7}
        )
        return -found.fun

    method, step = jp.FirstPassage(jp.Constant()), 0.1
    down, here, up = (best(spot + move) for move in (-step, 0, step))
    found = jp.greeks(*inputs(-1, spot), method)
    assert found.price == pytest.approx(here, abs=2e-5)
    assert found.delta == pytest.approx((up - down) / (2 * step), abs=5e-5)
    assert found.gamma == pytest.approx((up - 2 * here + down) / step**2, rel=2e-3)

    option, market, model = inputs(-1, spot)
    moves = 1e-4 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    moved = jp.greeks(
        option.replace(maturity=LIFE + moves[0]), market, model.replace(vol=VOL + moves[1]), method
    )
    np.testing.assert_allclose([-found.theta, found.vega], moves @ moved.price / 2e-8, rtol=1e-3)
