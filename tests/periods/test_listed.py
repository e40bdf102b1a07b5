"""Options as they trade, with no method named."""

import numpy as np
import pytest

import jaxprice as jp
from experiments.listed_books import ZERO_CURVE, awkward, bermudan, curves, inputs
from experiments.stress import without_the_grid
from jaxprice.studies.sample import listed
from tests.books import assert_close, reference, select
from tests.periods.support import flat, listed_book

FINE_GRID = jp.FiniteDifference(nodes=448, steps=160)


def test_reference_prices_need_no_grid():
    book = listed_book("listed")
    assert_close(flat(book), without_the_grid(*inputs(book)), book["reference_american"], 1e-4, rmse=1e-5)


def test_reference_prices_on_a_curve_with_no_dividends():
    assert ZERO_CURVE.values == pytest.approx(reference("zero_curve")["rate"])
    book = listed_book("listed_on_curve")
    book = select(book, book["dividends"] == "")
    found = without_the_grid(*inputs(book, rate=ZERO_CURVE, dividends=None))
    assert_close(flat(book), found, book["reference_american"], 1e-4, rmse=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "changes"), [("listed", {}), ("listed_on_curve", {"rate": ZERO_CURVE})])
def test_reference_greeks(name, changes):
    book = listed_book(name)
    found = jp.greeks(*inputs(book, **changes))
    assert_close(flat(book), found.price, book["reference_american"], 1e-4, rmse=1e-5)
    assert np.percentile(abs(found.delta - book["reference_delta"]), 99) < 5e-6
    assert np.percentile(abs(found.gamma - book["reference_gamma"]), 99) < 5e-6


def test_a_row_is_priced_alike_in_any_company():
    book = listed(300, 1)
    order = np.random.default_rng(0).permutation(300)[:70]
    np.testing.assert_array_equal(
        jp.price(*inputs(select(book, order))), np.asarray(jp.price(*inputs(book)))[order]
    )


def test_bounds_monotonicity_and_convexity():
    book = listed(200, 2)

    def price(**changes):
        return np.asarray(jp.price(*inputs(book | changes)))

    american, european, sign = price(), price(exercise=np.zeros(200)), book["kind"]
    assert np.all(american >= np.maximum(european - 1e-5, sign * (book["spot"] - 100) - 1e-12))
    down, up = price(spot=book["spot"] - 2), price(spot=book["spot"] + 2)
    assert np.all(sign * (up - down) >= 0)
    assert np.all(up + down - 2 * american >= -1e-5)
    assert np.all(price(vol=1.05 * book["vol"]) >= american - 1e-5)
    assert np.all(sign * (price(amounts=1.2 * book["amounts"]) - american) <= 1e-5)


def test_european_parity():
    book = listed(200, 3)
    book = book | {"exercise": np.zeros(200), "vol": book["vol"] / 4}  # So that the stock can always pay.
    call, put = (jp.price(*inputs(book | {"kind": np.full(200, sign)})) for sign in (1.0, -1.0))
    carry, maturity = book["rate"] - book["dividend_yield"], book["maturity"]
    paid = (book["amounts"] * np.exp(-carry[:, None] * book["times"])).sum(axis=1)
    forward = (book["spot"] - paid) * np.exp(carry * maturity)
    assert_close(flat(book), call - put, np.exp(-book["rate"] * maturity) * (forward - 100), 1e-4, rmse=1e-5)


def test_vanishing_dividends_give_the_plain_price():
    book = listed(200, 4)
    plain = jp.price(*inputs(book, dividends=None))
    tiny = without_the_grid(*inputs(book | {"amounts": 1e-9 * book["amounts"]}))
    assert_close(flat(book), tiny, np.asarray(plain), 3e-4, rmse=3e-5)


def test_implied_vol_returns_the_volatility():
    book = listed(200, 5)
    values = inputs(book)
    prices = np.asarray(jp.price(*values))
    telling = np.asarray(jp.price(*inputs(book, vol=book["vol"] - 0.01))) < prices - 0.01
    assert telling.sum() > 150
    np.testing.assert_allclose(jp.implied_vol(*values, prices).vol[telling], book["vol"][telling], atol=1e-6)


def test_awkward_rows_are_right_or_refused():
    book = awkward(320, 6)
    found = without_the_grid(*inputs(book))
    taken = np.isfinite(found)
    assert taken.mean() > 0.9
    book = select(book, taken)
    assert_close(flat(book), found[taken], np.asarray(jp.price(*inputs(book), FINE_GRID)), 5e-4, rmse=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["curves", "curves alone", "bermudan"])
def test_rough_curves_and_bermudans_against_the_grid(kind):
    book = listed(200, 7)
    changes = curves(book, 6) | ({"dividends": None} if kind == "curves alone" else {})
    values = bermudan(book) if kind == "bermudan" else inputs(book, **changes)
    assert_close(flat(book), jp.price(*values), np.asarray(jp.price(*values, FINE_GRID)), 5e-4, rmse=5e-5)


@pytest.mark.slow
def test_a_step_that_brings_the_boundary_near_the_strike():
    """Exercise pays near the spot only after the last pillar, which a polynomial for the curve blurs."""

    def stepped(first, second):
        """With six pillars, to share the programs of the test above."""
        ends = np.array([0.15625, *np.linspace(0.625, 1, 5)])
        return jp.Curve(times=ends, values=second[:, None] + (first - second)[:, None] * ends[0] / ends)

    option = jp.Option(kind=["put", "call"], strike=100.0, maturity=[0.255, 0.608])
    rate, paid = np.array([[[54, 567], [54, 464]], [[150, 343], [54, 343]]]) / 1e4
    market = jp.Market(spot=[62.3, 151.9], rate=stepped(*rate), dividend_yield=stepped(*paid))
    values = option, market, jp.BlackScholes(vol=stepped(*np.array([[0.248, 0.193]] * 2)))
    np.testing.assert_allclose(jp.price(*values), jp.price(*values, FINE_GRID), atol=1e-4)


@pytest.mark.slow
def test_boundaries_against_the_grid():
    book = listed(64, 8)
    times = book["maturity"][:, None] * np.array([0, 0.3, 0.7, 0.97, 1])
    found, fine = (
        np.asarray(jp.exercise_boundary(*inputs(book), times, method)) for method in (None, FINE_GRID)
    )
    # The grid has few nodes near zero, where a put is exercised before a dividend takes the whole stock.
    seen = (fine > 5) & (fine < np.inf)
    assert seen.sum() > 80
    np.testing.assert_array_equal(np.isinf(found), np.isinf(fine))
    np.testing.assert_allclose(found[seen], fine[seen], atol=0.6, rtol=1e-3)
    assert np.median(abs(found[seen] - fine[seen])) < 0.01
    np.testing.assert_allclose(jp.valuation(*inputs(book)).critical_spot, found[:, 0], atol=0.2, rtol=1e-3)


@pytest.mark.slow
def test_higher_greeks_against_differences_of_a_fine_grid():
    option, market, model = inputs(listed_book("listed"))
    steps, paid = (0.005 * model.vol, 0.002 * market.spot, 2e-4), market.dividends

    def at(*moves):
        vol, spot, now = map(np.multiply, moves, steps)
        moved = market.replace(spot=market.spot + spot, dividends=paid.replace(times=paid.times - now))
        terms = option.replace(maturity=option.maturity - now), moved, model.replace(vol=model.vol + vol)
        return jp.price(*terms, jp.FiniteDifference(nodes=448, steps=160))

    sides = [(a, b) for a in (1, -1) for b in (1, -1)]
    true = {
        "vanna": (sum(a * b * at(a, b, 0) for a, b in sides) / (4 * steps[0] * steps[1]), 0.001),
        "volga": ((at(4, 0, 0) - 2 * at(0, 0, 0) + at(-4, 0, 0)) / (4 * steps[0]) ** 2, 0.1),
        "charm": (sum(a * b * at(0, a, b) for a, b in sides) / (4 * steps[1] * steps[2]), 1e-6),
    }
    found = jp.higher_greeks(option, market, model)
    for name, (wanted, small) in true.items():
        close = abs(getattr(found, name) - wanted) <= np.maximum(0.01 * abs(wanted), small)
        assert close.mean() >= 0.9
