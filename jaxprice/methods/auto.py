"""Which methods a batch goes through, and in what order."""

from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.deterministic import Deterministic
from jaxprice.methods.integral import IntegralEquation


def plan(contracts: Contracts, method: Method | None) -> tuple[Method, ...]:
    """Each method gets the rows that it supports and that those before it have left unsolved."""
    if method is None:
        return plan(contracts, IntegralEquation())
    if not isinstance(method, Method):
        raise TypeError(f"method must be a method such as IntegralEquation(), not {method!r}")
    method.check(contracts)
    limits = (Deterministic(),) if contracts.model.has_law and not contracts.has_curves else ()
    return (method, *method.retries(), *limits)
