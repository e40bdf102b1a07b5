"""Kim and Yu's absorbing Gaussian diffusion (section 3.1)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice.models.base import Law, Model, Tails
from jaxprice.numerics.elementary import exprel
from jaxprice.numerics.normal import normal_cdf, normal_density
from jaxprice.record import Numbers
from jaxprice.schedules import NumbersOrCurve, rules_for
from jaxprice.status import Rule, non_negative
from jaxprice.xla.elementary import exp
from jaxprice.xla.fusion import materialise


class AbsorbingGaussian(Model):
    """The price moves by `vol` × `at_spot` a year whatever its level, and zero absorbs.

    Attributes:
        vol: The volatility of returns, as a decimal a year, when the spot is `at_spot`; or a `Curve`.
        at_spot: Usually today's spot. Delta and gamma hold it still.
    """

    vol: NumbersOrCurve
    at_spot: Numbers

    def rules(self, spot: Any, carry: Any) -> list[Rule]:
        return [*rules_for(non_negative, "vol", self.vol), non_negative("at_spot", self.at_spot)]

    def variance(self, t: Array, spot: Array, carry: Array) -> Array:
        return (self.vol * self.at_spot) ** 2 + 0 * spot

    def law(self, rate: Array, dividend_yield: Array) -> Law:
        return GaussianLaw(rate, dividend_yield, self.vol * self.at_spot)

    @property
    def elasticity(self) -> float:
        return 1.0


class GaussianLaw(Law):
    """A normal density about the forward, less its image about minus the forward."""

    def __init__(self, rate: Array, dividend_yield: Array, scale: Array) -> None:
        super().__init__(rate, dividend_yield)
        self.scale = scale

    def tails(self, t: Array, log_spot: Array, log_level: Array, side: Any, digits: int = 10) -> Tails:
        growth = (self.rate - self.dividend_yield) * t
        inverse = 1 / (self.scale * jnp.sqrt(t * exprel(-2 * growth)))
        forward, level = materialise((exp(log_spot) * inverse, exp(log_level) * (exp(-growth) * inverse)))
        digits += 3  # The two terms nearly cancel when the spot is near zero.
        near, far = materialise((normal_density(forward - level), normal_density(forward + level)))
        direct, image = materialise(
            (normal_cdf(side * (forward - level), digits, near), normal_cdf(-forward - level, digits, far))
        )
        return Tails(
            direct - side * image, direct + side * (image + (near - far) / forward), (near - far) * level
        )
