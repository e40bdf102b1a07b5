"""What the fits share: running an engine's own code with other constants, and the searches."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np
from scipy import optimize

import jaxprice as jp
from experiments.benchmarks.harness import table
from jaxprice.batching import Batch
from jaxprice.methods.contracts import Contracts

_BLOCK = 64


def in_blocks(function: Callable[[Any], Any], inputs: Any) -> Any:
    """`function` of all the rows, as a stage sees them."""
    batch = Batch.of(Contracts.of(*inputs) if isinstance(inputs, tuple) else inputs)
    index = np.arange(-(-batch.size // _BLOCK) * _BLOCK).reshape(-1, _BLOCK) % batch.size
    results = [function(batch.rows(rows)) for rows in index]
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., : batch.size], *results)


def with_constants(function: Callable[[Contracts], Any], inputs: Any, *places: tuple[Any, str]) -> Callable:
    """`function` of all the rows, as a function of the constants. Each place is a module and a name in it."""

    @jax.jit
    def run(constants: Any, rows: Contracts) -> Any:
        with contextlib.ExitStack() as stack:
            for module, name in places:
                stack.enter_context(mock.patch.object(module, name, constants))
            return function(rows)

    def on_all(constants: Any) -> Any:
        return in_blocks(functools.partial(run, type(constants)(*map(np.float64, constants))), inputs)

    return on_all


def wide_book(model: str, size: int, seed: int) -> tuple[jp.Option, jp.Market, jp.Model]:
    """Rows that exercise early, from ranges well beyond those of Nunes's Table 4."""
    uniform = np.random.default_rng(seed).uniform
    spot, vol = 100 * np.exp(uniform(-0.4, 0.4, size)), np.exp(uniform(np.log(0.05), 0, size))
    option = jp.Option(
        kind=np.sign(uniform(-1, 1, size)),
        strike=100.0,
        maturity=np.exp(uniform(np.log(0.02), np.log(10), size)),
    )
    market = jp.Market(spot=spot, rate=uniform(0.001, 0.12, size), dividend_yield=uniform(0.001, 0.12, size))
    if model == "cev":
        return option, market, jp.CEV(vol=vol, at_spot=spot, beta=uniform(-1, 4, size))
    if model == "jdcev":
        hazard = {"hazard_base": uniform(0, 0.05, size), "hazard_slope": uniform(0, 1, size)}
        return option, market, jp.JDCEV(vol=vol, at_spot=spot, beta=uniform(-1, 2, size), **hazard)
    return option, market, jp.BlackScholes(vol=vol)


def least_squares(residuals: Callable[[Any], np.ndarray], in_use: Any) -> None:
    """The constants that make the residuals least, with little weight on outliers."""
    kind = type(in_use)
    found = optimize.least_squares(
        lambda x: residuals(kind(*x)), in_use, loss="soft_l1", f_scale=0.1, bounds=(0, 100)
    )
    report(in_use, kind(*found.x), lambda x: {"RMS residual": np.sqrt(np.mean(residuals(x) ** 2))})


def descend(cost: Callable[[Any], float], constants: Any, scales: tuple[float, ...]) -> Any:
    """Scale one constant at a time, up or down, for as long as that lowers the cost."""
    least = cost(constants)
    for scale in scales:
        for name in constants._fields:
            for factor in (scale, 1 / scale):
                for _ in range(3):
                    trial = constants._replace(**{name: getattr(constants, name) * factor})
                    if (found := cost(trial)) >= least:
                        break
                    constants, least = trial, found
    return constants


def fit_check(judge: Callable[[Any], tuple[np.ndarray, np.ndarray]], in_use: Any) -> None:
    """The factors that refuse the fewest rows, and pass none that is wrong.

    `judge` says which rows pass, and which are wrong. The result has no margin for rows that are rarer than
    the sample, so take a large one before changing a factor to a smaller value.
    """

    def counts(factors: Any) -> dict[str, float]:
        passed, wrong = judge(factors)
        return {
            "Rows refused": np.sum(~passed),
            "Wrong rows passed": np.sum(passed & wrong),
            "Wrong rows": wrong.sum(),
        }

    def cost(factors: Any) -> float:
        found = counts(factors)
        return found["Rows refused"] + 1e6 * found["Wrong rows passed"]

    report(in_use, descend(cost, in_use, (1.5,)), counts)


def report(in_use: Any, fitted: Any, measures: Callable[[Any], dict[str, float]]) -> None:
    before, after = (x._asdict() | measures(x) for x in (in_use, fitted))
    table(
        [type(in_use).__name__, "In use", "Fitted"],
        [[k, f"{before[k]:.4g}", f"{after[k]:.4g}"] for k in before],
    )
