"""The convergent methods: Nunes's Table 1, and each one's order."""

import itertools

import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.methods.classical.put import Put
from tests.books import assert_close, inputs, reference, select
from tests.classical.support import SAMPLE, TABLE_1, book, rmse, value

HSY10 = [0.219, 1.386, 4.782, 11.098, 20.002, 2.689, 5.722, 10.238, 16.181, 23.359]
HSY10 += [1.037, 3.123, 7.035, 12.953, 20.718, 1.664, 4.495, 9.251, 15.798, 23.706]
EXP3 = [0.220, 1.387, 4.784, 11.099, 20.000, 2.690, 5.724, 10.240, 16.183, 23.362]
EXP3 += [1.038, 3.125, 7.037, 12.957, 20.719, 1.664, 4.495, 9.251, 15.798, 23.706]


@pytest.mark.parametrize(
    ("method", "column"), [(jp.RecursiveIntegration(), HSY10), (jp.MultipieceExponential(), EXP3)]
)
def test_table_1(method, column):
    price = value(TABLE_1, method).price
    assert_close(TABLE_1, price, column, 1e-3)
    assert_close(TABLE_1, price, TABLE_1["printed_american"], 3e-3)


def test_the_tree_of_15000_steps_gives_the_exact_column():
    assert_close(TABLE_1, jp.price(*inputs(TABLE_1), jp.Binomial(15_000)), TABLE_1["printed_american"], 1e-3)


def test_the_trees_memory_is_linear_in_its_steps():
    def largest(jaxpr):
        own = (getattr(v.aval, "size", 0) for equation in jaxpr.eqns for v in equation.outvars)
        return max([0, *own, *map(largest, inner(jaxpr))])

    def inner(jaxpr):
        settings = itertools.chain.from_iterable(equation.params.values() for equation in jaxpr.eqns)
        return [getattr(p, "jaxpr", p) for p in settings if hasattr(getattr(p, "jaxpr", p), "eqns")]

    put = Put(*np.array([[0.05], [0.0], [0.2], [1.0], [0.05]]))
    assert 15_000 <= largest(jax.make_jaxpr(jp.Binomial(15_000).value)(put, np.zeros(1)).jaxpr) <= 2 * 15_000


@pytest.mark.parametrize(
    ("coarse", "fine", "refinement", "order"),
    [
        (jp.Binomial(150), jp.Binomial(15_000), 100, 1.0),
        (jp.Parkinson(25), jp.Parkinson(), 20, 1.0),
        (jp.RecursiveIntegration(20, False), jp.RecursiveIntegration(80, False), 4, 1.5),
        (jp.MultipieceExponential(1, False), jp.MultipieceExponential(8, False), 8, 1.5),
    ],
    ids=["Binomial", "Parkinson", "RecursiveIntegration", "MultipieceExponential"],
)
@pytest.mark.slow
def test_order(coarse, fine, refinement, order):
    rows = select(SAMPLE, slice(0, 32))
    assert np.log(rmse(rows, coarse) / rmse(rows, fine)) / np.log(refinement) == pytest.approx(
        order, abs=0.25
    )


@pytest.mark.slow
def test_the_trees_greeks_converge():
    rows = select(SAMPLE, slice(0, 32))
    found, truth = jp.greeks(*inputs(rows), jp.Binomial()), jp.greeks(*inputs(rows))
    for name, tolerance in {"delta": 5e-4, "gamma": 5e-5, "vega": 0.05, "rho": 0.2, "theta": 0.01}.items():
        assert np.quantile(abs(getattr(found, name) - getattr(truth, name)), 0.9) < tolerance, name


@pytest.mark.slow
def test_the_trees_critical_prices_are_within_a_node_at_every_time():
    """Salopek's Theorem 13."""
    rows = book(("put", 150.0, 100.0, 1.0, 0.07, 0.0, 0.3), ("call", 100.0, 100.0, 1.0, 0.07, 0.03, 0.2))
    times = np.linspace(0, 1, 41)
    truth = jp.exercise_boundary(*inputs(rows), times)
    error = np.max(abs(jp.exercise_boundary(*inputs(rows), times, jp.Binomial(640)) / truth - 1))
    assert error < 0.3 / np.sqrt(640)


@pytest.mark.slow
def test_the_recursion_serves_other_models():
    rows = select(reference("jdcev"), slice(0, 16))
    assert set(rows["kind"]) == {"put", "call"}
    assert_close(
        rows, value(rows, jp.RecursiveIntegration()).price, rows["reference_american"], 0.05, rmse=0.01
    )
