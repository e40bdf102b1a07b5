"""Survival, default swaps and the recovery part of a put, against closed forms, sums and a small PDE."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_banded
from scipy.special import gammainc, gammaln, hyp1f1

import jaxprice as jp
from tests.books import inputs, reference, select

MARKET = jp.Market(spot=100.0, rate=0.05, dividend_yield=0.02)
RISKY = jp.JDCEV(vol=0.3, at_spot=100.0, beta=0.5, hazard_base=0.02, hazard_slope=0.7)


def survival(t, vol=0.3, beta=0.5, base=0.02, slope=0.7, carry=0.03):
    """Carr and Linetsky's moment of a non-central chi-square, through Kummer's function."""
    e = 1 - beta / 2
    growth, order, power = 2 * e * (carry + base), (slope + 0.5) / e, 0.5 / e
    z = growth / (2 * (e * vol) ** 2 * -np.expm1(-growth * t))
    moment = np.exp(gammaln(order + 1 - power) - gammaln(order + 1)) * z**power * hyp1f1(power, order + 1, -z)
    return np.exp(-base * t) * moment


def par_spread(alive, maturity, discount, frequency):
    """Both legs summed over small steps of the default time, for a recovery of 0.4."""
    times = np.linspace(0, maturity, 24_001)
    middle, dying = (times[1:] + times[:-1]) / 2, -np.diff(np.append(1.0, alive(times[1:])))
    dates = np.arange(1, round(maturity * frequency) + 1) / frequency
    accrued = (discount(middle) * (middle % (1 / frequency)) * dying).sum()
    return (
        0.6
        * (discount(middle) * dying).sum()
        / ((discount(dates) * alive(dates)).sum() / frequency + accrued)
    )


def test_survival_matches_the_closed_form():
    uniform = np.random.default_rng(0).uniform
    t, vol, beta, base, slope = (
        uniform(*x, 300) for x in ((0.1, 10), (0.1, 0.8), (-3, 1.9), (0, 0.1), (0, 2))
    )
    slope[:50] = 0
    model = jp.JDCEV(vol=vol, at_spot=100.0, beta=beta, hazard_base=base, hazard_slope=slope)
    found = jp.survival_probability(MARKET, model, t)
    np.testing.assert_allclose(found, survival(t, vol, beta, base, slope), rtol=0, atol=1e-7)


def test_with_no_hazard_default_is_absorption_at_zero():
    model = RISKY.replace(vol=0.6, beta=0.0, hazard_base=0.0, hazard_slope=0.0)
    absorbed = gammainc(0.5, 0.03 / (0.36 * -np.expm1(-0.06 * 5)))
    assert float(jp.survival_probability(MARKET, model, 5.0)) == pytest.approx(absorbed, abs=1e-8)
    gaussian = jp.AbsorbingGaussian(vol=0.6, at_spot=100.0)
    assert float(jp.survival_probability(MARKET, gaussian, 5.0)) == pytest.approx(absorbed, abs=1e-8)


def test_limits_and_bad_rows():
    market, model = MARKET.replace(spot=[100, 100, 0, 100]), RISKY.replace(vol=[0.3, 0.0, 0.3, 0.3])
    with pytest.warns(RuntimeWarning, match="1 of 4 rows are NaN.*maturity"):
        found = jp.survival_probability(market, model, [0.0, 2.0, 2.0, -1.0])
    np.testing.assert_allclose(found, [1, np.exp(-0.04), 0, np.nan], atol=1e-12)
    with pytest.raises(ValueError, match="recovery must be between 0 and 1"):
        jp.cds_spread(MARKET, RISKY, 5.0, recovery=40)


def test_spreads_match_a_sum_over_default_times():
    maturities = [0.25, 1.0, 5.0, 10.0]
    expected = [par_spread(survival, t, lambda t: np.exp(-0.05 * t), 4) for t in maturities]
    np.testing.assert_allclose(jp.cds_spread(MARKET, RISKY, maturities), expected, rtol=1e-6)


@pytest.mark.slow
def test_a_constant_hazard_is_its_own_spread_less_recovery():
    steady = RISKY.replace(vol=0.1, beta=1.9, hazard_slope=0.0)
    found = jp.cds_spread(MARKET, steady, [0.5, 7.0], recovery=[0.0, 0.25], frequency=np.inf)
    np.testing.assert_allclose(found, [0.02, 0.015], rtol=1e-8)


@pytest.mark.slow
def test_survival_is_differentiable():
    slope = jax.grad(lambda beta: jp.survival_probability(MARKET, RISKY.replace(beta=beta), 5.0))(0.5)
    assert float(slope) == pytest.approx(
        (survival(5.0, beta=0.5001) - survival(5.0, beta=0.4999)) / 2e-4, rel=1e-5
    )


@pytest.mark.slow
def test_curves_go_to_finite_differences():
    rate, hazard = jp.Curve(times=[1, 5], values=[0.01, 0.05]), jp.Curve(times=[2, 5], values=[0.01, 0.04])
    model = RISKY.replace(vol=0.1, beta=1.9, hazard_base=hazard, hazard_slope=0.0)

    def decay(times, totals):
        return lambda t: np.exp(-np.interp(t, times, totals))

    expected = par_spread(decay([0, 2, 5], [0, 0.02, 0.2]), 5.0, decay([0, 1, 5], [0, 0.01, 0.25]), 4)
    assert float(jp.cds_spread(MARKET.replace(rate=rate), model, 5.0)) == pytest.approx(expected, rel=2e-4)


@pytest.mark.slow
def test_the_european_split_is_that_of_nunes_table_5():
    book = reference("published")
    split = jp.default_split(*inputs(select(book, book["model"] == "jdcev"), "european"))
    np.testing.assert_allclose(split.no_default[::5], [1.095, 1.797, 1.400, 5.385], atol=5e-4)
    np.testing.assert_allclose(split.recovery[4::5], [14.658, 33.025, 21.855, 31.621], atol=5e-4)


def american_recovery(strike, maturity, vol, beta, base, slope, cells=1600, steps=200):
    """The put by implicit steps and policy iteration, and a claim that dies where it is exercised."""
    spot = 100 * np.sinh(np.linspace(0, 2.6, cells + 1)) / np.sinh(2.6 * 3 / 8)
    s, behind, ahead = spot[1:-1], np.diff(spot)[:-1], np.diff(spot)[1:]
    variance = vol**2 * (s / 100) ** (beta - 2)
    hazard = base + slope * variance
    drift = (0.03 + hazard) * s
    down, up = (variance * s**2 - drift * ahead) / behind, (variance * s**2 + drift * behind) / ahead
    down, up, payoff = down / (behind + ahead), up / (behind + ahead), np.maximum(strike - s, 0)
    inflow = strike * (hazard + down * (s == s[0]))

    def march(steps):
        both, stop = np.stack([payoff, 0 * s], axis=1), np.zeros(len(s), bool)
        for dt in maturity * np.diff(np.linspace(0, 1, steps + 1) ** 2):
            right, middle = both + dt * inflow[:, None], 1 + dt * (down + up + hazard + 0.05)
            for _ in range(cells):
                bands = [
                    np.roll(-dt * up * ~stop, 1),
                    np.where(stop, 1, middle),
                    np.roll(-dt * down * ~stop, -1),
                ]
                both = solve_banded((1, 1), bands, np.where(stop[:, None], np.outer(payoff, [1, 0]), right))
                padded = np.pad(both[:, 0], 1)
                held = (right[:, 0] + dt * (down * padded[:-2] + up * padded[2:])) / middle
                if (stop == (stop := (payoff > held) & (payoff > 0))).all():
                    break
        return both[3 * cells // 8 - 1]

    return 2 * march(2 * steps) - march(steps)


@pytest.mark.slow
def test_an_american_put_recovers_only_before_exercise():
    strikes = [70.0, 100.0, 115.0, 250.0, 100.0]
    option = jp.Option(kind=["put"] * 4 + ["call"], strike=strikes, maturity=1.0)
    model = RISKY.replace(beta=1.5)
    split = jp.default_split(option, MARKET, model)
    price, recovery = np.transpose([american_recovery(k, 1.0, 0.3, 1.5, 0.02, 0.7) for k in strikes[:3]])
    np.testing.assert_allclose(split.price[:3], price, atol=2e-3)
    np.testing.assert_allclose(split.recovery, [*recovery, 0, 0], atol=2e-3)
    np.testing.assert_allclose(split.no_default + split.recovery, jp.price(option, MARKET, model))
    # Nunes's 56 pays on every default, which is more.
    alive = lambda t: np.exp(-0.05 * t) * survival(t, beta=1.5)  # noqa: E731
    assert recovery[2] < 0.9 * 115 * (1 - alive(1.0) - 0.05 * quad(alive, 0, 1)[0])


@pytest.mark.slow
def test_on_a_grid_a_put_also_recovers_when_the_price_diffuses_to_zero():
    model = RISKY.replace(vol=0.5, beta=-1.0, hazard_slope=0.0)
    split = jp.default_split(
        jp.Option(kind="put", strike=90.0, maturity=3.0), MARKET, model, jp.FiniteDifference()
    )
    expected = american_recovery(90.0, 3.0, 0.5, -1.0, 0.02, 0.0)
    np.testing.assert_allclose([split.price, split.recovery], expected, rtol=2e-3)
