"""Nunes's first-passage representation of the early exercise premium."""

from jaxprice.methods.first_passage.families import (
    CJM,
    Constant,
    Exponential,
    ExponentialConstant,
    Polynomial,
    RootPolynomial,
)
from jaxprice.methods.first_passage.method import FirstPassage

__all__ = [
    "CJM",
    "Constant",
    "Exponential",
    "ExponentialConstant",
    "FirstPassage",
    "Polynomial",
    "RootPolynomial",
]
