"""Sensitivities by automatic differentiation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching import Batch, row_jacobian
from jaxprice.market import Market
from jaxprice.methods.auto import plan
from jaxprice.methods.base import Method, Solution, SweepingMethod, never_exercised
from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Model
from jaxprice.numerics.sums import row_gradient
from jaxprice.option import Option
from jaxprice.record import Result, own_axes
from jaxprice.schedules import Curve
from jaxprice.stages import MethodStage, as_result, as_status
from jaxprice.underlyings import Underlying


class Greeks(Result):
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


_HELD = ("sign", "strike", "exercise", "exercise_times", "times")


def _active(contracts: Contracts, *held: str) -> tuple[int, ...]:
    return tuple(i for i, (name, _) in enumerate(own_axes(contracts)) if name not in _HELD + held)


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
        method, active = self.method, _active(rows)
        prepared = method.prepare(lax.stop_gradient(rows))
        if isinstance(method, SweepingMethod):
            solution, gamma, slopes = _by_adjoint(method, rows, prepared, active)
        elif method.solves_equation:
            solution, slopes = _gradient(lambda c: method.solve(c, prepared), rows, active)
        else:
            solution, delta, gamma = _in_spot(lambda c: method.solve(c, prepared), rows)
            others = _active(rows, "spot")
            if method.reverse_mode:
                _, slopes = _gradient(lambda c: method.price(c, prepared), rows, others)
            else:
                _, slopes = row_jacobian(lambda c: method.price(c, prepared)[0], rows, others)
            slopes = [slopes[others.index(i)] if i in others else delta for i in active]
        by_input = _with_leaves(rows, active, slopes)
        theta, converged = by_input.now - by_input.maturity, solution.converged
        if method.solves_equation:
            gamma, reliable = _gamma_from_equation(rows, solution, by_input.spot, theta)
            converged &= reliable
        vega = _parallel(rows.model.vega(by_input.model, rows.spot, rows.least_carry), 0)
        return [solution.price, solution.european, gamma, theta, vega, *slopes], converged


def _gradient(solve: Callable, rows: Contracts, active: tuple[int, ...]) -> tuple[Any, list[Array]]:
    """A result that starts with the price, and the price's derivative in each active leaf, in one pass."""

    def price(values: list[Array]) -> tuple[Array, Any]:
        result = solve(_with_leaves(rows, active, values))
        return result[0], result

    leaves = jax.tree.leaves(rows)
    slopes, result = row_gradient(price, [leaves[i] for i in active])
    return result, slopes


def _by_adjoint(
    method: SweepingMethod, rows: Contracts, prepared: Any, active: tuple[int, ...]
) -> tuple[Solution, Array, list[Array]]:
    """The solution but for its critical spot, gamma and the slopes, from a sweep and a pass back."""

    def price(c: Contracts) -> tuple[Array, Any]:
        swept = method.sweep(c, prepared, reverse=True)
        return method.read(c, swept)[0], swept

    (_, swept), slopes = _gradient(price, rows, active)

    def solve(c: Contracts) -> Solution:
        value, converged = method.read(c, swept)
        return Solution(value, value, never_exercised(c), converged)

    solution, _, gamma = _in_spot(solve, rows)
    european, sound = method.european_beside(solution.price, rows, prepared)
    return solution._replace(european=european, converged=solution.converged & sound), gamma, slopes


def _in_spot(solve: Callable[[Contracts], Solution], rows: Contracts) -> tuple[Solution, Array, Array]:
    """The solution, delta and gamma. Only the spot moves, so a boundary is not differentiated."""
    one = jnp.ones_like(rows.spot)

    def price(spot: Array) -> tuple[Array, Solution]:
        solution = solve(rows.replace(spot=spot))
        return solution.price, solution

    def slope(spot: Array) -> Any:
        return jax.jvp(price, (spot,), (one,), has_aux=True)[1:]

    delta, gamma, solution = jax.jvp(slope, (rows.spot,), (one,), has_aux=True)
    return solution, delta, gamma


def _gamma_from_equation(c: Contracts, solution: Solution, delta: Array, theta: Array) -> tuple[Array, Array]:
    """Gamma from the pricing equation (Nunes, 23), which spares a second-order pass; and where it holds.

    It does not where the variance is too small to carry the other terms' errors.
    """
    carry, hazard = c.rate - c.dividend_yield, c.model.hazard(c.now, c.spot)
    recovery = (c.sign < 0) * c.strike * jnp.where(c.exercises_early, 1.0, jnp.exp(-c.rate * c.maturity))
    terms = jnp.stack(
        [(c.rate + hazard) * solution.price, -hazard * recovery, -(carry + hazard) * c.spot * delta, -theta]
    )
    variance = c.model.variance(c.now, c.spot, carry)
    exercised = c.sign * (c.spot - solution.critical_spot) >= 0
    reliable = exercised | (abs(terms).sum(axis=0) * c.strike < 1e3 * variance)
    return jnp.where(exercised, 0.0, 2 * terms.sum(axis=0) / variance), reliable


def greeks(option: Option, market: Market, model: Model, method: Method | None = None) -> Greeks:
    """The price of each contract and its sensitivities."""
    contracts = Contracts.of(option, market, model)
    batch, active = Batch.of(contracts), _active(contracts)
    shapes = [batch.layout.shapes[i] for i in active]
    ends = 6 + np.cumsum([0, *map(math.prod, shapes)])
    out = batch.run(tuple(map(_Sensitivities, plan(contracts, method))), int(ends[-1]))
    last = (*range(1, out.ndim), 0)
    slopes = [
        out[start:stop].transpose(last).reshape(batch.shape + shape)
        for start, stop, shape in zip(ends, ends[1:], shapes, strict=False)
    ]
    by_input = _with_leaves(contracts, active, map(as_result, slopes))
    price, european, gamma, theta, vega = map(as_result, out[1:6])
    delta = by_input.spot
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
