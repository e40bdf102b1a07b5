"""Events, proportional dividends, and variance that stops at weekends."""

import jax
import numpy as np
import pytest

import jaxprice as jp
from experiments.stress import without_the_grid
from tests.convolution import by_convolution
from tests.coupled.support import HESTON, MERTON

slow = pytest.mark.slow
SPOTS, DAYS = np.array([84.0, 92.0, 100.0, 115.0]), 60
OPTION = jp.Option(kind=[["put"], ["call"]], strike=100.0, maturity=DAYS / 365)
MARKET, PLAIN = jp.Market(spot=SPOTS, rate=0.06), jp.BlackScholes(vol=0.3)
FINE = jp.FiniteDifference(nodes=1200, steps=400)


def inputs(events, drops):
    """Each has two entries, so that one program serves."""
    (days, moves), (ex_days, sizes) = (map(np.array, zip(*x.items(), strict=True)) for x in (events, drops))
    dividends = jp.Dividends(times=ex_days / 365, amounts=sizes[:, 0], fractions=sizes[:, 1])
    return (
        OPTION,
        MARKET.replace(dividends=dividends),
        PLAIN.replace(events=jp.Events(times=days / 365, moves=moves)),
    )


def draw(size, seed):
    random = np.random.default_rng(seed)
    maturity, vol = np.exp(random.uniform(np.log(3 / 365), np.log(2), size)), random.uniform(0.12, 0.6, size)
    spot = 100 * np.exp(random.uniform(-2, 2, size) * np.sqrt(vol**2 * maturity + 0.001))
    paying = random.uniform(0, 0.05, size) * (random.random(size) < 0.4)
    times, sizes = maturity[:, None] * random.random((2, size, 2)), random.random((4, size, 2))
    dividends = jp.Dividends(
        times=times[0], amounts=sizes[0] * (sizes[3] < 0.3), fractions=0.02 * sizes[1] * (sizes[3] < 0.5)
    )
    return (
        jp.Option(kind=random.choice([-1, 1], size), strike=100.0, maturity=maturity),
        jp.Market(
            spot=spot, rate=random.uniform(0.005, 0.07, size), dividend_yield=paying, dividends=dividends
        ),
        jp.BlackScholes(vol=vol, events=jp.Events(times=times[1], moves=0.12 * sizes[2])),
    )


@pytest.mark.parametrize(
    ("events", "drops"),
    [
        ({20: 0.08, 90: 0.1}, {70: (0, 0), 80: (1, 0)}),
        ({1: 0.03, 60: 0.05}, {70: (0, 0), 80: (0, 0)}),
        ({-5: 0.1, 0: 0.1}, {10: (0, 0.002), 45: (0, 0.03)}),
        ({25: 0.06, 40: 0.02}, {25: (0.5, 0.01), 60: (0.2, 0.01)}),
    ],
    ids=["one", "at-the-ends", "proportional", "on-one-date"],
)
def test_beside_convolution(events, drops):
    expected = [by_convolution(x, SPOTS, 0.06, [0.09 / 365] * DAYS, events, drops) for x in (-1, 1)]
    np.testing.assert_allclose(without_the_grid(*inputs(events, drops)), expected, rtol=0, atol=1.5e-4)
    np.testing.assert_allclose(jp.price(*inputs(events, drops), FINE), expected, rtol=0, atol=1.5e-4)


def test_a_european_sees_only_the_variance_and_the_forward():
    option, market, model = inputs({20: 0.08, 50: 0.03}, {10: (0, 0.01), 45: (0, 0.03)})
    option, vol = option.replace(exercise="european"), np.sqrt(0.09 + (0.08**2 + 0.03**2) * 365 / DAYS)
    expected = jp.price(option, MARKET.replace(spot=SPOTS * 0.99 * 0.97), jp.BlackScholes(vol=vol))
    np.testing.assert_allclose(jp.price(option, market, model), expected, rtol=0, atol=2e-5)


def test_a_random_book_beside_the_grid():
    option, market, model = draw(400, seed=1)
    errors = np.asarray(jp.price(option, market, model) - jp.price(option, market, model, FINE))
    assert np.sqrt(np.mean(errors**2)) < 3e-5
    assert abs(errors).max() < 3e-4
    larger = model.replace(events=model.events.replace(moves=1.2 * model.events.moves))
    assert (jp.price(option, market, larger) > jp.price(option, market, model) - 3e-4).all()


def test_a_boundary_that_climbs_before_a_proportional_dividend():
    spot, maturity, time, rate, vol, fraction = np.transpose(
        [
            [63.32, 0.7889, 0.7411, 0.0156, 0.407, 0.0141],
            [76.24, 0.3815, 0.3679, 0.0317, 0.305, 0.0118],
            [47.86, 0.9160, 0.9072, 0.0065, 0.562, 0.0109],
        ]
    )
    market = jp.Market(
        spot=spot, rate=rate, dividends=jp.Dividends(times=time[:, None], fractions=fraction[:, None])
    )
    puts = jp.Option(kind="put", strike=100.0, maturity=maturity), market, jp.BlackScholes(vol=vol)
    np.testing.assert_allclose(jp.price(*puts), jp.price(*puts, FINE), rtol=0, atol=1e-4)


@slow
def test_a_boundary_that_falls_away_is_not_taken_for_the_true_one():
    maturity, spot, rate, paying, vol, first, cash = np.transpose(
        [
            [142, 67.573657287, 0.039222708, 0.045966014, 0.107945778, 7.9, 0.140810498],
            [625, 50.000000069, 0.086402511, 0.062813801, 0.36727136, 0.15, 1.499999999],
            [1039, 50.230824947, 0.073891491, 0.058402283, 0.204671308, 61.9, 1.111676794],
        ]
    )
    times = np.ceil(first[:, None] + 365 / 4 * np.arange(12)) / 365
    dividends = jp.Dividends(times=times, amounts=cash[:, None] + 0 * times)
    market = jp.Market(spot=spot, rate=rate, dividend_yield=paying, dividends=dividends)
    puts = jp.Option(kind="put", strike=100.0, maturity=maturity / 365), market, jp.BlackScholes(vol=vol)
    for method in (None, jp.Auto("high")):
        np.testing.assert_allclose(jp.price(*puts, method), jp.price(*puts, FINE), rtol=0, atol=2e-4)


def test_a_boundary_that_is_not_found_does_not_pass_for_a_distant_one():
    """Exercise first pays at a tiny spot, between the event and the dividend."""
    option, market, model = inputs({79: 0.0234, 200: 0}, {86: (0.0866, 0.0048), 200: (0, 0)})
    given = option.replace(maturity=0.282), market.replace(rate=0.0446), model.replace(vol=0.121)
    np.testing.assert_allclose(jp.price(*given), jp.price(*given, FINE), rtol=0, atol=2e-4)


@slow
def test_sensitivities_and_implied_volatility():
    option, market, model = inputs({20: 0.08, 50: 0.03}, {10: (0.3, 0), 45: (0, 0.01)})
    found, events, paid = jp.greeks(option, market, model), model.events, market.dividends

    def slope(change, step=1e-3):
        return np.subtract(*(jp.price(*change(x), FINE) for x in (step, -step))) / (2 * step)

    def later(x):
        dividends, moved = paid.replace(times=paid.times - x), events.replace(times=events.times - x)
        return (
            option.replace(maturity=DAYS / 365 - x),
            market.replace(dividends=dividends),
            model.replace(events=moved),
        )

    first, second = np.eye(2)
    slopes = [
        (
            found.model.events.moves[..., 0],
            lambda x: (option, market, model.replace(events=events.replace(moves=events.moves + x * first))),
        ),
        (
            found.market.dividends.fractions[..., 1],
            lambda x: (
                option,
                market.replace(dividends=paid.replace(fractions=paid.fractions + x * second)),
                model,
            ),
        ),
        (found.vega, lambda x: (option, market, model.replace(vol=0.3 + x))),
        (found.theta, later),
    ]
    for value, change in slopes:
        np.testing.assert_allclose(value, slope(change), rtol=2e-3, atol=1e-2)
    assert {"d_move_0", "d_fraction_1"} <= set(found.to_arrow().column_names)
    np.testing.assert_allclose(jp.implied_vol(option, market, model, found.price).vol, 0.3, atol=1e-6)
    floor = jp.price(option, market, model.replace(vol=0.0))
    assert jp.implied_vol(option, market, model, 0.9 * floor).status[0, 2] == jp.Status.BELOW_LOWER_BOUND


@slow
def test_a_move_can_be_fitted():
    option, market, model = inputs({20: 0.08, 200: 0.0}, {70: (0, 0), 80: (0, 0)})
    option = option.replace(maturity=np.array([10, 30, 60])[:, None, None] / 365)
    start = model.replace(vol=0.2, events=model.events.replace(moves=[0.03, 0.0]))
    found = jp.calibrate(option, market, start, jp.price(option, market, model), fit=["vol", "events"])
    np.testing.assert_allclose([found.model.vol, found.parameters["events"][0]], [0.3, 0.08], rtol=1e-3)


@slow
@pytest.mark.parametrize(
    "model",
    [
        jp.CEV(vol=0.3, at_spot=100.0, beta=2.0),
        HESTON.replace(vol=0.3, vol_of_vol=0.0),
        MERTON.replace(vol=0.3, jump_rate=0.0),
    ],
    ids=["cev", "heston", "merton"],
)
def test_other_models_take_proportional_dividends(model):
    option, market, _ = inputs({0: 0, 1: 0}, {10: (0.3, 0.01), 45: (0, 0.03)})
    np.testing.assert_allclose(jp.price(option, market, model), jp.price(option, market, PLAIN), atol=1e-3)


@slow
def test_a_price_of_any_sign_shrinks_by_a_proportional_dividend():
    option = jp.Option(kind="call", strike=-5.0, maturity=1.0, exercise="european")
    market = jp.Market(spot=-10.0, rate=0.0, dividends=jp.Dividends(times=[0.5], fractions=[0.2]))
    expected = jp.price(option, jp.Market(spot=-8.0, rate=0.0), jp.Bachelier(normal_vol=20 * 0.82**0.5))
    np.testing.assert_allclose(jp.price(option, market, jp.Bachelier(normal_vol=20.0)), expected, atol=5e-4)


def test_what_cannot_be_priced_says_so():
    option, market, model = inputs({20: 0.08, 50: -0.03}, {10: (0.3, 0), 45: (0, 1.0)})
    assert "each move in events" in jp.explain(option, MARKET, model).flat[0]
    assert "each fraction in dividends" in jp.explain(option, market, PLAIN).flat[0]
    model = jax.tree.map(abs, model)
    for method in (jp.IntegralEquation(), jp.BaroneAdesiWhaley(), jp.Binomial()):
        assert "events has a move" in jp.explain(option, MARKET, model, method).flat[0]
    with pytest.raises(ValueError, match="2 times but 1 moves"):
        jp.Events(times=[0.1, 0.2], moves=[0.1])
    with pytest.raises(ValueError, match="amounts must be"):
        jp.Dividends(times=[0.1])
