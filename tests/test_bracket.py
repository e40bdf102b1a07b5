"""Bounds on the true price, and the rows that they once showed to be wrong."""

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


@pytest.mark.parametrize(
    "rows",
    [
        [  # Kind, maturity, spot, rate, yield and volatility
            [-1, 8.8329, 56.226, 0.080859, 0.093386, 0.24986],
            [1, 9.0301, 195.07, 0.10817, 0.092225, 0.33539],
            [1, 9.0712, 177.74, 0.11538, 0.083215, 1.0544],
            [1, 0.084932, 169.312828, -0.008969, 0.011727, 0.714799],
            [-1, 4.137, 50.0, 0.00477, 0.0, 1.5],
        ],
        pytest.param(
            [  # And beta
                [-1, 3.4569, 523.34, 0.018295, 0.11452, 0.75789, -1.8908],
                [1, 10.0, 200.0, -0.01, 0.12, 1.5, 0.666539],
                [1, 9.69589, 129.941216, -0.009997, 0.12, 0.177386, -1.986323],
                [1, 3.0767, 161.98, 0.025722, 0.11826, 0.2682, -0.62517],
                [1, 0.345205, 56.415271, 0.012571, 0.009701, 1.306668, 3.017073],
                [1, 0.23308, 64.77, -0.0031126, 0.0, 0.94478, 3.4317],
                [1, 1.443836, 95.824436, 0.012512, 0.018922, 1.499281, 2.872831],
                [1, 1.279452, 144.499039, 0.008213, 0.004139, 1.497983, 3.004625],
                [1, 10.0, 200.0, -0.01, 0.12, 1.5, -2.0],
                [1, 9.5478, 812.31, 0.11485, 0.063942, 0.64843, 0.0],
                [1, 1.660274, 82.835313, 0.007242, 0.005397, 1.13768, 2.983855],
                [1, 1.6755, 113.1524, -0.0084, 0.0004, 0.8802, 2.9313],
                [-1, 0.665753, 62.452606, 0.106979, 0.041734, 0.932073, -2.0],
                [-1, 0.087671, 123.158474, 0.021465, 0.021473, 0.993452, -1.745288],
                [-1, 0.7035132, 75.943388, 0.00037691, 0.0003769, 0.50551764, -1.72722843],
                [-1, 0.08287159, 82.833381, 0.00252205, 0.00252172, 1.07994697, -1.35906553],
            ],
            marks=slow,
        ),
    ],
    ids=["black_scholes", "cev"],
)
def test_hard_rows_keep_the_promise(rows):
    kind, maturity, spot, rate, paying, vol, *beta = np.transpose(rows)
    model = jp.CEV(vol=vol, at_spot=spot, beta=beta[0]) if beta else jp.BlackScholes(vol=vol)
    inputs = (
        jp.Option(kind=kind, strike=100.0, maturity=maturity),
        jp.Market(spot=spot, rate=rate, dividend_yield=paying),
        model,
    )
    true = jp.price(*inputs, FINE)
    assert np.all(abs(jp.price(*inputs) - true) < 1e-6 * np.maximum(spot, 100))
    assert_holds(jp.bracket(*inputs), true, 3e-5)


def _puts(maturity, spot, rate, paying):
    return jp.Option(kind="put", strike=100.0, maturity=maturity), jp.Market(
        spot=spot, rate=rate, dividend_yield=paying
    )


NEAR_ZERO = np.transpose(
    [  # Maturity, spot, rate, yield, volatility and beta
        [6.687671, 104.557865, 0.045276, 0.080799, 1.057919, 0.907088],
        [8.153425, 164.497255, 0.035250, 0.048136, 0.965813, 0.942346],
        [4.468493, 92.541570, 0.039773, 0.075349, 1.140897, 0.870175],
    ]
)


@slow
def test_laws_that_pile_up_near_zero_keep_the_promise():
    """A grid converges at first order here, so it must refuse what it cannot reach."""
    *terms, vol, beta = NEAR_ZERO
    inputs = *_puts(*terms), jp.CEV(vol=vol, at_spot=terms[1], beta=beta)
    found, scale = jp.bracket(*inputs), np.maximum(terms[1], 100)
    assert_holds(found, jp.price(*inputs), 1e-6 * scale)
    grid = jp.valuation(*inputs, jp.FiniteDifference())
    assert np.all((grid.status != jp.Status.OK) | (grid.price < found.upper + 1e-5 * scale))


def _jdcev(*parameters):
    return jp.JDCEV(
        **dict(zip(("vol", "at_spot", "beta", "hazard_base", "hazard_slope"), parameters, strict=True))
    )


OTHER_LAWS = {
    "barrier": (
        "call",
        (0.049931, 177.59, 0.01973, 0.019141),
        jp.AbsorbingLognormal(vol=1.0237, barrier=97.835),
    ),
    "near barrier": (
        "call",
        (0.012, 113.286, 0.057, 0.057),
        jp.AbsorbingLognormal(vol=0.435, barrier=99.705),
    ),
    "gaussian": (
        "call",
        (8.0672, 690.65, 0.11158, 0.046056),
        jp.AbsorbingGaussian(vol=1.392, at_spot=690.65),
    ),
    "jdcev": ("put", (8.9375, 78.271, 0.085975, 0.083134), _jdcev(1.0374, 78.271, -1.022, 0.070611, 0.32291)),
    "hazard": (
        "put",
        (2.9292, 82.388, 0.11306, 0.1022),
        _jdcev(0.03623, 82.388, -0.88294, 0.084021, 0.67273),
    ),
    "no boundary": (
        "put",
        (4.5926, 68.831, 0.0027959, 0.11548),
        _jdcev(0.26626, 68.831, -1.7036, 0.028828, 0.044753),
    ),
    "short call": ("call", (0.045, 149.477, 0.054, 0.091), _jdcev(1.197, 92.047, -0.786, 0.034, 0.001)),
    "thin layer": (
        "put",
        (0.64439, 94.69, 0.052174, 0.03867),
        _jdcev(0.052106, 54.113, -1.8584, 0.07678, 0.16562),
    ),
}


@slow
@pytest.mark.parametrize(("kind", "terms", "model"), OTHER_LAWS.values(), ids=OTHER_LAWS)
def test_other_laws_keep_the_promise(kind, terms, model):
    option, market = _puts(*terms)
    inputs = option.replace(kind=kind), market, model
    assert abs(jp.price(*inputs) - jp.price(*inputs, FINE)) < 1e-6 * max(terms[1], 100)


def test_a_boundary_that_turns_before_a_dividend_keeps_the_promise():
    maturity, spot, rate, paying, vol, date, cash = np.transpose(
        [
            [0.265753, 72.303944, 0.116542, 0.110035, 0.446574, 0.252055, 0.441490],
            [0.145205, 56.655363, 0.098122, 0.052945, 0.719412, 0.142466, 0.663153],
            [0.175342, 61.705914, 0.090073, 0.068198, 0.598914, 0.169863, 0.436396],
        ]
    )
    option, market = _puts(maturity, spot, rate, paying)
    market = market.replace(dividends=jp.Dividends(times=date[:, None], amounts=cash[:, None]))
    inputs = option, market, jp.BlackScholes(vol=vol)
    np.testing.assert_allclose(jp.price(*inputs), jp.price(*inputs, FINE), rtol=0, atol=3e-4)
