"""Perpetual options against Nunes's Proposition 4, with mpmath's special functions."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import optimize

import jaxprice as jp
from jaxprice.methods.limits.perpetual import Perpetual


def value(sign, spot, rate, paid, model, strike=100.0, **terms):
    """The stage alone, which spares compiling an engine for no rows."""
    option = jp.Option(kind=sign, strike=strike, maturity=np.inf, **terms)
    return jp.valuation(option, jp.Market(spot=spot, rate=rate, dividend_yield=paid), model, Perpetual())


def stationary(sign, rate, paid, delta, beta):
    """The solution of equation 27 or 32, the former in Whittaker's form (Davydov and Linetsky)."""
    e, regular, carry = 1 - beta / 2, sign * (2 - beta) > 0, rate - paid

    def solution(s):
        if carry == 0:
            bessel = mpmath.besseli if regular else mpmath.besselk
            return mpmath.sqrt(s) * bessel(0.5 / abs(e), s**e * mpmath.sqrt(2 * rate) / (delta * abs(e)))
        x, side = abs(carry / e) * s ** (2 * e) / delta**2, -np.sign(carry * e)
        k = side * (0.5 - 0.25 / e) - rate / abs(2 * carry * e)
        whittaker = mpmath.whitm if regular else mpmath.whitw
        return s ** (0.5 - e) * mpmath.exp(side * x / 2) * whittaker(k, 0.25 / abs(e), x)

    return solution


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("beta", [0.0, 0.3, 1.1, 3.1, 4.0])
@pytest.mark.parametrize(("rate", "paid"), [(0.07, 0.04), (0.04, 0.07), (0.05, 0.05)])
def test_cev(sign, beta, rate, paid):
    found = value(sign, 95.0, rate, paid, jp.CEV(vol=0.2, at_spot=100.0, beta=beta))
    solution, level = (
        stationary(sign, rate, paid, 0.2 * 100 ** (1 - beta / 2), beta),
        float(found.critical_spot),
    )
    assert found.price == pytest.approx(
        float(sign * (level - 100) * solution(95) / solution(level)), abs=1e-7
    )
    slope = (solution(level * 1.00001) - solution(level * 0.99999)) / (2e-5 * level * solution(level))
    assert float(slope) * (level - 100) == pytest.approx(1, abs=1e-6)  # Smooth pasting


def test_the_sweep_meets_mertons_formula():
    uniform = np.random.default_rng(0).uniform
    sign, spot, vol = (
        np.resize([-1, 1], 40),
        uniform(30, 300, 40),
        np.append(uniform(0.05, 1, 38), [1e-3, 1e-3]),
    )
    rate, paid = uniform(0, 0.1, (2, 40))
    rate[:2], paid[2:4], paid[4], rate[5] = 0, 0, -0.02, -0.02
    models = jp.BlackScholes(vol=vol), jp.CEV(vol=vol, at_spot=100.0, beta=2.0)
    closed, swept = (value(sign, spot, rate, paid, model) for model in models)
    assert not closed.status.any()
    for name in ("price", "european", "critical_spot"):
        np.testing.assert_allclose(getattr(swept, name), getattr(closed, name), rtol=1e-8, atol=1e-7)


def test_limits():
    model = jp.BlackScholes(vol=0.3)
    never = value([-1, 1], 90.0, [0.0, 0.05], [0.02, 0.0], model)
    np.testing.assert_allclose([never.price, never.critical_spot], [[100, 90], [0, np.inf]])
    assert value(-1, 90.0, 0.05, 0.0, model).price == pytest.approx(
        1000 / 19 * 0.9 * (1000 / 19 / 90) ** (10 / 9)
    )
    assert value(-1, 90.0, 0.05, 0.0, model, exercise="european").price == 0
    unbounded = value([-1, 1], 90.0, [-0.01, 0.05], [0.0, -0.01], model)
    np.testing.assert_array_equal(unbounded.status, jp.Status.UNSUPPORTED)


def test_default_at_a_constant_rate():
    """Near beta = 2 the put is its recovery, for ever, plus a power of the spot."""
    rate, paid, hazard, a = 0.05, 0.02, 0.03, 0.045
    power = min(np.roots([a, rate - paid + hazard - a, -rate - hazard]))
    recovery = 100 * hazard / (rate + hazard)
    level = (100 - recovery) * power / (power - 1)
    model = jp.JDCEV(vol=0.3, at_spot=100.0, beta=2 - 1e-9, hazard_base=hazard, hazard_slope=0.0)
    found = value(-1, 100.0, rate, paid, model)
    assert found.critical_spot == pytest.approx(level, abs=1e-6)
    assert found.price == pytest.approx(
        recovery + (100 - level - recovery) * (100 / level) ** power, abs=1e-6
    )


@pytest.mark.parametrize(
    ("sign", "strike", "barrier"), [(-1, 100, 20), (-1, 100, 70), (1, 100, 70), (1, 60, 70)]
)
def test_a_barrier(sign, strike, barrier):
    rate, paid, a = 0.05, 0.03, 0.045
    powers = np.sort(np.roots([a, rate - paid - a, -rate]))

    def stopping_at(level):
        if sign < 0:
            return (strike - level) * (90 / level) ** powers[0]
        ends = np.array([[barrier], [level]])
        return 90**powers @ np.linalg.solve(ends**powers, np.maximum(ends[:, 0] - strike, 0))

    bounds = (barrier, 90) if sign < 0 else (90, 1000)
    best = optimize.minimize_scalar(lambda level: -stopping_at(level), bounds=bounds, options={"xatol": 1e-9})
    found = value(sign, 90.0, rate, paid, jp.AbsorbingLognormal(vol=0.3, barrier=barrier), strike)
    assert found.price == pytest.approx(-best.fun, abs=2e-6)
    assert found.critical_spot == pytest.approx(best.x, rel=1e-5)


def test_derivatives_of_the_price_and_the_boundary():
    def outputs(x):
        found = value(-1, x[0], 0.06, 0.06, jp.CEV(vol=x[1], at_spot=100.0, beta=x[2]))
        return jax.numpy.stack([found.price, found.critical_spot])

    x = np.array([95.0, 0.25, 1.0])
    differences = [(outputs(x + move) - outputs(x - move)) / 2e-5 for move in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(jax.jacfwd(outputs)(x), np.transpose(differences), rtol=1e-5, atol=1e-7)
