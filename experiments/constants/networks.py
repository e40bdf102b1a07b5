"""The networks for the first boundary and the first implied volatility, against the engine's own results."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxprice as jp
from experiments.benchmarks.harness import table
from experiments.constants.fitting import in_blocks
from experiments.constants.training import Examples, train
from jaxprice.analytics.implied import fitted as implied
from jaxprice.analytics.implied.first_trial import Quoted, Rough
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.integral import fitted, solver
from jaxprice.methods.integral.boundary import Coordinates
from jaxprice.methods.integral.scheme import PRESETS
from jaxprice.numerics import chebyshev, network

_TIMES = chebyshev.lobatto_nodes(fitted.NODES)[:, None]


def sample(model: type, size: int, seed: int) -> tuple[jp.Option, jp.Market, jp.Model]:
    """Half are like options as they trade, and the rest from far wider ranges."""
    random = np.random.default_rng(seed)

    def mixed(*choices: Any) -> np.ndarray:
        return np.choose(random.integers(len(choices), size=size), choices)

    def even(least: float, most: float) -> np.ndarray:
        return random.uniform(least, most, size)

    def spread(least: float, most: float) -> np.ndarray:
        return np.exp(even(np.log(least), np.log(most)))

    sign, earned = mixed(-1.0, 1.0), mixed(even(0, 0.12), even(0, 0.12), even(0, 0.12), spread(1e-5, 0.3))
    near = earned * np.exp(even(-1, 1) ** 3 / 2)
    forgone = mixed(even(0, 0.12), even(0, 0.12), even(0, 0.12), mixed(0.0, even(-0.05, 0.3)), near)
    rate, dividend_yield = np.where(sign < 0, [earned, forgone], [forgone, earned])
    fields = {
        "vol": mixed(even(0.08, 0.7), even(0.08, 0.7), spread(0.03, 1.5)),
        "at_spot": 100 * np.exp(even(-0.4, 0.4)),
        "beta": mixed(even(0, 2), even(-4, 2)) if model is jp.JDCEV else mixed(even(0, 4), even(-4, 6)),
        "hazard_base": mixed(even(0, 0.06), spread(1e-4, 0.2)),
        "hazard_slope": mixed(even(0, 1.2), even(0, 1.2), spread(1e-3, 2)),
    }
    return (
        jp.Option(kind=sign, strike=100.0, maturity=mixed(even(0, 3.5), even(0, 3.5), spread(1e-3, 15))),
        jp.Market(spot=100.0, rate=rate, dividend_yield=dividend_yield),
        model(**{name: fields[name] for name in model._names if name in fields}),
    )


def solved(model: type, size: int, seed: int) -> Examples:
    """The boundaries that the first pass converges to, in the rows that it can settle."""
    scheme = dataclasses.replace(
        PRESETS["default"][0].for_model(model), nodes=fitted.NODES, steps=7, enough=1e-3, fitted=False
    )

    def solve(c: Contracts) -> tuple[Array, ...]:
        coordinates = Coordinates(c)
        found = solver.solve_fixed(coordinates, scheme, c.exercises_early)
        deviation = coordinates.deviation * _TIMES
        shape = jnp.log(jnp.sqrt(found.boundary.squares) / deviation)
        # The more that exercise earns, the more the price depends on the boundary.
        gain = (
            c.maturity * abs(c.exercise_gain(jnp.exp(coordinates.start + c.sign * deviation[-1]))) / c.strike
        )
        weight = jnp.clip(gain / 0.03, 0.01, 8) ** 0.5 * _TIMES**0.75
        sound = (found.error < 10 * scheme.tolerance) & (found.move < 1e-3) & ~coordinates.empty
        return fitted.features(coordinates), shape, weight, sound & jnp.isfinite(shape).all(axis=0)

    *columns, sound = in_blocks(jax.jit(solve), sample(model, size, seed))
    return Examples(*(x[:, sound] for x in columns))


def inverted(size: int, seed: int) -> Examples:
    """Black-Scholes prices that have a time value, with their volatilities."""
    (option, market, model), random = sample(jp.BlackScholes, size, seed), np.random.default_rng([seed, 1])
    deviations = random.normal(size=size) * model.vol * np.sqrt(option.maturity)
    away = np.choose(
        random.integers(3, size=size), [random.uniform(-0.4, 0.4, size), deviations, 2 * deviations]
    )
    option = option.replace(exercise=np.where(random.uniform(size=size) < 0.1, "european", "american"))
    market = market.replace(spot=100 * np.exp(away))
    found = jp.greeks(option, market, model)
    contracts = Contracts.of(option, market, model)

    def describe(rows: Quoted) -> tuple[Array, ...]:
        time_value = rows.prices - Rough(rows.contracts).base()
        return *implied.features(rows.contracts, time_value), time_value

    inputs, crude, time_value = in_blocks(jax.jit(describe), Quoted(contracts=contracts, prices=found.price))
    kept = (time_value > 1e-9) & (np.asarray(found.vega) > 1e-8) & (abs(away) < 3)
    outputs = np.log(np.array([model.vol[kept], time_value[kept] / found.vega[kept]]) / crude[kept])
    return Examples(
        inputs[:, kept], outputs, np.array([[1], [0.3]]) * np.minimum(time_value[kept] / 0.01, 1) ** 0.15
    )


RECIPES = {
    fitted.NETWORKS[jp.BlackScholes]: (partial(solved, jp.BlackScholes), (16,) * 3, 6_000),
    fitted.NETWORKS[jp.CEV]: (partial(solved, jp.CEV), (32,) * 4, 10_000),
    fitted.NETWORKS[jp.JDCEV]: (partial(solved, jp.JDCEV), (48,) * 4, 20_000),
    implied.NETWORK: (inverted, (24,) * 4, 10_000),
}
"""For each network: its examples, the widths of its hidden layers, and the rounds of training."""


def fit(size: int, seed: int, save: bool = False) -> None:
    """On 128 times `size` rows, in about ten minutes. The errors are on other rows."""
    lines = []
    for name, (examples, widths, rounds) in RECIPES.items():
        found, unseen = train(examples(128 * size, seed), widths, rounds, seed), examples(4 * size, seed + 1)
        for which, layers in (("In use", network.load(name)), ("Fitted", found)):
            misses = abs(unseen.weights * (network.evaluate(layers, unseen.inputs) - unseen.outputs)).max(
                axis=0
            )
            lines.append([name, which, *(f"{x:.1e}" for x in np.quantile(misses, [0.5, 0.99]))])
        if save:
            np.savez(network.FOLDER / f"{name}.npz", *found)
    table(["Network", "Weights", "Median weighted error", "99th percentile"], lines)
