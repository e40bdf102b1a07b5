"""Which methods a batch goes through, and in what order."""

import functools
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
    has_formulas = contracts.model.has_law and not contracts.has_curves
    if method is None or isinstance(method, Auto):
        scheduled = contracts.dividends is not None or contracts.exercise_times is not None
        return _automatic("default" if method is None else method.accuracy, has_formulas, scheduled)
    if not isinstance(method, Method):
        raise TypeError(f"method must be a method such as IntegralEquation(), not {method!r}")
    method.check(contracts)
    return _with_fallbacks(method, has_formulas)


def _with_fallbacks(method: Method, has_formulas: bool) -> tuple[Method, ...]:
    limits = (Deterministic(), Perpetual()) if has_formulas else ()
    if method.handles_limits:
        return (method, *limits, *method.retries())
    return (method, *method.retries(), *limits)


@functools.cache
def _automatic(accuracy: str, has_formulas: bool, scheduled: bool) -> tuple[Method, ...]:
    formulas = _with_fallbacks(IntegralEquation(accuracy), True) if has_formulas else ()
    if accuracy == "high":
        return (*formulas, _Finest())
    if not has_formulas:
        return FiniteDifference(), Finer()
    # Under a caller's `jit` every stage is compiled, so a batch with no schedule gets one grid, not two.
    return (*formulas, _Scheduled(), Finer()) if scheduled else (*formulas, Finer())
