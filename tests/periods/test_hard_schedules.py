"""The schedules that `experiments.stress` finds hardest, against a fine grid."""

import numpy as np
import pytest

import jaxprice as jp
from experiments.stress import weekends
from jaxprice.models.black_scholes import OnCalendar
from tests.test_bracket import FINE

slow = pytest.mark.slow


def contracts(kind, maturity, spot, rate, paying, vol, **dividends):
    market = jp.Market(spot=spot, rate=rate, dividend_yield=paying)
    return (
        jp.Option(kind=kind, strike=100.0, maturity=maturity),
        market.replace(dividends=jp.Dividends(**dividends)) if dividends else market,
        jp.BlackScholes(vol=vol),
    )


def curve(maturity, values):
    return jp.Curve(times=np.multiply.outer(maturity, [0.3, 0.6, 1.0]), values=values)


def assert_keeps_the_promise(*inputs, method=None):
    np.testing.assert_allclose(jp.price(*inputs, method), jp.price(*inputs, FINE), rtol=0, atol=3e-4)


def test_a_boundary_that_turns_before_a_dividend():
    *terms, date, cash = np.transpose(
        [  # Maturity, spot, rate, yield, volatility, ex-date and cash
            [0.265753, 72.303944, 0.116542, 0.110035, 0.446574, 0.252055, 0.441490],
            [0.145205, 56.655363, 0.098122, 0.052945, 0.719412, 0.142466, 0.663153],
            [0.175342, 61.705914, 0.090073, 0.068198, 0.598914, 0.169863, 0.436396],
        ]
    )
    assert_keeps_the_promise(*contracts("put", *terms, times=date[:, None], amounts=cash[:, None]))


@pytest.mark.parametrize(
    ("terms", "dates", "cash"),
    [
        ((-1, 3.0, 98.561963, 0.11687983, 0.00278732, 0.07297134), [2.9685463], 0.225527),
        ((-1, 3.0, 100.47759, 0.12, 0.00540997, 0.06711111), [3.0], 0.147481),
        ((-1, 2.9610708, 80.707183, 0.00105419, 0.00067014, 0.89132842), [2.61769, 2.9605226], 0.455259),
        ((-1, 0.30183377, 60.144989, 0.01138972, 0.01922228, 0.10259554), [0.1449459, 0.2249673], 0.076856),
        ((1, 0.75582993, 105.95458, 0.092794239, 0.005346115, 0.05440448), [1e-9, 0.4840889], 0.256785),
        ((-1, 0.8802439, 101.7196254, 0.1090242, -0.0416791, 0.0354314), [0.001408, 0.7045581], 1.9311497),
        ((1, 1.177542, 107.834291, 0.012498, -0.036136, 1.40618), [0.251544, 1.066965], 1.650396),
    ],
    ids=[
        "drift leads away",
        "at expiry",
        "ruin",
        "older bend",
        "panel's end",
        "drop to boundary",
        "narrow region",
    ],
)
def test_cash_dividends(terms, dates, cash):
    assert_keeps_the_promise(*contracts(*terms, times=dates, amounts=[cash] * len(dates)))


def test_a_bermudan_whose_boundary_lies_between_two_panels():
    option, *rest = contracts("call", 2.380922548, [120.0, 150.0], 0.09371822, 0.11238953, 0.43337681)
    dates = [1 / 365, 0.122087891, 0.244175779, 0.366263668]
    assert_keeps_the_promise(option.replace(exercise="bermudan", exercise_times=dates), *rest)


@slow
def test_a_bermudan_put_is_exercised_all_the_way_to_zero():
    terms = 2.999350086, 103.130932987, 0.116531736, 0.116269573, 1.5
    option, *rest = contracts("put", *terms, times=[2.54175492], amounts=[5.156546626])
    inputs = option.replace(exercise="bermudan", exercise_times=[2.54037217]), *rest
    np.testing.assert_allclose(jp.price(*inputs), jp.price(*inputs, FINE), rtol=0, atol=1e-3)


@slow
@pytest.mark.parametrize("accuracy", ["default", "high"])
def test_dividends_around_a_closed_market(accuracy):
    *terms, date, cash, closing, weight = np.transpose(
        [  # Kind, maturity, spot, rate, yield, volatility, ex-date, cash, first close, a closed day's weight
            [
                -1,
                0.06076376,
                80.41658,
                0.09759244,
                0.1071926,
                0.1050691,
                0.03193297,
                0.1347611,
                0.005463146,
                0,
            ],
            [-1, 0.02461677, 50.0, 0.12, 0.12, 0.4375534, 0.01918724, 1.734859, 1e-11, 0],
            [1, 0.03154806, 127.0567, 0.00873978, 0.09900378, 1.5, 0.009540153, 0.4411127, 0.008179656, 0],
            [1, 0.02483047, 125.6165, -0.00789284, 0.05139232, 1.5, 0.002364005, 1.874884, 0.001841098, 0],
            [
                1,
                0.0140823,
                100.0150176,
                0.0796936,
                0.0826592,
                0.0996615,
                0.0129928,
                4.990888,
                1.37e-11,
                0.0241,
            ],
            [-1, 0.0656749, 67.84728, 4.6218e-5, 1.4318e-5, 1.102587, 0.0531125, 0.075135, 0.0001162, 0.3],
            [1, 0.0141243, 99.99452, 0.0634066, 0.0323642, 0.031162, 0.0017247, 4.999726, 1.37e-11, 0],
        ]
    )
    option, market, model = contracts(*terms, times=date[:, None], amounts=cash[:, None])
    model = OnCalendar(vol=model.vol, clock=weekends(closing * 365 / 5, weight))
    assert_keeps_the_promise(option, market, model, method=jp.Auto(accuracy))


CURVES = [  # Kind, maturity and spot; then the rate, yield and volatility at three pillars, in percent
    # The boundary is far beyond a spot that it has passed by expiry.
    (
        [-1, 0.03415146, 93.479917],
        [2.1799, 2.2088, 2.2132],
        [3.1337, 1.8609, 1.6651],
        [7.8294, 8.0069, 8.0342],
    ),
    # The drift leads away only later.
    ([1, 3.0, 94.640579], [4.8278, 6.353, 6.5877], [5.2849, 12.1553, 13.2123], [3.4065, 2.9593, 2.8905]),
    # Exercise earns far less than the time value that it gives up.
    (
        [-1, 0.139831, 75.773375],
        [0.004, 0.0091, 0.0098],
        [0.0112, 0.0109, 0.0109],
        [39.4003, 41.8153, 42.1869],
    ),
    # The boundary swings between its nodes.
    (
        [1, 0.05273602, 92.171461],
        [10.2334, 6.2254, 5.6088],
        [4.3926, 7.9788, 8.5305],
        [9.4901, 9.4709, 9.4679],
    ),
    # It leaps before a pillar.
    (
        [-1, 0.3323266, 87.259423],
        [7.3115, 4.5343, 4.107],
        [1.5754, 3.6202, 3.9348],
        [14.6367, 14.6611, 14.6649],
    ),
]


@slow
def test_curves_with_large_steps():
    terms, *levels = np.transpose(CURVES, (1, 0, 2))
    assert_keeps_the_promise(*contracts(*terms.T, *(curve(terms[:, 1], x / 100) for x in levels)))


@slow
def test_a_boundary_that_belongs_at_the_strike():
    levels = [1.00526, 2.189, 2.37111], [5.31014, 3.72853, 3.48521], [7.03354, 7.02981, 7.02923]
    curves = (curve(0.0091829797, np.divide(x, 100)) for x in levels)
    inputs = contracts("put", 0.0091829797, 101.35168, *curves, times=[0.00021454], amounts=[4.0668894])
    assert_keeps_the_promise(*inputs)


@slow
def test_exercise_that_begins_to_gain_at_a_pillar_while_an_event_is_awaited():
    levels = (
        [14.0549552, 11.3835134, 10.9725224],
        [8.5259985, 11.1792004, 11.5873853],
        [2.98194, 3.06707, 3.08017],
    )
    curves = (curve(0.275581161, np.divide(x, 100)) for x in levels)
    paid = {"times": [0.122129807], "amounts": [3.594837263], "fractions": [0.017886792]}
    option, market, model = contracts("put", 0.275581161, 77.387551201, *curves, **paid)
    events = jp.Events(times=[0.000498111, 0.191240326], moves=[0.07154716] * 2)
    assert_keeps_the_promise(option, market, model.replace(events=events))


@slow
def test_a_call_that_gains_next_to_nothing_by_exercise_keeps_its_time_value():
    """Newton's method starts far from the boundary, since an event lies just before the dividend."""
    levels = [-5.0991e-5, -8.5723e-5, -9.1067e-5], [0.0, 0.0, 0.0], [0.0409464, 0.0409512, 0.0409519]
    paid = {"times": [0.001641], "amounts": [0.25795], "fractions": [0.05]}
    curves = (curve(0.0020169, x) for x in levels)
    option, market, model = contracts("call", 0.0020169, 107.37237, *curves, **paid)
    assert_keeps_the_promise(option, market, model.replace(events=jp.Events(times=[0.0016253], moves=[0.2])))
