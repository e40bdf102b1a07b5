"""Fitted boundaries against the reference books and the paper's own errors."""

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxprice as jp
from tests.books import DATA, assert_close, inputs, read, reference, select

FRACTIONS = np.array([0.0, 0.25, 0.5, 0.75, 1.0])


def table(number):
    book = reference("published")
    return select(book, book["table"] == f"nunes2009_{number}")


def policy(book):
    return jp.first_passage(*inputs(book), times=book["maturity"][:, None] * FRACTIONS)


def shortfall(book, prices):
    """In percent, over contracts worth 0.20 or more. No price may be above the reference, or missing."""
    true = book["reference_american"]
    assert_close(book, np.maximum(prices, true), true, 1e-4)
    return 100 * (1 - np.asarray(prices)[true >= 0.2] / true[true >= 0.2])


def test_black_scholes_puts_and_calls():
    book = select(reference("black_scholes"), slice(240))
    found = policy(book)
    errors = shortfall(book, found.price)
    assert errors.mean() < 0.008 and errors.max() < 0.06
    assert_close(book, found.european, book["reference_european"], 5e-6)
    assert np.median(found.iterations) < 12


def test_the_parameters_are_the_papers_and_give_the_price_back():
    book = select(table(1), slice(15))
    found, left = policy(book), 0.5 * (1 - FRACTIONS)
    cubic = found.parameters @ left ** np.arange(4)[:, None]
    np.testing.assert_allclose(found.boundary[cubic > 20], cubic[cubic > 20], rtol=1e-12)
    assert np.all(np.diff(found.boundary) > 0) and np.all(found.boundary < book["strike"][:, None])
    assert np.all(np.diff(found.probability) >= 0) and np.all(found.probability[:, -1] > 0)

    moves = np.array([[0.0, 0, 0, 0], [1, 0, 0, 0], [-1, 0, 0, 0], [0, 3, 0, 0], [0, -3, 0, 0]])[:, None]
    same, *others = jp.first_passage(*inputs(book), parameters=found.parameters + moves).price
    np.testing.assert_allclose(np.maximum(same, book["strike"] - 100), found.price, atol=1e-10)
    assert np.all(np.array(others) <= found.price)


def test_a_spot_in_the_exercise_region_still_gives_the_boundary():
    book = select(table(1), [2, 2, 2]) | {"spot": np.array([20.0, 70.0, 83.0])}
    found = policy(book)
    np.testing.assert_array_equal(found.price, 100 - book["spot"])
    np.testing.assert_array_equal(found.probability, 1)
    # The table's 120 strike is just outside the region, where its time value is ½ Γ distance².
    spot, time_value = 100 / 1.2, table(1)["reference_american"][4] / 1.2 - 100 / 6
    gamma = 2 * (7 - 0.03 * spot) / (0.2 * spot) ** 2
    np.testing.assert_allclose(found.boundary[:, 0], spot - np.sqrt(2 * time_value / gamma), atol=0.03)


def test_hard_cases_are_priced_or_refused():
    book = reference("hard_cases")
    book = select(book, (book["model"] == "black_scholes") & (book["dividends"] == ""))
    found, twice = policy(book), book["what"] == "two exercise boundaries"
    np.testing.assert_array_equal(found.status, np.where(twice, jp.Status.UNSUPPORTED, jp.Status.OK))
    book, prices = select(book, ~twice), found.price[~twice]
    assert_close(book, prices, book["reference_american"], 5e-4 * book["reference_american"] + 1e-6)
    shortfall(book, prices)


def test_a_very_long_life_tends_to_the_perpetual_price():
    book = select(table(1), [2] * 4) | {"maturity": np.array([30.0, 200.0, 5000.0, np.inf])}
    found = jp.first_passage(*inputs(book), times=np.zeros((4, 5)))
    gaps = found.price[-1] - found.price[:-1]
    assert gaps[0] > 0.01 and np.all(abs(gaps[1:]) < 1e-4)
    assert np.isnan(found.parameters[-1]).all()


def test_rows_do_not_affect_each_other():
    book = select(reference("black_scholes"), slice(9))
    alone = policy(select(book, [4]))
    mixed = policy(book | {"vol": np.where(np.arange(9) == 3, np.nan, book["vol"])})
    assert mixed.status[3] == jp.Status.INVALID_INPUT and np.isnan(mixed.price[3])
    np.testing.assert_allclose(mixed.parameters[4], alone.parameters[0], rtol=1e-9)
    assert mixed.iterations[4] == alone.iterations[0]


def test_no_boundary_is_fitted_where_exercise_never_pays():
    found = policy(select(table(1), [2]) | {"rate": np.zeros(1)})
    assert found.premium == 0 and found.iterations == 0 and np.isnan(found.parameters).all()
    assert not found.boundary.any() and not found.probability.any()


@pytest.mark.parametrize(
    ("name", "column"), [("exponential", "Exp."), ("exponential-constant", "ExpC."), ("cjm", "CJM")]
)
def test_families_do_as_well_as_in_table_1(name, column):
    printed = read(DATA.parents[1] / "configs" / "nunes" / "table_1.csv")[f"printed {column}"]
    prices, true = jp.price(*inputs(table(1)), jp.FirstPassage(name)), table(1)["reference_american"]
    assert shortfall(table(1), prices).mean() < 100 * np.mean(1 - (printed - 0.0005) / true)


def test_the_root_polynomial_follows_the_boundary():
    book = select(reference("black_scholes"), slice(400))
    assert shortfall(book, jp.price(*inputs(book), jp.FirstPassage(jp.RootPolynomial(4)))).mean() < 0.001


@pytest.mark.slow
def test_cev_against_tables_2_and_4():
    method, book = jp.FirstPassage(jp.Polynomial(6)), reference("cev_puts")
    vanishing = (book["beta"] < 0.15) & (book["vol"] > 0.5)  # The boundary falls to zero.
    book = select(book, vanishing | (np.arange(1250) < 60))
    errors = shortfall(book, jp.price(*inputs(book), method))
    assert errors.mean() < 0.0147 and errors.max() < 0.0902
    assert shortfall(table(2), jp.price(*inputs(table(2)), method)).mean() < 0.021


@pytest.mark.slow
@pytest.mark.parametrize(("size", "printed"), [(2, 0.1691), (3, 0.1162)])
def test_no_line_or_parabola_reaches_the_worst_errors_of_table_4(size, printed):
    """SciPy searches the family on the pricing partition. The fit finds the same best, short of the paper."""
    book, method = reference("cev_puts"), jp.FirstPassage(jp.Polynomial(size))
    book = select(book, (abs(book["spot"] - 123.002) < 1e-3) & (abs(book["beta"] - 3.476) < 1e-3))
    fitted = jp.first_passage(*inputs(book), method)

    def error(parameters):
        return shortfall(book, jp.first_passage(*inputs(book), method, parameters=parameters).price)[0]

    best = minimize(error, [90.0, -1.0, 0.1][:size], method="Nelder-Mead", options={"fatol": 1e-5})
    assert shortfall(book, fitted.price)[0] == pytest.approx(best.fun, abs=1e-3)
    assert best.fun > printed


@pytest.mark.slow
def test_jdcev_pays_the_recovery_only_before_exercise():
    for book in (table(5), select(reference("jdcev"), slice(60, 100))):
        assert shortfall(book, jp.price(*inputs(book), jp.FirstPassage())).max() < 0.1


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jp.Polynomial(0), "from 1 to 10"),
        (lambda: jp.RootPolynomial(2.5), "from 1 to 10"),
        (lambda: jp.FirstPassage("polinomial:4"), "root-polynomial:N"),
        (lambda: jp.FirstPassage("cjm:2"), "unknown boundary"),
        (lambda: jp.FirstPassage(jp.CJM), "a family such as"),
        (lambda: jp.FirstPassage(steps=33), "even"),
        (lambda: jp.FirstPassage("polynomial:8", fit_steps=12), "16 or more"),
        (lambda: jp.first_passage(*inputs(table(1)), parameters=[1.0]), "4 entries"),
        (lambda: jp.first_passage(*inputs(table(1)), jp.IntegralEquation()), "FirstPassage"),
    ],
)
def test_mistakes_are_named(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()


def test_a_name_is_its_family():
    assert jp.FirstPassage("Root_Polynomial:3") == jp.FirstPassage(boundary=jp.RootPolynomial(3))
    assert jp.FirstPassage("root-polynomial:3") != jp.FirstPassage("polynomial:3")
