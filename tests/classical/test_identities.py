"""Equations that the default engine does not use, and that its boundary, delta and price must satisfy."""

import numpy as np
import pytest
from scipy import special, stats

import jaxprice as jp

NODES, WEIGHTS = np.polynomial.legendre.leggauss(41)
ANGLES = np.pi / 4 * (NODES + 1)
CASES = [(0.5, 0.07, 0.3), (3.0, 0.03, 0.5), (1.0, 0.1, 0.15)]


def put(spot, maturity, rate, vol, dividend_yield=0.0):
    """The inputs, times t = T sin²θ with their weights, and the engine's boundary at those times."""
    inputs = (
        jp.Option(kind="put", strike=100.0, maturity=maturity),
        jp.Market(spot=spot, rate=rate, dividend_yield=dividend_yield),
        jp.BlackScholes(vol=vol),
    )
    t, dt = maturity * np.sin(ANGLES) ** 2, maturity * np.sin(2 * ANGLES) * WEIGHTS * np.pi / 4
    return inputs, t, dt, np.asarray(jp.exercise_boundary(*inputs, t))


def distance(level, spot, t, drift, vol):
    return (np.log(level / spot) - drift * t) / (vol * np.sqrt(t))


def delta(spot, maturity, rate, vol):
    """Carr, Jarrow and Myneni, 1.14."""
    _, t, dt, boundary = put(spot, maturity, rate, vol)
    density = stats.norm.pdf(distance(boundary, spot, t, rate - vol**2 / 2, vol))
    premium = rate * 100 * np.sum(np.exp(-rate * t) * density / (spot * vol * np.sqrt(t)) * dt)
    return -special.ndtr(distance(100, spot, maturity, rate + vol**2 / 2, vol)) - premium


@pytest.mark.parametrize("case", CASES)
def test_delta(case):
    assert jp.greeks(*put(105.0, *case)[0]).delta == pytest.approx(delta(105.0, *case), abs=2e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_boundary_obeys_high_contact(case):
    """1.15."""
    critical = float(jp.valuation(*put(100.0, *case)[0]).critical_spot)
    assert delta(critical, *case) == pytest.approx(-1, abs=1e-4)
    assert abs(delta(1.002 * critical, *case) + 1) > 1e-3


@pytest.mark.parametrize("case", CASES)
def test_delay_is_worthless_at_the_boundary(case):
    """3.3."""
    (_, rate, vol), (inputs, t, dt, boundary) = case, put(100.0, *case)
    spot = float(jp.valuation(*inputs).critical_spot)
    k2, b2 = (distance(level, spot, t, rate - vol**2 / 2, vol) for level in (100, boundary))
    movement = vol / 2 * np.sum(np.exp(-rate * t) * stats.norm.pdf(k2) / np.sqrt(t) * dt)
    interest = rate * np.sum(np.exp(-rate * t) * (special.ndtr(k2) - special.ndtr(b2)) * dt)
    assert movement == pytest.approx(interest, abs=2e-7)


@pytest.mark.parametrize("case", CASES)
def test_the_premium_is_kim_and_ohs_diffused_heat(case):
    """Their equation 23, as the double integral of the source (19) against the heat kernel."""
    (maturity, rate, vol), paid = case, 0.02
    inputs, t, dt, boundary = put(105.0, *case, paid)
    theta, phi, x, tau = 2 * rate / vol**2, 2 * paid / vol**2, np.log(1.05), vol**2 / 2 * maturity
    alpha, beta = -(theta - phi - 1) / 2, -((theta - phi - 1) ** 2 / 4 + theta)
    lag, edge = vol**2 / 2 * t[:, None], np.log(boundary / 100)[:, None]
    width = 10 * np.sqrt(2 * lag)
    xi = edge - width * (NODES + 1) / 2
    source = (theta - phi * np.exp(xi)) * np.exp(-alpha * xi - beta * (tau - lag))
    kernel = np.exp(-((x - xi) ** 2) / (4 * lag)) / (2 * np.sqrt(np.pi * lag))
    heat = np.sum(source * kernel * width / 2 * WEIGHTS * vol**2 / 2 * dt[:, None])
    assert jp.valuation(*inputs).premium == pytest.approx(
        100 * np.exp(alpha * x + beta * tau) * heat, abs=2e-5
    )
