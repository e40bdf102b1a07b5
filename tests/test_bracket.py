"""Bounds on the true price."""

from dataclasses import dataclass

import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.analytics.bracket import _Bracketing
from jaxprice.batching import Batch, run
from jaxprice.methods.contracts import Contracts
from tests import books
from tests.cli import support

slow = pytest.mark.slow
PUTS = jp.Option(kind="put", strike=100.0, maturity=1.0)
MARKET, MODEL = jp.Market(spot=100.0, rate=0.05), jp.BlackScholes(vol=0.25)
FINE = jp.FiniteDifference(nodes=1600, steps=600)


def assert_holds(found, true, error):
    assert np.all(found.lower - error <= true) and np.all(true <= found.upper + error)


@pytest.mark.parametrize(
    ("name", "median"),
    [
        ("black_scholes", 5e-5),
        *(pytest.param(x, 2e-4, marks=slow) for x in ("cev_puts", "cev_calls", "jdcev", "absorbing")),
    ],
)
def test_it_holds_the_reference_prices(name, median):
    for book in books.by_model(books.reference(name)):
        found = jp.bracket(*books.inputs(book))
        assert_holds(found, book["reference_american"], 5e-6)
        assert np.median(found.upper - found.lower) < median


@slow
def test_prices_of_any_sign():
    option = jp.Option(kind=[["put"], ["call"]], strike=[-20.0, 0.0, 30.0], maturity=1.5)
    inputs = option, jp.Market(spot=-5.0, rate=0.05, dividend_yield=0.05), jp.Bachelier(normal_vol=35.0)
    found = jp.bracket(*inputs)
    assert_holds(found, jp.price(*inputs, FINE), 3e-6)
    assert (found.upper - found.lower).max() < 2e-4


@dataclass(frozen=True)
class Spoiled(jp.IntegralEquation):
    """The boundary's depth is off by a factor that may wave over time."""

    def prepare(self, contracts, whole=False):
        solved = super().prepare(contracts)
        times = np.linspace(0, 1, len(solved.boundary.squares))[:, None]
        by = contracts.model.error * jax.numpy.cos(np.pi * contracts.model.waves * times)
        return solved._replace(
            boundary=solved.boundary._replace(squares=solved.boundary.squares * (1 + by) ** 2)
        )


class Marked(jp.BlackScholes):
    error: float = 0.0
    waves: float = 0.0


class MarkedCEV(jp.CEV):
    error: float = 0.0
    waves: float = 0.0


@pytest.mark.parametrize(
    ("name", "kind"),
    [("black_scholes", Marked), *(pytest.param(x, MarkedCEV, marks=slow) for x in ("cev_puts", "cev_calls"))],
)
def test_a_spoiled_boundary_widens_it_and_it_still_holds(name, kind):
    book = books.select(books.reference(name), slice(200))
    option, market, model = books.inputs(book)
    errors, waves = (
        np.array([0, 0.003, -0.003, 0.03, -0.03, 0.3, -0.3])[:, None],
        np.array([0, 1, 3])[:, None, None],
    )
    contracts = Contracts.of(option, market, kind(**books.parameters_of(model), error=errors, waves=waves))
    _, found = run((_Bracketing(Spoiled("high"), np.inf),), Batch.of(contracts))
    assert_holds(found, book["reference_american"], 5e-6)
    widths = np.median(found.upper - found.lower, axis=-1)
    assert np.all(widths[:, 1:3] > 5 * widths[:, :1]) and np.all(widths[:, 3:] > 5 * widths[:, 1:-2])


def test_closed_forms_are_held_tightly():
    option = jp.Option(kind="call", strike=90.0, maturity=[1.0, 0.0, 1.0])
    found = jp.bracket(option, MARKET, jp.BlackScholes(vol=[0.25, 0.25, 0.0]))
    true = [18.14076295, 10.0, 100 - 90 * np.exp(-0.05)]
    assert_holds(found, np.array(true), 1e-8)
    assert (found.upper - found.lower).max() < 3e-6


@pytest.mark.parametrize(
    "inputs",
    [
        (PUTS.replace(maturity=np.inf), MARKET, MODEL),
        (PUTS, MARKET.replace(rate=-0.01, dividend_yield=-0.03), MODEL),
        (PUTS, MARKET.replace(rate=jp.Curve(times=[1.0], values=[0.05])), MODEL),
        (PUTS, MARKET, jp.Merton(vol=0.2, jump_rate=1.0, jump_mean=-0.1, jump_vol=0.1)),
    ],
)
def test_what_has_none(inputs):
    found = jp.bracket(*inputs)
    assert found.status == jp.Status.UNSUPPORTED and np.isnan([found.lower, found.upper]).all()


@slow
def test_the_flag_keeps_a_price_that_has_no_bracket(tmp_path):
    rows = "kind,strike,vol,dividends\nput,100,0.25,\nput,100,0.25,0.5:1\nput,100,-1,\n"
    flags = "--spot=100", "--maturity=1", "--rate=0.05", "--bracket"
    outcome = support.run("price", support.write(tmp_path, rows), *flags)
    (lower, *none), (upper, *_) = outcome.texts("lower"), outcome.texts("upper")
    assert float(lower) < 7.974482 < float(upper) < float(lower) + 1e-4 and none == ["", ""]
    assert outcome.texts("status") == ["ok", "ok", "invalid_input"]
    assert outcome.texts("message")[1] == "a dividend, an event or a Bermudan date leaves no bracket"


@slow
def test_it_is_traced_and_moves_with_the_price():
    def lower(vol):
        return jp.bracket(PUTS, MARKET, MODEL.replace(vol=vol)).lower

    value, slope = jax.jit(jax.value_and_grad(lower))(0.25)
    np.testing.assert_allclose([value, slope], [lower(0.25), jp.greeks(PUTS, MARKET, MODEL).vega], rtol=1e-4)
