"""First guesses at the exercise boundary, against the boundary that the engine finds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

import jaxprice as jp
from experiments.constants.fitting import least_squares, wide_book, with_constants
from jaxprice.methods.classical import put
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.first_passage import outline
from jaxprice.methods.integral import guess
from jaxprice.methods.integral.boundary import Coordinates


def _misses(
    boundary: Callable[[Contracts], Array], place: tuple[Any, str], models: list[str], size: int, seed: int
) -> Callable:
    """The logarithm of a guess's distance from the boundary at expiry, over the true distance."""
    parts = []
    for model in models:
        inputs = wide_book(model, size, seed)
        times = inputs[0].maturity[:, None] * np.array([0.0, 1.0])
        today, at_expiry = np.asarray(jp.exercise_boundary(*inputs, times, jp.IntegralEquation())).T
        with np.errstate(all="ignore"):
            truth = np.log(today / at_expiry)
        parts.append((with_constants(boundary, inputs, place), at_expiry, truth, abs(truth) < 3))

    def misses(constants: Any) -> np.ndarray:
        ratios = [np.log(run(constants) / start)[known] / truth[known] for run, start, truth, known in parts]
        return np.log(np.clip(np.concatenate(ratios), 0.1, 10))

    return misses


def first_guess(size: int, seed: int) -> None:
    def boundary(c: Contracts) -> Array:
        coordinates = Coordinates(c)
        return np.e ** coordinates.level(guess.first_guess(coordinates, c.maturity))

    models = ["black_scholes", "cev", "jdcev"]
    least_squares(_misses(boundary, (guess, "SHAPE"), models, size, seed), guess.SHAPE)


def rough_boundaries(size: int, seed: int) -> None:
    boundaries: dict[tuple[Any, str], Callable[[Contracts], Array]] = {
        (put, "GUESS"): lambda c: c.strike * np.e ** (-c.sign * put.Put.of(c).guess),
        (outline, "SPEED"): lambda c: outline.Outline.of(c).level(c.maturity),
    }
    for place, boundary in boundaries.items():
        least_squares(_misses(boundary, place, ["black_scholes"], size, seed), getattr(*place))
