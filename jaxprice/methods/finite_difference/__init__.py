"""Finite differences, for every model and every kind of contract."""

from jaxprice.methods.finite_difference.coupled import Coupled, CoupledFiner, CoupledFinest
from jaxprice.methods.finite_difference.method import Finer, Finest, FiniteDifference

__all__ = ["Coupled", "CoupledFiner", "CoupledFinest", "Finer", "Finest", "FiniteDifference"]
