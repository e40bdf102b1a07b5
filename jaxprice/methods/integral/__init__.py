"""The default engine: Kim and Yu's integral equation for the exercise boundary."""

from jaxprice.methods.integral.method import IntegralEquation, last_try

__all__ = ["IntegralEquation", "last_try"]
