"""Prices and exercise boundaries."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching import Batch
from jaxprice.market import Market
from jaxprice.methods.auto import plan
from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Model
from jaxprice.option import Option
from jaxprice.record import Numeric, Record, Result, numeric
from jaxprice.stages import MethodStage, as_result, as_status, warn_of_failures


class Valuation(Result):
    """`premium` is `price` less `european`. `critical_spot` is today's exercise boundary."""

    price: Array
    european: Array
    premium: Array
    critical_spot: Array
    status: Array


@dataclass(frozen=True)
class _Value(MethodStage):
    price_only: bool = False

    def compute(self, rows: Contracts) -> tuple[list[Array], Array]:
        prepared = self.method.prepare(lax.stop_gradient(rows))
        if self.price_only:
            value, converged = self.method.price(rows, prepared)
            return [value, 0 * value, 0 * value], converged
        solution = self.method.solve(rows, prepared)
        return [solution.price, solution.european, solution.critical_spot], solution.converged


@functools.lru_cache(maxsize=64)
def price_stages(methods: tuple[Method, ...]) -> tuple[_Value, ...]:
    """Stages of width 4 whose second output is the price."""
    return tuple(_Value(method, method.costly_european) for method in methods)


def price(option: Option, market: Market, model: Model, method: Method | None = None) -> Array:
    """The price of each contract. A failed row is NaN: `valuation` gives its status, `explain` its cause."""
    contracts = Contracts.of(option, market, model)
    batch, methods = Batch.of(contracts), plan(contracts, method, price_only=True)
    out = batch.run(price_stages(methods), 4)
    warn_of_failures(batch, methods, out[0])
    return as_result(out[1])


def valuation(option: Option, market: Market, model: Model, method: Method | None = None) -> Valuation:
    """The price of each contract, with its parts and its status."""
    contracts = Contracts.of(option, market, model)
    status, value, european, critical = Batch.of(contracts).run(
        tuple(map(_Value, plan(contracts, method))), 4
    )
    return Valuation(
        price=as_result(value),
        european=as_result(european),
        premium=as_result(value - european),
        critical_spot=as_result(critical),
        status=as_status(status),
    )


class _Dated(Record):
    contracts: Contracts
    times: Any

    own_axes: ClassVar[dict[str, int]] = {"times": 1}


@dataclass(frozen=True)
class _Boundary(MethodStage):
    def contracts(self, rows: _Dated) -> Contracts:
        return rows.contracts

    def compute(self, rows: _Dated) -> tuple[list[Array], Array]:
        c = rows.contracts
        times = jnp.clip(jnp.nan_to_num(rows.times), 0.0, c.maturity)
        lower, upper, converged = self.method.boundary(c, self.method.prepare(lax.stop_gradient(c)), times)
        return [c.sign, c.maturity, lower, upper], converged


class ExerciseRegion(Result):
    """Exercise is optimal when `lower` ≤ spot ≤ `upper`. `boundary` is the end nearer the strike."""

    boundary: Array
    lower: Array
    upper: Array
    status: Array


def exercise_region(
    option: Option, market: Market, model: Model, times: Numeric, method: Method | None = None
) -> ExerciseRegion:
    """Both ends of the exercise region at `times` from now, with each row's status.

    The times are on the last axis of `times` and of the results; its other axes broadcast with the
    contracts. A time before now or after maturity gives NaN.
    """
    times = numeric("times", times)
    listed = times if np.ndim(times) else times * np.ones(1, getattr(times, "dtype", float))
    contracts = Contracts.of(option, market, model)
    count = listed.shape[-1]
    stages = tuple(map(_Boundary, plan(contracts, method)))
    out = Batch.of(_Dated(contracts=contracts, times=listed)).run(stages, 3 + 2 * count)
    xp: Any = np if isinstance(out, np.ndarray) else jnp
    status, sign, maturity = out[0], out[1][..., None], out[2][..., None]
    alive = (listed >= 0) & (listed <= maturity * (1 + 4 * np.finfo(out.dtype).eps))
    lower, upper = (
        xp.where(alive, xp.moveaxis(x, 0, -1), np.nan) for x in (out[3 : 3 + count], out[3 + count :])
    )
    ends = [xp.where(sign > 0, lower, upper), lower, upper]
    boundary, lower, upper = (as_result(x if np.ndim(times) else x[..., 0]) for x in ends)
    return ExerciseRegion(boundary=boundary, lower=lower, upper=upper, status=as_status(status))


def exercise_boundary(
    option: Option,
    market: Market,
    model: Model,
    times: Numeric,
    method: Method | None = None,
    *,
    both: bool = False,
) -> Any:
    """The critical spot at `times` from now: a put is exercised below it, and a call above it.

    It is 0 for a put, and inf for a call, where exercise never pays. Negative rates can give a second
    boundary, further from the strike: `both=True` returns an `ExerciseRegion`, which has the two.
    """
    region = exercise_region(option, market, model, times, method)
    return region if both else region.boundary
