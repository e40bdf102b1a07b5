"""What holds for every classical method."""

import numpy as np
import pytest

import jaxprice as jp
from jaxprice.methods.registry import METHODS
from tests.books import assert_close, inputs, reference, select
from tests.classical.support import SAMPLE, book, extremes, payoff, value

WORST = {
    jp.BaroneAdesiWhaley(): 1.0,
    jp.AllegrettoBaroneAdesiElliott(): 1.0,
    jp.GeskeJohnson(): 0.6,
    jp.RecursiveIntegration(): 0.15,
    jp.MultipieceExponential(): 0.015,
    jp.Binomial(): 0.015,
    jp.Parkinson(): 0.015,
}
"""Each method's largest error on a strike of 100, over the ranges of Nunes's Table 4."""

every_method = pytest.mark.parametrize("method", [jp.Johnson(), *WORST], ids=lambda m: type(m).__name__)


@pytest.mark.parametrize("method", WORST, ids=lambda method: type(method).__name__)
def test_reference_prices(method):
    found = value(SAMPLE, method)
    assert_close(SAMPLE, found.price, SAMPLE["reference_american"], WORST[method])
    assert_close(SAMPLE, found.european, SAMPLE["reference_european"], 2e-6)


@every_method
def test_extreme_rows_get_a_fair_price_or_a_status(method):
    rows = extremes()
    found = value(rows, method)
    solved = np.asarray(found.status == jp.Status.OK)
    assert np.array_equal(np.isfinite(found.price), solved)
    assert np.all(found.price[solved] >= np.maximum(payoff(rows), found.european)[solved])
    limits = jp.bounds(*inputs(rows))
    assert np.all((found.price <= limits.upper + 0.01 * np.maximum(rows["spot"], 100))[solved])
    assert np.mean(found.status == jp.Status.NOT_CONVERGED) < 0.02
    refused = np.asarray(found.status == jp.Status.UNSUPPORTED)
    assert all("use " in reason for reason in jp.explain(*inputs(rows), method)[refused])


@every_method
def test_exact_limits(method):
    rows = book(
        ("put", 36.0, 40.0, 1.0, -0.012, 0.0, 0.2),  # never exercised early
        ("put", 100.0, 100.0, 1.0, 0.0, 0.0, 0.2),
        ("put", 100.0, 100.0, 1.0, 1e-14, 0.0, 0.2),
        ("put", 90.0, 100.0, 1.0, 0.05, 0.0, 0.0),
        ("put", 90.0, 100.0, 0.0, 0.05, 0.0, 0.2),
        ("put", 20.0, 100.0, 1.0, 0.05, 0.0, 0.2),
        ("call", 100.0, 0.0, 1.0, 0.05, 0.0, 0.2),
    )
    expected = [5.7950757, 7.96556746, 7.96556746, 10.0, 10.0, 80.0, 100.0]
    lattice = isinstance(method, jp.Binomial | jp.Parkinson)
    assert_close(
        rows,
        value(rows, method).price,
        expected,
        np.array([1e-6, 1e-6, 3e-3 if lattice else 1e-6, *[1e-9] * 4]),
    )


@every_method
def test_european_rows_and_bad_rows(method):
    rows = select(SAMPLE, np.arange(8))
    rows["vol"][3] = np.nan
    found = value(rows, method, "european")
    assert found.status.tolist() == [0, 0, 0, jp.Status.INVALID_INPUT, 0, 0, 0, 0]
    np.testing.assert_allclose(np.delete(found.price, 3), np.delete(rows["reference_european"], 3), atol=2e-6)


@every_method
def test_refusals_name_a_method_that_works(method):
    option, market = jp.Option(kind="put", strike=100.0, maturity=1.0), jp.Market(spot=100.0, rate=0.05)
    curve = jp.Curve(times=[0.5, 1.0], values=[0.2, 0.3])
    with pytest.raises(ValueError, match="use FiniteDifference"):
        jp.price(option, market, jp.BlackScholes(vol=curve), method)
    if not isinstance(method, jp.RecursiveIntegration):
        with pytest.raises(ValueError, match="not CEV: use IntegralEquation"):
            jp.price(option, market, jp.CEV(vol=0.2, at_spot=100.0, beta=1.0), method)
    two = reference("negative_rates")
    two = select(two, (two["kind"] == "put") & (two["dividend_yield"] < two["rate"]) & (two["rate"] < 0))
    assert set(value(two, method).status.tolist()) == {jp.Status.UNSUPPORTED}
    assert type(method) in METHODS.values()


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (jp.Binomial, {"steps": 0}),
        (jp.Parkinson, {"steps": 2.5}),
        (jp.GeskeJohnson, {"dates": 4}),
        (jp.RecursiveIntegration, {"steps": 2000}),
        (jp.MultipieceExponential, {"pieces": True}),
        (jp.AllegrettoBaroneAdesiElliott, {"relaxation": 2.5}),
    ],
)
def test_bad_settings(method, settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        method(**settings)
