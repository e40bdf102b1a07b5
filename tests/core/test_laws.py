"""Each transition law against its own density, its generator, the reference books and its limits."""

import jax
import numpy as np
import pytest
from scipy import integrate

import jaxprice as jp
from tests.books import assert_close, by_model, inputs, reference

SIZE, RATE, YIELD = 2049, 0.06, 0.02
MODELS = {
    "black_scholes": jp.BlackScholes(vol=0.4),
    "cev_below": jp.CEV(vol=0.5, at_spot=100, beta=0.6),
    "cev_negative": jp.CEV(vol=0.3, at_spot=100, beta=-3),
    "cev_above": jp.CEV(vol=0.5, at_spot=100, beta=3.5),
    "jdcev": jp.JDCEV(vol=0.4, at_spot=100, beta=0.8, hazard_base=0.03, hazard_slope=0.7),
    "gaussian": jp.AbsorbingGaussian(vol=0.6, at_spot=100),
    "barrier": jp.AbsorbingLognormal(vol=0.4, barrier=55),
    "residual": jp.ResidualVolatility(residual_variance=900),
}


@jax.jit
def _tails(model, rate, t, spot, level, side):
    return model.law(rate, YIELD + 0 * rate).tails(t, jax.numpy.log(spot), jax.numpy.log(level), side, 12)


def tails(model, t=2.0, spot=100.0, level=90.0, side=1.0, rate=RATE):
    arguments = jax.tree.map(
        lambda x: np.resize(np.asarray(x, float), SIZE), (model, rate, t, spot, level, side)
    )
    return jax.tree.map(np.asarray, _tails(*arguments))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_tails_are_integrals_of_the_density(model):
    levels = np.geomspace(60, 400, SIZE)
    upper, lower = tails(model, level=levels), tails(model, level=levels, side=-1.0)
    step, forward = np.log(levels[1] / levels[0]), 100 * np.exp(2 * (RATE - YIELD))
    weights = [1, levels / forward, np.asarray(model.hazard(0.0, levels))]
    for tail, weight in zip(
        (upper.probability, upper.share, upper.hazard + 0 * levels), weights, strict=True
    ):
        assert tail[0] - tail[-1] == pytest.approx(integrate.romb(weight * upper.density, step), abs=1e-10)
    np.testing.assert_allclose(upper.probability + lower.probability, 1, atol=1e-12)
    np.testing.assert_allclose(upper.share + lower.share, 1, atol=1e-12)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_discounted_tails_are_the_tails_discounted(model):
    levels, ones = np.geomspace(60, 400, SIZE), np.ones(SIZE)

    @jax.jit
    def discounted(model):
        law = model.law(RATE * ones, YIELD * ones)
        return law.discounted_tails(2**0.5 * ones, np.log(100 * ones), np.log(levels), 1.0, 7)

    found, plain = discounted(jax.tree.map(lambda x: x * ones, model)), tails(model, level=levels)
    for ours, tail, rate in zip(found, plain, (RATE, YIELD, RATE, RATE), strict=True):
        np.testing.assert_allclose(ours, tail * np.exp(-2 * rate), rtol=0, atol=1e-6)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_tails_solve_the_backward_equation_of_the_coefficients(model):
    dt, ds = 1e-3, 0.05
    found = tails(model, t=2 + dt * np.array([0, -1, 1, 0, 0]), spot=100 + ds * np.array([0, 0, 0, -1, 1]))
    middle, before, after, down, up = found.probability[:5]
    hazard, variance = float(model.hazard(0.0, np.array(100.0))), model.variance(0.0, 100.0, RATE - YIELD)
    drift = (RATE - YIELD + hazard) * 100 * (up - down) / (2 * ds)
    generator = variance / 2 * (up - 2 * middle + down) / ds**2 + drift - hazard * middle
    assert (after - before) / (2 * dt) == pytest.approx(generator, abs=1e-7)


@pytest.mark.parametrize(
    ("model", "limit", "rate"),
    [
        (jp.CEV(vol=0.3, at_spot=70, beta=2), jp.BlackScholes(vol=0.3), RATE),
        (jp.CEV(vol=0.5, at_spot=90, beta=0), jp.AbsorbingGaussian(vol=0.5, at_spot=90), RATE),
        (jp.JDCEV(vol=0.5, at_spot=100, beta=0.6, hazard_base=0, hazard_slope=0), MODELS["cev_below"], RATE),
        (jp.AbsorbingLognormal(vol=0.3, barrier=0), jp.BlackScholes(vol=0.3), RATE),
        (jp.ResidualVolatility(residual_variance=0), jp.BlackScholes(vol=(2 * (RATE - YIELD)) ** 0.5), RATE),
        (jp.ResidualVolatility(residual_variance=1600), jp.AbsorbingGaussian(vol=0.4, at_spot=100), YIELD),
    ],
    ids=["beta 2", "beta 0", "no hazard", "barrier 0", "no residual", "no carry"],
)
def test_limits_between_models(model, limit, rate):
    levels = np.geomspace(1, 500, SIZE)
    found, expected = (tails(m, level=levels, rate=rate)[:3] for m in (model, limit))
    np.testing.assert_allclose(found, expected, atol=2e-9)


@pytest.mark.parametrize("name", ["black_scholes", "cev_puts", "cev_calls", "jdcev", "absorbing"])
def test_european_prices(name):
    @jax.jit
    def european(option, market, model):
        law = model.law(market.rate, market.dividend_yield)
        return law.european(option.kind, option.maturity, market.spot, option.strike)

    for book in by_model(reference(name)):
        assert_close(book, european(*inputs(book)), book["reference_european"], 2e-6)
