"""Which methods a batch goes through, and in what order."""

from dataclasses import dataclass
from typing import ClassVar

from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.deterministic import Deterministic
from jaxprice.methods.finite_difference import Finer, FiniteDifference
from jaxprice.methods.integral import IntegralEquation
from jaxprice.methods.perpetual import Perpetual
from jaxprice.status import Rule, all_hold


@dataclass(frozen=True)
class Auto(Method):
    """For each row, the fastest method that reaches `accuracy`: "fast", "default" or "high"."""

    accuracy: str = "default"

    def __post_init__(self) -> None:
        IntegralEquation(accuracy=self.accuracy)


class _Scheduled(FiniteDifference):
    """Takes only rows with cash dividends or Bermudan dates, so others are priced alike in every batch."""

    def rules(self, contracts: Contracts) -> list[Rule]:
        return [*super().rules(contracts), Rule(~all_hold(contracts.plain_rules()), "")]


class _Finest(FiniteDifference):
    fineness: ClassVar[int] = 6


def plan(contracts: Contracts, method: Method | None) -> tuple[Method, ...]:
    """Each method gets the rows that it supports and that those before it have left unsolved."""
    if method is None:
        method = Auto()
    if not isinstance(method, Method):
        raise TypeError(f"method must be a method such as IntegralEquation(), not {method!r}")
    has_formulas = contracts.model.has_law and not contracts.has_curves
    if not isinstance(method, Auto):
        method.check(contracts)
        limits = (Deterministic(), Perpetual()) if has_formulas else ()
        return (
            (method, *limits, *method.retries())
            if method.handles_limits
            else (method, *method.retries(), *limits)
        )

    formulas = plan(contracts, IntegralEquation(accuracy=method.accuracy)) if has_formulas else ()
    if method.accuracy == "high":
        return (*formulas, _Finest())
    if not has_formulas:
        return FiniteDifference(), Finer()
    # Under a caller's `jit` every stage is compiled, so a batch with no schedule gets one grid, not two.
    scheduled = contracts.dividends is not None or contracts.exercise_times is not None
    return (*formulas, _Scheduled(), Finer()) if scheduled else (*formulas, Finer())
