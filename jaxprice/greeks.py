"""Sensitivities by automatic differentiation."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching import Batch, row_jacobian
from jaxprice.market import Market
from jaxprice.methods.auto import plan
from jaxprice.methods.base import Method, Solution
from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Model
from jaxprice.option import Option
from jaxprice.record import Record, own_axes
from jaxprice.schedules import Curve
from jaxprice.stages import MethodStage, as_result, as_status
from jaxprice.underlyings import Underlying


class Greeks(Record):
    """Plain partial derivatives of the price, each holding every other input still.

    `theta` is per year of passing time; `vega`, `rho` and `dividend_rho` are per 1.00, and for a curve are
    those of a parallel shift. `model` and `market` have the shape of the inputs of those names, with the
    sensitivity in place of each parameter, pillar and cash amount.
    """

    price: Array
    european: Array
    delta: Array
    gamma: Array
    theta: Array
    vega: Array
    rho: Array
    dividend_rho: Array
    model: Any
    market: Market
    status: Array

    def __post_init__(self) -> None:
        """Results need no conversion."""


_HELD = ("sign", "strike", "exercise", "exercise_times", "times", "spot")
"""Leaves left out of the first-order pass. The spot has a pass of its own, to second order."""


def _active(contracts: Contracts) -> tuple[int, ...]:
    return tuple(i for i, (name, _) in enumerate(own_axes(contracts)) if name not in _HELD)


def _with_leaves(contracts: Contracts, active: tuple[int, ...], values: Any) -> Contracts:
    leaves, tree = jax.tree.flatten(contracts)
    for i, value in zip(active, values, strict=True):
        leaves[i] = value
    return jax.tree.unflatten(tree, leaves)


def _parallel(sensitivity: Any, axis: int) -> Any:
    return sensitivity.values.sum(axis=axis) if isinstance(sensitivity, Curve) else sensitivity


@dataclass(frozen=True)
class _Sensitivities(MethodStage):
    def compute(self, rows: Contracts) -> tuple[list[Array], Array]:
        prepared, active = self.method.prepare(lax.stop_gradient(rows)), _active(rows)
        one = jnp.ones_like(rows.spot)

        def price(contracts: Contracts) -> Array:
            return self.method.price(contracts, prepared)[0]

        def at_spot(spot: Array) -> tuple[Array, Solution]:
            solution = self.method.solve(rows.replace(spot=spot), prepared)
            return solution.price, solution

        def slope(spot: Array) -> tuple[Array, Solution]:
            return jax.jvp(at_spot, (spot,), (one,), has_aux=True)[1:]  # type: ignore[return-value]

        delta, gamma, solution = jax.jvp(slope, (rows.spot,), (one,), has_aux=True)
        if self.method.reverse_mode:
            leaves = jax.tree.leaves(rows)
            total = jax.grad(lambda values: price(_with_leaves(rows, active, values)).sum())
            slopes = total([leaves[i] for i in active])
        else:
            _, slopes = row_jacobian(price, rows, active)
        by_input = _with_leaves(rows, active, slopes)
        theta = by_input.now - by_input.maturity
        vega = _parallel(rows.model.vega(by_input.model, rows.spot, rows.least_carry), 0)
        return [solution.price, solution.european, delta, gamma, theta, vega, *slopes], solution.converged


def greeks(option: Option, market: Market, model: Model, method: Method | None = None) -> Greeks:
    """The price of each contract and its sensitivities."""
    contracts = Contracts.of(option, market, model)
    batch, active = Batch.of(contracts), _active(contracts)
    shapes = [batch.layout.shapes[i] for i in active]
    ends = 7 + np.cumsum([0, *map(math.prod, shapes)])
    out = batch.run(tuple(map(_Sensitivities, plan(contracts, method))), int(ends[-1]))
    last = (*range(1, out.ndim), 0)
    slopes = [
        out[start:stop].transpose(last).reshape(batch.shape + shape)
        for start, stop, shape in zip(ends, ends[1:], shapes, strict=False)
    ]
    by_input = _with_leaves(contracts, active, map(as_result, slopes))
    price, european, delta, gamma, theta, vega = map(as_result, out[1:7])
    by_market: Any = Market.unchecked(
        spot=delta, rate=by_input.rate, dividend_yield=by_input.dividend_yield, dividends=by_input.dividends
    )
    by_yield = by_input.dividend_yield
    if isinstance(market, Underlying):
        by_market, by_yield = market.sensitivities(by_market)
    return Greeks(
        price=price,
        european=european,
        delta=delta,
        gamma=gamma,
        theta=theta,
        vega=vega,
        rho=_parallel(by_market.rate, -1),
        dividend_rho=_parallel(by_yield, -1),
        model=by_input.model,
        market=by_market,
        status=as_status(out[0]),
    )
