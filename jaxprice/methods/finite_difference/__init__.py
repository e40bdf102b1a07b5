"""Finite differences, for every model and every kind of contract."""

from jaxprice.methods.finite_difference.method import Finer, FiniteDifference

__all__ = ["Finer", "FiniteDifference"]
