"""The quadratic approximation of MacMillan, and of Barone-Adesi and Whaley (Salopek, sections 3.3 and 3.4)."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxprice.methods.classical import BlackScholesMethod, Put
from jaxprice.methods.contracts import Contracts


@dataclass(frozen=True)
class BaroneAdesiWhaley(BlackScholesMethod):
    """The premium as one power of the spot. With no dividend yield it is MacMillan's formula."""

    def block(self, contracts: Contracts) -> int:
        return 256

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        # Equation 103. Its M/K is the rate plus r / (exp(rT) − 1), whose limit at r = 0 is in section 3.6.
        growth = put.cash_rate * put.maturity
        small = abs(growth) < 1e-4
        safe = jnp.where(small, 1.0, growth)
        decay = jnp.where(small, 1 - growth / 2 + growth**2 / 12, safe / jnp.expm1(safe)) / put.maturity
        power = put.power(decay)
        return power_premium(put, x, lambda *_: power)


def power_premium(put: Put, x: Array, power: Callable[[Array, Array, Array], Array]) -> tuple[Array, Array]:
    """The value and the critical x when the premium is A (S / S_c) ** power(critical x, N, D)."""

    def shortfall(critical: Array) -> tuple[Array, Array]:
        n, d = put.european_shortfall(critical)
        return n, d * (1 - 1 / power(critical, n, d))  # equation 106

    critical = put.critical(shortfall)
    n, d = put.european_shortfall(critical)
    p = power(critical, n, d)
    premium = -d / p * jnp.exp(critical + p * jnp.maximum(x - critical, 0.0))  # equation 109
    return jnp.where(x <= critical, -jnp.expm1(x), put.european(x) + premium), critical
