"""The networks save steps where they were fitted, and cannot spoil a price anywhere."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxprice as jp
from experiments.benchmarks.harness import draw, inputs
from experiments.constants import networks, training
from experiments.constants.fitting import in_blocks
from jaxprice.analytics.implied.vol import Searching
from jaxprice.methods.integral import fitted, solver
from jaxprice.methods.integral.boundary import Coordinates
from jaxprice.methods.integral.scheme import PRESETS
from jaxprice.numerics import network


def book(model, size):
    uniform = np.random.default_rng(31).uniform
    more = {"beta": uniform(0, 2, size), "hazard_base": uniform(0, 0.05, size)}
    return inputs(draw(size, 30) | more | {"hazard_slope": uniform(0, 1, size)}, model)


@pytest.mark.parametrize(
    "model", [jp.BlackScholes, *(pytest.param(x, marks=pytest.mark.slow) for x in (jp.CEV, jp.JDCEV))]
)
def test_one_step_settles_nearly_every_row_that_three_do(model):
    usual = PRESETS["default"][0].for_model(model)

    @jax.jit
    def settled(c, steps):
        scheme = dataclasses.replace(usual, steps=steps, one_step=False)
        return solver.solve_fixed(Coordinates(c), scheme, c.exercises_early).error < usual.tolerance

    one, three = (in_blocks(lambda c, n=n: settled(c, n), book(model, 2048)).sum() for n in (1, 3))
    assert three > 1700
    assert one > 0.98 * three


def test_a_wrong_network_costs_time_but_no_accuracy(monkeypatch):
    values, method, depth = book(jp.BlackScholes, 512), jp.IntegralEquation(), fitted.fitted_depth
    monkeypatch.setattr(solver, "fitted_depth", lambda c, n: depth(c, n) * spoilt(c))

    def spoilt(coordinates):
        """From a third to three times as deep, and often nearly right, by a digit of the volatility."""
        return 3 ** (2 * (coordinates.contracts.model.vol * 1e4 % 1) - 1) ** 3

    prices, passed = in_blocks(jax.jit(lambda c: method.price(c, method.prepare(c))), values)
    monkeypatch.undo()
    assert 0.1 < passed.mean() < 0.95
    assert abs(prices - jp.price(*values))[passed].max() < 1e-4


def test_two_trials_settle_most_quotes(monkeypatch):
    values, priced, price = book(jp.BlackScholes, 2000), [], Searching.price
    monkeypatch.setattr(Searching, "price", lambda *given: priced.append(len(given[2])) or price(*given))
    quotes = jp.price(*values)
    found = jp.implied_vol(*values, quotes)
    assert sum(priced) < 2.2 * 2000
    ok = found.status == jp.Status.OK
    again = jp.price(*values[:2], jp.BlackScholes(vol=np.where(ok, found.vol, 0.0)))
    np.testing.assert_allclose(again, quotes, rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", networks.RECIPES)
def test_the_networks_in_use_fit_fresh_examples_of_their_recipes(name):
    (examples, widths, _), layers = networks.RECIPES[name], network.load(name)
    fresh = examples(2048, 5)
    misses = abs(fresh.weights * (network.evaluate(layers, fresh.inputs) - fresh.outputs)).max(axis=0)
    assert tuple(map(len, layers[:-1])) == widths
    assert np.median(misses) < 2e-3  # A constant would miss by 0.2.


def test_training_recovers_a_smooth_function():
    x = np.random.default_rng(0).uniform(2, 4, (2, 4000))
    y = np.sin(x[:1]) * x[1:]
    layers = training.train(training.Examples(x, y, np.ones_like(y)), (8, 8), 150, 0)
    assert abs(network.evaluate(layers, x) - y).mean() < 3e-3
