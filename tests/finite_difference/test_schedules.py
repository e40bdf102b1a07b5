"""Malformed schedules are named, and well-formed ones are read as stated."""

import numpy as np
import pytest

import jaxprice as jp
from jaxprice.schedules import least_difference

OPTION = jp.Option(kind="put", strike=100, maturity=1)
MARKET, MODEL = jp.Market(spot=100, rate=0.05), jp.BlackScholes(vol=0.2)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([1, 3, 2], [0.1, 0.1, 0.1], r"must increase \(entry 3: time 2"),
        ([1, 1], [0.1, 0.2], r"must increase \(entry 2"),
        ([-1, 1], [0.1, 0.2], r"zero or more \(entry 1"),
        ([1, 2], [0.1, None], r"finite number \(entry 2"),
        ([1, 2], [0.1], "2 times but 1 values"),
        ([[1, 2], [1]], [[0.1, 0.1], [0.1, 0.1]], "row 1 of Curve has 1 times but 2 values"),
        ([], [], "at least one pillar"),
    ],
)
def test_a_malformed_curve_raises(times, values, message):
    with pytest.raises(ValueError, match=message):
        jp.Curve(times=times, values=values)


def test_a_fault_in_one_row_names_its_entry():
    rate = jp.Curve(times=[[1, 2], [2, 1]], values=[0.01, 0.02])
    assert list(jp.explain(OPTION, MARKET.replace(rate=rate), MODEL)) == [
        "",
        "the times of the rate curve must increase (entry 2)",
    ]
    cash = jp.Dividends(times=[[0.1, 0.2], [0.1, 0.2], [np.nan, 0.2]], amounts=[[1, 1], [1, -1], [1, 1]])
    fine, negative, missing = jp.explain(OPTION, MARKET.replace(dividends=cash), MODEL)
    assert fine == ""
    assert negative == "each amount in dividends must be a finite number, zero or more (entry 2)"
    assert missing == "each time in dividends must be a finite number (entry 1)"


def test_a_falling_total_variance_is_refused():
    model = jp.BlackScholes(vol=jp.Curve(times=[1, 2], values=[0.4, 0.2]))
    assert "forward variance is negative (entry 2)" in jp.explain(OPTION, MARKET, model).item()


def test_bermudan_rows_need_their_dates():
    mixed = OPTION.replace(exercise=["american", "bermudan"])
    assert [bool(cause) for cause in jp.explain(mixed, MARKET, MODEL)] == [False, True]
    fine, missing = jp.explain(mixed.replace(exercise_times=[0.5, np.nan]), MARKET, MODEL)
    assert (fine, missing) == ("", "each of exercise_times must be a number (entry 2)")


def test_short_rows_are_padded():
    cash = jp.Dividends(times=[[0.1, 0.2], [0.3], []], amounts=[[1, 2], [3], []])
    assert cash.amounts.tolist() == [[1, 2], [3, 0], [0, 0]]
    curve = jp.Curve(times=[[1, 2], [1]], values=[[0.01, 0.02], [0.03]])
    assert (curve.times[1].tolist(), curve.values[1].tolist()) == ([1, 1], [0.03, 0.03])
    assert list(jp.explain(OPTION, MARKET.replace(rate=curve), MODEL)) == ["", ""]
    assert jp.Dividends(times=0.5, amounts=2).times.shape == (1,)


def test_a_curve_where_it_cannot_be_used_raises():
    curve = jp.Curve(times=[1], values=[1.0])
    with pytest.raises(TypeError, match="beta cannot be a Curve"):
        jp.price(OPTION, MARKET, jp.CEV(vol=0.2, at_spot=100, beta=curve))
    with pytest.raises(ValueError, match="cannot price with a Curve: use FiniteDifference"):
        jp.price(OPTION, MARKET.replace(rate=curve), MODEL, jp.IntegralEquation())


def test_the_least_carry_compares_forwards_at_the_same_time():
    def curve(times, values):
        return jp.Curve.unchecked(times=np.array(times, float)[:, None], values=np.array(values)[:, None])

    # The forwards are 2% then 6%, and 1% then 5% from half a year later.
    rate, paid = curve([1, 2, 2], [0.02, 0.04, 0.04]), curve([1.5, 3], [0.01, 0.03])
    assert least_difference(rate, paid) == pytest.approx(0.01)
    assert least_difference(paid, rate) == pytest.approx(-0.05)
    assert least_difference(np.array([0.1]), rate) == pytest.approx(0.04)
