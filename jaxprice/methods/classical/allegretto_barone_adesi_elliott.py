"""The relaxed quadratic approximation of Allegretto, Barone-Adesi and Elliott (Salopek, section 4.4)."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxprice.checks import check_positive
from jaxprice.methods.classical.barone_adesi_whaley import power_premium
from jaxprice.methods.classical.put import BlackScholesMethod, Put
from jaxprice.methods.contracts import Contracts
from jaxprice.numerics.normal import normal_cdf, normal_density


@dataclass(frozen=True)
class AllegrettoBaroneAdesiElliott(BlackScholesMethod):
    """The premium as one power of the spot, at which the pricing equation holds at the critical price.

    Attributes:
        relaxation: The λ of Salopek's equation 146, above 0 and up to 2; 1 is none. By default it follows the
            authors' empirical formulas.
    """

    relaxation: float | None = None

    def __post_init__(self) -> None:
        if self.relaxation is not None:
            check_positive("relaxation", self.relaxation, most=2)

    def block(self, contracts: Contracts) -> int:
        return 256

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        relaxation = _empirical_relaxation(put) if self.relaxation is None else self.relaxation
        r, q, t = put.rate, put.dividend_yield, put.maturity

        def power(critical: Array, n: Array, d: Array) -> Array:
            d2, d1 = put.distances(critical, t)
            lost = q * normal_cdf(-d1) + 0.5 * put.vol**2 * normal_density(d1) / put.deviation
            theta = r * jnp.exp(-r * t) * normal_cdf(-d2) - jnp.exp(critical - q * t) * lost
            premium = n - jnp.exp(critical) * d  # equation 143
            # G is the European theta over the premium, which falls to zero as the trial price rises.
            inverse = 1 / jnp.where(premium > 1e-60, premium, 1e-60)
            decay = jnp.where(premium > 0, jnp.maximum(theta * inverse, 1e-9), 1e60)
            return put.power(relaxation * decay)  # equation 146

        return power_premium(put, x, power, halley=False)


def _empirical_relaxation(put: Put) -> Array:
    """The three fits, for a carry of r, r/2 and 0, joined by straight lines and held still out of range."""
    m = jnp.clip(2 * put.rate / put.vol**2, 0.5, 10.0)
    whole = 1.2952 + m * (4.3338e-2 + m * (-4.6591e-3 + m * 2.1452e-4))
    m = jnp.minimum(m, 5.0)  # the second cubic turns up beyond this, and leaves [0, 2]
    half = 1.227 + m * (0.12066 + m * (-4.2737e-2 + m * 5.453e-3))
    none = 1.2495 - 4.15e-2 * jnp.clip(put.vol, 0.2, 0.4)
    share = 2 * jnp.clip(put.carry / jnp.maximum(put.rate, 1e-30), 0.0, 1.0)
    return jnp.where(share < 1, none + share * (half - none), half + (share - 1) * (whole - half))
