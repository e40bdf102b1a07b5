"""What every front door shares: stages that work on contracts, and give each row its status."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.batching import Outcome, Stage, Traits
from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.status import Rule, Status, all_hold

_NO_LIMIT = (
    "maturity is infinite, which allows no cash dividends, no Bermudan dates, "
    "no negative rate for a put and no negative dividend_yield for a call"
)


class ContractStage(Stage):
    """A subclass says which rows it supports and what to compute. This class decides each row's status."""

    def compute(self, rows: Any) -> tuple[Any, Array]:
        """The values, and which rows converged."""
        raise NotImplementedError

    def support(self, contracts: Contracts) -> list[Rule]:
        """Which valid rows the stage is trusted with."""
        raise NotImplementedError

    def contracts(self, rows: Any) -> Contracts:
        """The contracts among the stage's inputs, which are either those or a record with that field."""
        return rows if isinstance(rows, Contracts) else rows.contracts

    def wants(self, rows: Any, status: Any) -> Any:
        unsolved = (status == Status.UNSUPPORTED) | (status == Status.NOT_CONVERGED)
        return unsolved & all_hold(self.support(self.contracts(rows)))

    def __call__(self, rows: Any) -> Outcome:
        contracts = self.contracts(rows)
        aligned = contracts.aligned()
        values, converged = self.compute(aligned if rows is contracts else rows.replace(contracts=aligned))
        status = jnp.where(converged, Status.OK, Status.NOT_CONVERGED)
        status = jnp.where(all_hold(self.support(contracts)), status, Status.UNSUPPORTED)
        return Outcome(jnp.where(all_hold(contracts.rules()), status, Status.INVALID_INPUT), values)


class ValueStage(ContractStage):
    """Gives one number for each contract, which a calibration can aim at."""

    def value(self, contracts: Contracts, reverse: bool = False) -> tuple[Array, Array]:
        """The number, and which rows converged. With `reverse`, it is to be differentiated in that mode."""
        raise NotImplementedError

    @property
    def reverse_mode(self) -> bool:
        """Whether `value` can be."""
        return False

    def compute(self, rows: Contracts) -> tuple[Any, Array]:
        return self.value(rows)

    def blank(self, rows: Contracts) -> Any:
        return rows.spot

    def in_reverse(self) -> Stage | None:
        return _InReverse(self) if self.reverse_mode else None


@dataclass(frozen=True)
class _InReverse(ValueStage):
    stage: ValueStage

    def value(self, contracts: Contracts, reverse: bool = True) -> tuple[Array, Array]:
        return self.stage.value(contracts, reverse)

    def support(self, contracts: Contracts) -> list[Rule]:
        return self.stage.support(contracts)


@dataclass(frozen=True)
class MethodStage(ContractStage):
    """A stage that runs one method."""

    method: Method

    def support(self, contracts: Contracts) -> list[Rule]:
        rules = self.method.rules(contracts)
        return rules if self.method.handles_limits else without_limits(contracts, rules)

    def traits(self, rows: Any) -> Traits:
        method, contracts = self.method, self.contracts(rows)
        return Traits(
            block=method.block(contracts),
            single_precision=method.single_precision and contracts.model.single_precision,
            one_kernel=method.one_kernel,
            slow=method.slow,
            expected=method.expected(contracts),
        )

    def effort(self, rows: Any) -> Any:
        return self.method.effort(self.contracts(rows))

    def steps(self, rows: Any) -> Any:
        return self.method.steps_for_curvature(rows) if isinstance(rows, Contracts) else None


def without_limits(contracts: Contracts, rules: list[Rule]) -> list[Rule]:
    """The rules, and those that leave perpetual and degenerate rows to a later stage."""
    why = (
        "maturity is infinite, which needs a price that cannot be negative"
        if contracts.model.signed
        else _NO_LIMIT
    )
    return [Rule(contracts.maturity < np.inf, why), *rules, Rule(~contracts.degenerate, "")]


@dataclass(frozen=True)
class Screen(ContractStage):
    """Supports no row. It goes `before` another stage to find the invalid rows, which the first must do."""

    before: ContractStage
    cause: str = ""
    """Why no row is supported, if no stage follows."""

    def compute(self, rows: Any) -> tuple[Any, Array]:
        return self.blank(rows), jnp.zeros_like(self.contracts(rows).sign, bool)

    def blank(self, rows: Any) -> Any:
        return self.before.blank(rows)

    def support(self, contracts: Contracts) -> list[Rule]:
        return [Rule(contracts.sign != contracts.sign, self.cause)]

    def traits(self, rows: Any) -> Traits:
        return Traits(block=256, solves=False)


def screened(stages: tuple[ContractStage, ...], contracts: Contracts) -> tuple[ContractStage, ...]:
    """Rows with dates and rows without go to different engines, and neither should have to see them all."""
    return (Screen(stages[0]), *stages) if contracts.has_dates and len(stages) > 1 else stages


def filled(kind: Any, value: ArrayLike) -> Any:
    """A named tuple of that kind, with the same value in every field."""
    return kind(*[value] * len(kind._fields))
