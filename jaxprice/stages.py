"""What every front door shares: a method as a stage of a batch, and the reason for each failed row."""

import warnings
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.batching import Batch
from jaxprice.market import Market
from jaxprice.methods.auto import plan
from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Model
from jaxprice.numerics.fusion import stored
from jaxprice.option import Option
from jaxprice.status import Rule, Status, all_hold

_NO_LIMIT = (
    "maturity is infinite, which allows no cash dividends, no Bermudan dates, "
    "no negative rate for a put and no negative dividend_yield for a call"
)


@dataclass(frozen=True)
class MethodStage:
    """Runs one method on a block. A subclass says what to compute; this class decides each row's status."""

    method: Method

    def compute(self, rows: Any) -> tuple[list[Array], Array]:
        """The outputs, each with the rows last, and which rows converged."""
        raise NotImplementedError

    def contracts(self, rows: Any) -> Contracts:
        """The contracts among a stage's inputs."""
        return rows

    def block(self, rows: Any) -> int:
        return self.method.block(self.contracts(rows))

    def single_precision(self, rows: Any) -> bool:
        return self.method.single_precision and self.contracts(rows).model.single_precision

    def one_kernel(self) -> bool:
        return self.method.one_kernel

    def expected(self, rows: Any) -> bool:
        return self.method.expected(self.contracts(rows))

    def effort(self, rows: Any) -> Any:
        return self.method.effort(self.contracts(rows))

    def wants(self, rows: Any, status: Any) -> Any:
        unsolved = (status == Status.UNSUPPORTED) | (status == Status.NOT_CONVERGED)
        return unsolved & all_hold(support(self.method, self.contracts(rows)))

    def __call__(self, rows: Any) -> Array:
        contracts = self.contracts(rows)
        outputs, converged = self.compute(rows)
        matrix = jnp.concatenate([output.reshape(-1, len(converged)) for output in stored(outputs)])
        status = jnp.where(converged & ~jnp.isnan(matrix).any(axis=0), Status.OK, Status.NOT_CONVERGED)
        status = jnp.where(all_hold(support(self.method, contracts)), status, Status.UNSUPPORTED)
        status = jnp.where(all_hold(contracts.rules()), status, Status.INVALID_INPUT)
        status = stored(status.astype(matrix.dtype))
        return jnp.concatenate([status[None], jnp.where(status == 0, matrix, jnp.nan)])


def support(method: Method, contracts: Contracts) -> list[Rule]:
    """Which valid rows a method is trusted with."""
    rules = method.rules(contracts)
    if method.handles_limits:
        return rules
    return [Rule(contracts.maturity < np.inf, _NO_LIMIT), *rules, Rule(~contracts.degenerate, "")]


def explain(option: Option, market: Market, model: Model, method: Method | None = None) -> np.ndarray:
    """For each row, the column and the cause that keep it from being priced, or "" if there is none.

    It reads the inputs and prices nothing, so it cannot be traced and does not foresee `NOT_CONVERGED`.
    """
    contracts = Contracts.of(option, market, model)
    batch = Batch.of(contracts)
    return reasons(batch.rows(np.arange(batch.size)), plan(contracts, method)).reshape(batch.shape)


def reasons(rows: Contracts, methods: tuple[Method, ...]) -> np.ndarray:
    messages = np.full(rows.spot.shape, "", dtype=object)
    with np.errstate(all="ignore"):
        supports = [support(method, rows) for method in methods]
        supported = np.any([np.broadcast_to(all_hold(rules), messages.shape) for rules in supports], axis=0)
        refusals = [
            Rule(holds | supported, message) for rules in supports for holds, message in rules if message
        ]
        for rule in reversed([*rows.rules(), *refusals]):
            broken = ~np.broadcast_to(all_hold([rule]), messages.shape)
            messages[broken] = rule.message
            if np.ndim(rule.holds) > 1:
                entries = np.argmin(rule.holds, axis=0)[broken]
                messages[broken] = [f"{rule.message} (entry {entry + 1})" for entry in entries]
    return messages


def warn_of_failures(batch: Batch, methods: tuple[Method, ...], status: Any) -> None:
    """Warn once, with the count and the first cause. Under a transformation there is nothing to read."""
    if isinstance(status, jax.core.Tracer) or not (status.any() if status.ndim else status):
        return
    failed = np.flatnonzero(status)
    cause = reasons(batch.rows(failed[:1]), methods)[0] or Status(int(status.flat[failed[0]])).message
    warnings.warn(
        f"{len(failed)} of {batch.size} rows are NaN; the first is row {failed[0]}: {cause}",
        RuntimeWarning,
        stacklevel=3,
    )


def as_result(values: Any) -> Array:
    if isinstance(values, np.ndarray | np.generic):
        return jax.device_put(values) if values.ndim else _scalar(values)
    return values


_scalar = jax.jit(lambda value: value)
"""For one number this is ten times quicker than `device_put`."""


def as_status(values: Any) -> Array:
    return as_result(values.astype(np.int32))
