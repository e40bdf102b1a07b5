"""The default engine's check, on its first pass, against its most accurate preset."""

import warnings
from typing import Any

import numpy as np
from jax import Array

import jaxprice as jp
from experiments.constants.fitting import fit_check, wide_book, with_constants
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.integral import errors

_WRONG = 2e-4
"""For a strike of 100."""


def factors(size: int, seed: int) -> None:
    method = jp.IntegralEquation()

    def first_pass(c: Contracts) -> tuple[Array, Array]:
        return method.price(c, method.prepare(c))

    books = [wide_book(model, size, seed) for model in ("black_scholes", "cev")]
    runs = [with_constants(first_pass, inputs, (errors, "FACTORS")) for inputs in books]
    with warnings.catch_warnings(action="ignore"):  # A row with no true price is never counted as wrong.
        truth = np.concatenate([jp.price(*inputs, jp.IntegralEquation("high")) for inputs in books])

    def judge(constants: Any) -> tuple[np.ndarray, np.ndarray]:
        prices, passed = map(np.concatenate, zip(*(run(constants) for run in runs), strict=True))
        return passed, abs(prices - truth) > _WRONG

    fit_check(judge, errors.FACTORS)
