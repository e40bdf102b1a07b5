"""Which methods a batch goes through, and in what order."""

from dataclasses import dataclass

from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.deterministic import Deterministic
from jaxprice.methods.finite_difference import FiniteDifference
from jaxprice.methods.integral import IntegralEquation
from jaxprice.methods.perpetual import Perpetual


@dataclass(frozen=True)
class Auto(Method):
    """For each row, the fastest method that reaches `accuracy`: "fast", "default" or "high"."""

    accuracy: str = "default"

    def __post_init__(self) -> None:
        IntegralEquation(accuracy=self.accuracy)


def plan(contracts: Contracts, method: Method | None) -> tuple[Method, ...]:
    """Each method gets the rows that it supports and that those before it have left unsolved."""
    if method is None:
        method = Auto()
    if not isinstance(method, Method):
        raise TypeError(f"method must be a method such as IntegralEquation(), not {method!r}")
    has_formulas = contracts.model.has_law and not contracts.has_curves
    if isinstance(method, Auto):
        grids = (FiniteDifference(), *FiniteDifference().retries())[method.accuracy == "high" :]
        return (
            (*plan(contracts, IntegralEquation(accuracy=method.accuracy)), *grids) if has_formulas else grids
        )
    method.check(contracts)
    limits = (Deterministic(), Perpetual()) if has_formulas else ()
    return (method, *method.retries(), *limits)
