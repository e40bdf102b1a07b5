"""Kim and Yu's diffusion with a residual volatility (section 3.3)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice.models.base import Law, Model, Tails
from jaxprice.numerics.elementary import logrel
from jaxprice.numerics.normal import normal_cdf, normal_density
from jaxprice.record import Numbers
from jaxprice.status import Rule, non_negative
from jaxprice.xla.elementary import exp, polynomial
from jaxprice.xla.fusion import materialise


class ResidualVolatility(Model):
    """The variance of dS is 2 (rate − dividend_yield) S² + `residual_variance`, and zero absorbs.

    Attributes:
        residual_variance: In currency squared, a year. The rate may not be below the yield.
    """

    residual_variance: Numbers

    def rules(self, spot: Any, carry: Any) -> list[Rule]:
        return [
            non_negative("residual_variance", self.residual_variance),
            Rule(carry >= 0, "dividend_yield must not exceed rate, or this model's variance can go negative"),
        ]

    def variance(self, t: Array, spot: Array, carry: Array) -> Array:
        return 2 * carry * spot**2 + self.residual_variance

    def law(self, rate: Array, dividend_yield: Array) -> Law:
        return HyperbolicLaw(rate, dividend_yield, self.residual_variance)

    @property
    def elasticity(self) -> Array:
        return jnp.where(self.residual_variance > 0, 1.0, 0.0)

    def vega(self, sensitivities: Any, spot: Array, carry: Array) -> Array:
        """This model has no `vol`: vega is per 1.00 of the volatility at the spot, moved by the residual."""
        return sensitivities.residual_variance * 2 * spot * self.variance(spot, spot, carry) ** 0.5


class HyperbolicLaw(Law):
    """S = √D sinh(k X) / k, where k² = 2 (r − q) and X is a Brownian motion absorbed at zero."""

    def __init__(self, rate: Array, dividend_yield: Array, residual_variance: Array) -> None:
        super().__init__(rate, dividend_yield)
        # The law is smooth in k² and D, but these formulas divide by both. The offsets move no price by 1e-7.
        self.k = jnp.sqrt(2 * (rate - dividend_yield) + 1e-10)
        self.residual_variance = residual_variance

    def tails(self, t: Array, log_spot: Array, log_level: Array, side: Any, digits: int = 10) -> Tails:
        k, root = self.k, jnp.sqrt(t)
        spot, level = exp(log_spot), exp(log_level)
        residual = self.residual_variance + 1e-14 * (k * spot) ** 2
        spot_vol, level_vol = (jnp.sqrt((k * s) ** 2 + residual) for s in (spot, level))

        def scale(s: Array, vol: Array) -> Array:
            """asinh(k s / √D) / k."""
            rise = s * (1 + k * s / (vol + jnp.sqrt(residual))) / jnp.sqrt(residual)
            return rise * logrel(k * rise)

        x, y, tilt = materialise((scale(spot, spot_vol) / root, scale(level, level_vol) / root, k * root))
        digits += 3  # Direct and image terms nearly cancel when the spot is near zero.

        def tilted(z: Array, density: Array) -> tuple[Array, Array]:
            """The mean of Φ(z ± tilt), and their difference over 2 tilt, which must not cancel as k → 0."""
            up, down = materialise((normal_cdf(z + tilt, digits), normal_cdf(z - tilt, digits)))
            near = jnp.clip(z, -40.0, 40.0) ** 2
            terms = [
                1,
                (near - 1) / 6,
                polynomial(near, [3, -6, 1]) / 120,
                polynomial(near, [-15, 45, -15, 1]) / 5040,
            ]
            slope = jnp.where(tilt < 0.05, density * polynomial(tilt**2, terms), (up - down) / (2 * tilt))
            return (up + down) / 2, slope

        at_direct, at_image = materialise((normal_density(x - y), normal_density(x + y)))
        (direct, direct_slope), (image, image_slope) = (
            tilted(side * (x - y), at_direct),
            tilted(-x - y, at_image),
        )
        share = direct + side * (image + (direct_slope - image_slope) * spot_vol * root / spot)
        probability = normal_cdf(side * (x - y), digits, at_direct) - side * normal_cdf(
            -x - y, digits, at_image
        )
        density = (at_direct - at_image) * level / (level_vol * root)
        return Tails(probability, share, density)
