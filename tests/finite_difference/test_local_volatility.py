"""The user's own volatility and hazard."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from tests.books import reference, select
from tests.finite_difference.support import GRID, black_scholes

OPTION = jp.Option(kind="put", strike=100.0, maturity=1.5, exercise="european")
MARKET = jp.Market(spot=95.0, rate=0.05, dividend_yield=0.02)


def vol(t, spot, p):
    return p["level"] * (spot / p["at"]) ** p["power"]


def hazard(t, spot, p):
    return p["hazard"][0] + p["hazard"][1] * vol(t, spot, p) ** 2


def values(level, at=1.0, power=0.0, hazards=(0.0, 0.0)):
    return {"level": level, "at": at, "power": power, "hazard": np.array(hazards)}


def model(*arguments, **keywords):
    return jp.LocalVolatility(vol=vol, hazard_rate=hazard, parameters=values(*arguments, **keywords))


def exact(level, slope):
    """The European put when the volatility is level + slope t."""
    variance = ((level + slope * 1.5) ** 3 - level**3) / (3 * slope * 1.5)
    return black_scholes(-1, 95, 100, 1.5, 0.05, 0.02, np.sqrt(variance))


BY_LEVEL = (exact(0.2 + 1e-6, 0.1) - exact(0.2 - 1e-6, 0.1)) / 2e-6
BY_SLOPE = (exact(0.2, 0.1 + 1e-6) - exact(0.2, 0.1 - 1e-6)) / 2e-6


def gradient(option, market, parameters, slope=0.0):
    """The price, and its slope in the spot, the parameters, the shift and a value in a closure."""

    def price(spot, parameters, shift, slope):
        own = jp.LocalVolatility(
            vol=lambda t, s, p: vol(t, s, p) + slope * t,
            hazard_rate=hazard,
            parameters=parameters,
            shift=shift,
        )
        return jp.price(option, market.replace(spot=spot), own, GRID)

    return jax.value_and_grad(price, argnums=(0, 1, 2, 3))(market.spot, parameters, 0.0, slope)


@pytest.mark.parametrize("row", range(4))
def test_jdcev_written_by_hand(row):
    one = select(reference("jdcev"), row)
    own = values(one["vol"], one["spot"], one["beta"] / 2 - 1, [one["hazard_base"], one["hazard_slope"]])
    option = jp.Option(kind=str(one["kind"]), strike=100, maturity=one["maturity"])
    market = jp.Market(spot=one["spot"], rate=one["rate"], dividend_yield=one["dividend_yield"])
    price, (delta, *_) = gradient(option, market, own)
    assert price == pytest.approx(one["reference_american"], abs=3e-4)
    assert delta == pytest.approx(one["reference_delta"], abs=5e-5)


def test_grad_reaches_the_parameters_the_shift_and_a_closure():
    price, (_, by_parameters, by_shift, by_slope) = gradient(OPTION, MARKET, values(0.2), slope=0.1)
    assert price == pytest.approx(exact(0.2, 0.1), abs=2e-4)
    np.testing.assert_allclose(
        [by_parameters["level"], by_shift, by_slope], [BY_LEVEL, BY_LEVEL, BY_SLOPE], atol=5e-3
    )


def test_a_volatility_of_zero():
    price, _ = gradient(OPTION, MARKET, values(0.0))
    assert price == pytest.approx(100 * np.exp(-0.075) - 95 * np.exp(-0.03), abs=1e-6)


@pytest.mark.parametrize("wrap", [jax.jit, jax.checkpoint, lambda function: function])
def test_a_program_is_shared_only_by_functions_that_compute_the_same(wrap):
    def structure(table):
        inner = wrap(lambda spot: jnp.interp(spot, np.linspace(0, 200, len(table)), table))
        return jax.tree.structure(jp.LocalVolatility(vol=lambda t, spot: inner(spot)))

    table = np.full(500, 0.2)
    assert structure(table) == structure(table.copy())
    assert structure(table) != structure(np.where(np.arange(500) == 250, 0.2 + 1e-15, table))


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="vol must be a function"):
        jp.LocalVolatility(vol=0.2)
    with pytest.raises(TypeError, match=r"vol must be written in jax\.numpy"):
        jp.LocalVolatility(vol=lambda t, spot: math.exp(-t))
    with pytest.raises(ValueError, match="must return one number"):
        jp.LocalVolatility(vol=lambda t, spot: jnp.ones(2))
    with pytest.raises(ValueError, match="cannot price LocalVolatility: use FiniteDifference"):
        jp.price(OPTION, MARKET, model(0.2), jp.IntegralEquation())
    assert "vol at the spot" in jp.explain(OPTION, MARKET, model(-0.2)).item()
    assert "hazard_rate at the spot" in jp.explain(OPTION, MARKET, model(0.2, hazards=[-1, 0])).item()


def stepped(t, spot, p):
    return p["vols"][(t > p["times"]).sum()]


def in_steps(times, vols, count=24):
    """Padded, so that one program serves each case."""
    padding = (0, count - len(times))
    return {"times": np.pad(times, padding, constant_values=9), "vols": np.pad(vols, padding, "edge")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "steps",
    [
        in_steps([0.37], [0.25, 0.26]),
        in_steps([0.08, 0.083], [0.22, 0.9, 0.22]),
        in_steps(np.arange(1, 24) / 12, 0.25 + 0.02 * np.sin(np.arange(24) ** 2)),
        in_steps(np.arange(1, 500) / 250, 0.2 + 0.1 * (np.arange(500) % 3), 499),
    ],
)
def test_a_volatility_that_jumps_in_time_is_right_or_fails(steps):
    random = np.random.default_rng(0)
    years = np.append(random.uniform(0.1, 2, 30), [0.37, 0.5])
    option = OPTION.replace(strike=95 * np.exp(random.normal(size=32) * 0.25 * years**0.5), maturity=years)
    found = jp.valuation(option, MARKET, jp.LocalVolatility(vol=stepped, parameters=steps))
    spent = np.diff(np.minimum(np.r_[0, steps["times"], 9], years[:, None]))
    true = jp.price(option, MARKET, jp.BlackScholes(vol=np.sqrt(spent @ steps["vols"] ** 2 / years)))
    solved = np.asarray(found.status == 0)
    assert solved[(steps["times"] < years[:, None]).sum(axis=1) <= 384].all()
    np.testing.assert_allclose(found.price[solved], true[solved], atol=1e-3)


@pytest.mark.slow
def test_a_jump_draws_nearer_as_time_passes():
    option, curve = OPTION.replace(exercise="american"), jp.Curve(times=[0.5, 1.5], values=[0.2, 0.12**0.5])
    model = jp.LocalVolatility(vol=stepped, parameters=in_steps([0.5], [0.2, 0.4]))
    found, known = (jp.greeks(option, MARKET, x) for x in (model, jp.BlackScholes(vol=curve)))
    np.testing.assert_allclose([found.price, found.theta], [known.price, known.theta], atol=3e-3)


@pytest.mark.slow
def test_a_smooth_spike_is_not_stepped_over():
    def spiked(t, spot, width):
        return jnp.sqrt(0.04 + 0.003 * jax.scipy.stats.norm.pdf(t, 0.4, width))

    true = jp.price(OPTION, MARKET, jp.BlackScholes(vol=(0.04 + 0.003 / 1.5) ** 0.5))
    for width in (0.001, 0.003, 0.01, 0.03):
        found = jp.valuation(OPTION, MARKET, jp.LocalVolatility(vol=spiked, parameters=width))
        assert abs(found.price - true) < 1e-3 or (found.status == jp.Status.NOT_CONVERGED and width < 0.02)
