"""Geometric Brownian motion."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxprice.models.base import Law, Model, Tails
from jaxprice.numerics.normal import normal_cdf, normal_density
from jaxprice.record import Numeric
from jaxprice.schedules import rules_for
from jaxprice.status import Rule, non_negative


class BlackScholes(Model):
    """A constant volatility `vol`, or a `Curve` of term volatilities."""

    vol: Numeric

    single_precision: ClassVar[bool] = True

    def rules(self, spot: Any, carry: Any) -> list[Rule]:
        return rules_for(non_negative, "vol", self.vol)

    def variance(self, t: Array, spot: Array, carry: Array) -> Array:
        return (self.vol * spot) ** 2

    def law(self, rate: Array, dividend_yield: Array) -> Law:
        return LognormalLaw(rate, dividend_yield, self.vol)


class LognormalLaw(Law):
    def __init__(self, rate: Array, dividend_yield: Array, vol: Array) -> None:
        super().__init__(rate, dividend_yield)
        self.vol = vol

    def tails(self, t: Array, log_spot: Array, log_level: Array, side: Any, digits: int = 10) -> Tails:
        deviation = self.vol * jnp.sqrt(t)
        d2 = (log_spot - log_level + (self.rate - self.dividend_yield) * t) / deviation - 0.5 * deviation
        return Tails(
            normal_cdf(side * d2, digits),
            normal_cdf(side * (d2 + deviation), digits),
            normal_density(d2) / deviation,
        )
