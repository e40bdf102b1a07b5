"""Kim and Yu's integral equation."""

from dataclasses import dataclass

from jaxprice.methods.base import Method


@dataclass(frozen=True)
class IntegralEquation(Method):
    accuracy: str = "default"
