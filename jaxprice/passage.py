"""The exercise policy behind a first-passage price: its parameters, its boundary and when it is used."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching import Batch
from jaxprice.market import Market
from jaxprice.methods.auto import plan
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.first_passage import FirstPassage
from jaxprice.methods.first_passage.fit import Fit
from jaxprice.models.base import Model
from jaxprice.option import Option
from jaxprice.record import Numeric, Record, Result, numeric
from jaxprice.stages import MethodStage, as_result, as_status


class ExercisePolicy(Result):
    """A first-passage price with the boundary that gives it.

    `parameters` holds the paper's θ on its last axis, and `iterations` counts the fit's evaluations.
    `boundary` and `probability`, that of exercise by each date, have the times on their last axis.
    """

    price: Array
    european: Array
    premium: Array
    parameters: Array
    iterations: Array
    boundary: Array
    probability: Array
    status: Array


class _Inputs(Record):
    contracts: Contracts
    times: Any
    parameters: Any

    own_axes: ClassVar[dict[str, int]] = {"times": 1, "parameters": 1}


@dataclass(frozen=True)
class _Policy(MethodStage):
    size: int

    def contracts(self, rows: _Inputs) -> Contracts:
        return rows.contracts

    def compute(self, rows: _Inputs) -> tuple[list[Array], Array]:
        c, method, zero = rows.contracts, self.method, jnp.zeros_like(rows.contracts.spot)
        times = jnp.zeros((0, len(zero))) if rows.times is None else rows.times
        times = jnp.clip(jnp.nan_to_num(times), 0.0, c.maturity)
        if not isinstance(method, FirstPassage):  # A limit, such as a perpetual option, has no policy.
            solution = method.solve(c, method.prepare(lax.stop_gradient(c)))
            blank = jnp.zeros((4 + self.size + 2 * len(times), len(zero)))
            return [solution.price, solution.european, blank], solution.converged

        fit = method.prepare(lax.stop_gradient(c)) if rows.parameters is None else Fit.given(rows.parameters)
        solution, used, theta = (
            method.solve(c, fit),
            method.follows_boundary(c, fit),
            method.parameters(c, fit),
        )
        lower, upper, _ = method.boundary(c, fit, times)
        probability = method.distribution(c, theta, times) if len(times) else times
        outputs = [solution.price, solution.european, fit.iterations, zero + 1, used, c.maturity]
        details = [
            jnp.where(used, theta, 0.0),
            jnp.where(c.sign > 0, lower, upper),
            jnp.where(used, probability, 0.0),
        ]
        return [*outputs, *(detail for detail in details if len(detail))], solution.converged


def first_passage(
    option: Option,
    market: Market,
    model: Model,
    method: FirstPassage | None = None,
    *,
    times: Numeric = None,
    parameters: Numeric = None,
) -> ExercisePolicy:
    """Fit and price a boundary, and give it and the probability of exercise at `times` from now.

    With `parameters` nothing is fitted: that member of the method's family is priced, differentiably. Both
    lists are on their last axis. A time outside the option's life gives NaN, and so do the parameters of a
    row that is never exercised early.
    """
    method = FirstPassage() if method is None else method
    if not isinstance(method, FirstPassage):
        raise TypeError(f"method must be a FirstPassage(...), not {method!r}")
    size = method.family.size
    if parameters is not None and np.shape(parameters := numeric("parameters", parameters))[-1:] != (size,):
        raise ValueError(
            f"parameters must have {size} entries on its last axis, not shape {np.shape(parameters)}"
        )
    one_time = times is not None and not np.ndim(times := numeric("times", times))
    times = times * np.ones(1) if one_time else times
    count = 0 if times is None else times.shape[-1]

    contracts = Contracts.of(option, market, model)
    batch = Batch.of(_Inputs(contracts=contracts, times=times, parameters=parameters))
    out = batch.run(tuple(_Policy(stage, size) for stage in plan(contracts, method)), 7 + size + 2 * count)
    xp: Any = np if isinstance(out, np.ndarray) else jnp
    lists = xp.moveaxis(out, 0, -1)
    has_policy, used, maturity = lists[..., 4:5] > 0, lists[..., 5:6] > 0, lists[..., 6:7]
    alive = has_policy if times is None else has_policy & (times >= 0) & (times <= maturity * (1 + 1e-15))
    boundary, probability = (xp.where(alive, x, np.nan) for x in xp.split(lists[..., 7 + size :], 2, axis=-1))
    return ExercisePolicy(
        price=as_result(out[1]),
        european=as_result(out[2]),
        premium=as_result(out[1] - out[2]),
        parameters=as_result(xp.where(used, lists[..., 7 : 7 + size], np.nan)),
        iterations=as_status(xp.nan_to_num(out[3])),
        boundary=as_result(boundary[..., 0] if one_time else boundary),
        probability=as_result(probability[..., 0] if one_time else probability),
        status=as_status(out[0]),
    )
