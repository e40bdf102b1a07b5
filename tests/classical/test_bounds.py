"""Bounds and decompositions."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxprice as jp
from tests.books import assert_close, inputs, reference, select
from tests.classical.support import COLUMNS, SAMPLE, TABLE_1, book

NOISE = 5e-6
"""How far a reference price may be trusted."""


def black_scholes_references():
    hard = reference("hard_cases")
    books = [
        reference("black_scholes"),
        reference("negative_rates"),
        TABLE_1,
        select(hard, hard["dividends"] == ""),
    ]
    books = [select(rows, rows["model"] == "black_scholes") for rows in books]
    return {name: np.concatenate([rows[name] for rows in books]) for name in (*COLUMNS, "reference_american")}


@pytest.mark.parametrize("iterations", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_bounds_bracket_every_reference_price(iterations):
    rows = black_scholes_references()
    found = jp.bounds(*inputs(rows), iterations)
    put, rate, paid = rows["kind"] == "put", rows["rate"], rows["dividend_yield"]
    two_boundaries = np.where(put, (paid < rate) & (rate < 0), (rate < paid) & (paid < 0))
    assert np.array_equal(found.status, np.where(two_boundaries, jp.Status.UNSUPPORTED, jp.Status.OK))
    for lower, upper in ((found.lower, found.upper), (found.european, found.growing_strike)):
        price = rows["reference_american"]
        assert np.all(((lower <= price + NOISE) & (price - NOISE <= upper))[~two_boundaries])


@pytest.mark.slow
def test_iteration_tightens_both_bounds():
    rows = select(SAMPLE, slice(0, 64))
    first, second = (jp.bounds(*inputs(rows), iterations) for iterations in (0, 2))
    assert np.all((second.lower >= first.lower - 1e-9) & (second.upper <= first.upper + 1e-9))
    price = rows["reference_american"]
    assert np.mean(price - second.lower) < np.mean(price - first.lower) / 5
    assert np.mean(second.upper - price) < np.mean(first.upper - price) / 5


def test_the_plain_bounds_are_the_papers_integrals():
    spot, strike, maturity, rate, vol = 95.0, 100.0, 1.5, 0.06, 0.3
    found = jp.bounds(*inputs(book(("put", spot, strike, maturity, rate, 0.0, vol))))

    def integral(function, level, drift):
        return integrate.quad(
            lambda t: function(t, (np.log(level / spot) - drift * t) / vol / t**0.5), 0, maturity
        )[0]

    rho_1, rho_2 = rate + vol**2 / 2, rate - vol**2 / 2
    premium = integral(
        lambda t, b: rate * strike * np.exp(-rate * t) * stats.norm.cdf(b), rate * strike / rho_1, rho_2
    )
    delay = integral(lambda t, k: vol * spot / 2 * stats.norm.pdf(k) / t**0.5, strike, rho_1)
    assert found.lower[0] == pytest.approx(float(found.european[0]) + premium, abs=1e-7)  # 1.13
    assert found.upper[0] == pytest.approx(strike - spot + delay, abs=1e-7)  # 3.4


@pytest.mark.parametrize("rows", [reference("black_scholes"), TABLE_1], ids=["sample", "table"])
def test_each_decomposition_sums_to_the_price(rows):
    d = jp.decomposition(*inputs(rows))
    assert_close(rows, d.price, rows["reference_american"], 2e-4)
    for total in (
        d.european + d.premium,
        d.intrinsic + d.delayed_exercise,
        d.at_boundary + d.beyond_boundary,
    ):
        assert_close(rows, total, d.price, 1e-5)


def test_limits_decompose_and_bad_rows_get_a_status():
    rows = book(
        ("put", 50.0, 100.0, 1.0, 0.05, 0.0, 0.2),  # exercised
        ("call", 110.0, 100.0, 0.0, 0.05, 0.0, 0.2),
        ("call", 100.0, 100.0, 1.0, 0.0, 0.0, 0.2),  # no boundary
        ("put", 80.0, 100.0, 5.0, -0.005, -0.01, 0.2),  # two
        ("put", 100.0, 100.0, 1.0, 0.05, 0.0, np.nan),
    )
    d = jp.decomposition(*inputs(rows))
    assert d.status.tolist() == [0, 0, 0, jp.Status.UNSUPPORTED, jp.Status.INVALID_INPUT]
    np.testing.assert_allclose(d.delayed_exercise, [0, 0, 7.96556746, np.nan, np.nan], atol=1e-7)
    np.testing.assert_allclose(d.beyond_boundary, [50, 10, 7.96556746, np.nan, np.nan], atol=1e-7)


@pytest.mark.parametrize(
    "boundary", [100.0, lambda t: 90 + 10 * np.sin(3 * t), lambda t: 120 * np.exp(-0.2 * t)]
)
def test_any_boundary_gives_the_european_price(boundary):
    found = jp.european_decomposition(*inputs(SAMPLE), boundary)
    assert_close(
        SAMPLE, found.initial + found.at_boundary + found.beyond_boundary, SAMPLE["reference_european"], 2e-6
    )


def test_the_discounted_strike_needs_no_financing():
    """Equation 2.7."""
    rows = book(("put", 90.0, 100.0, 2.0, 0.05, 0.0, 0.3))
    found = jp.european_decomposition(*inputs(rows), lambda t: 100 * np.exp(-0.05 * (2 - t)))
    assert found.initial[0] == pytest.approx(100 * np.exp(-0.1) - 90)
    assert found.beyond_boundary[0] == pytest.approx(0, abs=1e-7)
    assert jp.european_decomposition(*inputs(rows), -1.0).status[0] != jp.Status.OK


def test_other_models_are_refused():
    option, market, _ = inputs(TABLE_1)
    for function in (jp.bounds, jp.decomposition):
        with pytest.raises(ValueError, match="BlackScholes only"):
            function(option, market, jp.CEV(vol=0.2, at_spot=100.0, beta=1.0))
