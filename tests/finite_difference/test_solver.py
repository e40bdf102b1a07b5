"""Accuracy, convergence and limits of the solver on contracts with no schedule."""

import jax
import numpy as np
import pytest
from scipy.linalg import solve_banded

import jaxprice as jp
from jaxprice.methods.finite_difference import Finer, Finest
from jaxprice.numerics import scans
from jaxprice.numerics.linear import banded_inverse
from jaxprice.numerics.tridiagonal import eliminate, floored_recurrence, recurrence
from tests.books import assert_close, inputs, public, reference, select, stated
from tests.finite_difference.support import GRID, black_scholes, scheduled


def plain(book):
    return scheduled(
        *(book[x] for x in ("kind", "spot", "strike", "maturity", "rate", "dividend_yield", "vol"))
    )


@pytest.mark.parametrize("down", [True, False])
def test_sweeps_solve_a_tridiagonal_system_and_its_derivative(down):
    lower, upper, right = np.random.default_rng(0).uniform(0.1, 1, (3, 9, 1))

    def solve(lower, upper, right):
        visited, coming = (upper, lower) if down else (lower, upper)
        _, alpha, beta = eliminate(down, 8, 1 + lower + upper, visited, coming, right)
        return floored_recurrence(not down, 8, 0 * right, alpha, beta)

    def banded(lower, upper, right):
        bands = np.hstack([-np.roll(upper, 1), 1 + lower + upper, -np.roll(lower, -1)]).T
        return solve_banded((1, 1), bands, right)

    point, way = (lower, upper, right), (upper, right, lower)
    value, slope = jax.jit(lambda: jax.jvp(solve, point, way))()
    ahead, behind = (banded(*(x + h * v for x, v in zip(point, way, strict=True))) for h in (1e-6, -1e-6))
    np.testing.assert_allclose(value, banded(*point), rtol=1e-13)
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-6, atol=1e-8)


@pytest.mark.parametrize("down", [True, False])
@pytest.mark.parametrize("last", [448, 112, 3])
@pytest.mark.parametrize("stiffness", [0.1, 1e5])
def test_the_scans_for_a_gpu_equal_the_loops(down, last, stiffness):
    random = np.random.default_rng(0)
    lower, upper = stiffness * random.uniform(0.1, 1, (2, 449, 4))
    floor, offset = random.normal(size=(2, 449, 4))
    floor[:, 0] = -1e100
    system, last = (1 + lower + upper, lower, upper, offset), jax.numpy.asarray(last)
    found = jax.jit(scans.scan_elimination, static_argnums=0)(down, last, *system)
    np.testing.assert_allclose(found, eliminate(down, last, *system), rtol=1e-9, atol=1e-12)
    factor = np.minimum(found[2], 1)
    for scan, loop, arrays in (
        (scans.scan_affine, recurrence, (offset, -factor)),
        (scans.scan_floored, floored_recurrence, (floor, offset, factor)),
        (scans.scan_floored, floored_recurrence, (floor, offset, factor * np.sign(offset))),
    ):
        (found,) = jax.jit(scan, static_argnums=0)(down, last, *arrays)
        np.testing.assert_allclose(found, loop(down, last, *arrays), atol=1e-12)


@pytest.mark.parametrize("reach", [1, 3])
def test_a_banded_inverse_and_its_derivative(reach):
    matrix, way = np.triu(np.tril(np.random.default_rng(0).normal(size=(2, 16, 16)), reach), -reach)
    matrix += 9 * np.eye(16)
    found, slope = jax.jvp(lambda x: banded_inverse(x, reach), (matrix,), (way,))
    np.testing.assert_allclose(found @ matrix, np.eye(16), atol=1e-14)
    np.testing.assert_allclose(slope @ matrix, -found @ way, atol=1e-14)


def test_black_scholes_reference():
    book, (rmse, worst) = reference("black_scholes"), stated("finite-differences.md", "`black_scholes.csv`")
    assert_close(book, jp.price(*plain(book), GRID), book["reference_american"], worst, rmse)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cev_puts", "cev_calls"])
def test_a_whole_cev_book_on_a_fine_grid(name):
    book, (rmse, worst) = reference(name), stated("finite-differences.md", f"`{name}.csv`")
    assert_close(book, jp.price(*inputs(book), Finer()), book["reference_american"], worst, rmse)


@pytest.mark.parametrize("name", ["cev_puts", "cev_calls"])
def test_cev_reference_on_a_fine_grid(name):
    book = reference(name)
    # The rows that strain a mesh most: a wide spread, with beta far from 2 on either side.
    strain = book["vol"] ** 2 * book["maturity"] * (book["beta"] - 2)
    book = select(book, np.argsort(strain)[np.r_[:16, -16:0]])
    assert_close(book, jp.price(*inputs(book), Finer()), book["reference_american"], 5e-5)
    assert_close(book, jp.price(*inputs(book, "european"), Finer()), book["reference_european"], 5e-5)


def test_cev_hard_cases():
    book = reference("hard_cases")
    book = select(book, book["model"] == "cev")
    assert_close(book, jp.price(*inputs(book), Finer()), book["reference_american"], 5e-5)


@pytest.mark.slow
def test_absorbing_barrier_and_the_derivative_in_it():
    book = reference("absorbing")
    book = select(book, book["model"] == "absorbing_lognormal")
    option, market, model = inputs(book)

    def price(barrier):
        return jax.jvp(
            lambda b: jp.price(option, market, model.replace(barrier=b), GRID), (barrier,), (barrier,)
        )

    value, slope = price(book["barrier"])
    assert_close(book, value, book["reference_american"], 1e-3, rmse=2e-4)
    bumped = (price(1.01 * book["barrier"])[0] - price(0.99 * book["barrier"])[0]) / 0.02
    assert np.abs(slope).max() > 1
    assert_close(book, slope, bumped, 0.03)


@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        ("damped", 2),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [("crank-nicolson", 2), ("implicit", 1)]),
    ],
)
def test_order_of_convergence(scheme, order):
    book = select(reference("black_scholes"), slice(32))
    settings = {"scheme": scheme, "extrapolate": False, "tolerance": np.inf}
    grids = (jp.FiniteDifference(nodes=2 * steps, steps=steps, **settings) for steps in (52, 104, 208))
    prices = np.array([jp.price(*inputs(book), grid) for grid in grids])
    errors = np.sqrt(np.mean((prices - book["reference_american"]) ** 2, axis=1))
    assert -np.polyfit([0, 1, 2], np.log2(errors), 1)[0] == pytest.approx(order, abs=0.2)


def test_exact_limits():
    book = public("ql_edge_cases")
    book = select(book, np.char.startswith(book["what"], "exact_limit"))
    tolerance = 1e-6 * np.maximum(book["spot"], book["strike"])
    assert_close(book, jp.price(*plain(book), GRID), book["expected"], tolerance + 1e-300)


def test_small_volatility_with_a_strong_drift():
    sign, vol = np.array([[1], [-1]]), np.array([1e-5, 1e-3, 0.01, 0.05])
    strike = 100 * np.exp(0.4 + vol)
    price = jp.price(*scheduled(sign, 100, strike, 2, 0.2, 0, vol, exercise="european"), GRID)
    np.testing.assert_allclose(price, black_scholes(sign, 100, strike, 2, 0.2, 0, vol), rtol=1e-3)


@pytest.mark.parametrize(
    ("rate", "vol", "maturity"), [(0.05, 0.2, 300.0), (0.1, 0.02, 5.0), (0.05, 0.001, 0.5)]
)
def test_a_long_life_or_a_thin_layer_gives_the_perpetual_put(rate, vol, maturity):
    gamma = 2 * rate / vol**2
    boundary = 100 * gamma / (1 + gamma)
    option, market = jp.Option(kind="put", strike=100, maturity=maturity), jp.Market(spot=100, rate=rate)
    price = jp.price(option, market, jp.BlackScholes(vol=vol), Finer())
    assert price == pytest.approx((100 - boundary) * (100 / boundary) ** -gamma, rel=1e-4, abs=1e-4)


def test_a_row_that_the_grid_cannot_resolve_fails_alone():
    shared = {"kind": "call", "rate": 0.036, "dividend_yield": 0.02, "cash": [[(0.5, 99)]]}
    hard = scheduled(maturity=[1.0, 50.0, 1.0], vol=[0.3, 3.0, np.nan], **shared)
    with pytest.warns(RuntimeWarning, match="2 of 3 rows.*row 1: the solver did not reach its accuracy"):
        price = jp.price(*hard, GRID)
    assert price[0] == jp.price(*scheduled(**shared), GRID)[0]


@pytest.mark.parametrize("setting", [{"scheme": "explicit"}, {"nodes": 3}, {"steps": 10.5}, {"tolerance": 0}])
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        jp.FiniteDifference(**setting)


def test_only_a_grid_left_to_the_method_is_refined():
    assert jp.FiniteDifference().retries() == (Finer(), Finest())
    assert jp.FiniteDifference(steps=50).retries() == Finest().retries() == ()
