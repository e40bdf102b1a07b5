"""The default engine: Kim and Yu's integral equation for the exercise boundary."""

from jaxprice.methods.integral.method import IntegralEquation

__all__ = ["IntegralEquation"]
