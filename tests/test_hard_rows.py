"""The plain contracts that `experiments.audit` and `experiments.stress` find hardest, against a fine grid."""

import numpy as np
import pytest

import jaxprice as jp
from experiments import stress
from tests.test_bracket import FINE, assert_holds

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "rows",
    [
        [  # Kind, maturity, spot, rate, yield and volatility
            [-1, 8.8329, 56.226, 0.080859, 0.093386, 0.24986],
            [1, 9.0301, 195.07, 0.10817, 0.092225, 0.33539],
            [1, 9.0712, 177.74, 0.11538, 0.083215, 1.0544],
            [1, 0.084932, 169.312828, -0.008969, 0.011727, 0.714799],
            [-1, 4.137, 50.0, 0.00477, 0.0, 1.5],
            [-1, 1.2200077, 1.0000265, 0.00051826542, 0.0010821323, 1.5],
            [-1, 1.1299079, 99.622545, 0.12, 0.0048712941, 0.030088214],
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
                [1, 3 / 365, 200.0, 0.078177, 0.076535, 1.339113, -1.974487],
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


@slow
def test_a_long_wild_row_that_only_the_last_grid_solves():
    model = jp.CEV(vol=1.47110522, at_spot=103.77297764, beta=1.9103147)
    inputs = *_puts(9.26849315, 103.77297764, 0.06145627, 0.01465664), model
    assert abs(jp.price(*inputs) - jp.price(*inputs, jp.FiniteDifference(nodes=6400, steps=2400))) < 1e-3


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
    "one step": (
        "put",
        (1.1293006, 62.123869, 0.0072255698, 0.0072766455),
        _jdcev(0.12332677, 88.114586, -2.0, 0.083294142, 0.83374807),
    ),
    "at the barrier": (
        "put",
        (0.044449538, 72.795553, 0.029256975, 0.029248501),
        jp.AbsorbingLognormal(vol=0.52873209, barrier=69.245872),
    ),
    "stalled": (
        "call",
        (3.1525113, 847.77718, 5.3156551e-05, 4.9275414e-05),
        jp.AbsorbingGaussian(vol=1.0474272, at_spot=130.82338),
    ),
    "stalled later": (
        "call",
        (3.3557918, 335.83052, 0.00013939581, 0.00013944133),
        jp.CEV(vol=0.42118522, at_spot=137.0226, beta=-1.460285),
    ),
    "earns much": (
        "put",
        (8.8569072, 104.08305, 0.11781752, 0.0),
        jp.CEV(vol=0.12650201, at_spot=104.08305, beta=-2.0),
    ),
    "strong drift": (
        "put",
        (6.5728516, 99.894978, 0.11082826, 0.00032370351),
        jp.CEV(vol=0.036613068, at_spot=61.43268, beta=-1.0631702),
    ),
}


@slow
@pytest.mark.parametrize(("kind", "terms", "model"), OTHER_LAWS.values(), ids=OTHER_LAWS)
def test_other_laws_keep_the_promise(kind, terms, model):
    option, market = _puts(*terms)
    inputs = option.replace(kind=kind), market, model
    assert abs(jp.price(*inputs) - jp.price(*inputs, FINE)) < 1e-6 * max(terms[1], 100)


@slow
def test_a_call_whose_issuer_is_all_but_sure_to_default():
    """No grid converges here."""
    option, market = _puts(10.0, 115.80605, 0.00028315426, 0.00032874889)
    inputs = option.replace(kind="call"), market, _jdcev(1.5, 115.80605, 1.9495415, 0.037270876, 1.0)
    assert_holds(jp.bracket(*inputs), jp.price(*inputs), 1e-4)


@slow
def test_high_does_not_stall_on_a_boundary_that_is_too_steep():
    inputs = (
        jp.Option(kind="call", strike=100.0, maturity=4.1160075),
        jp.Market(spot=630.69544, rate=0.00033415645, dividend_yield=0.00033395167),
        jp.AbsorbingGaussian(vol=1.0468246, at_spot=88.775143),
    )
    true = jp.price(*inputs, FINE)
    assert abs(jp.price(*inputs, jp.Auto("high")) - true) < 2e-4
    assert_holds(jp.bracket(*inputs), true, 1e-4)


@slow
@pytest.mark.filterwarnings("ignore:.*rows are NaN")
@pytest.mark.parametrize("case", ["black_scholes", "absorbing_gaussian"])
def test_a_short_breeding_finds_no_wrong_row(case):
    _, from_high, from_bracket = stress.stress(case, generations=6, seed=1)
    assert 0 < float(from_high) < 1e-6 and float(from_bracket) < 1e-6
