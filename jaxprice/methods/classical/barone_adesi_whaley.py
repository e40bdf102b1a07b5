"""MacMillan's and Barone-Adesi and Whaley's quadratic approximation (Salopek, sections 3.3 and 3.4)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxprice.methods.classical.put import BlackScholesMethod, Put
from jaxprice.methods.contracts import Contracts
from jaxprice.numerics.elementary import exprel
from jaxprice.xla.elementary import exp


@dataclass(frozen=True)
class BaroneAdesiWhaley(BlackScholesMethod):
    """The premium as one power of the spot. With no dividend yield it is MacMillan's formula."""

    costly_european: ClassVar[bool] = True

    def block(self, contracts: Contracts) -> int:
        return 1024

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        return quadratic_approximation(put, x)


def quadratic_approximation(put: Put, x: Array, recovery: Array | float = 0.0) -> tuple[Array, Array]:
    """The value and the critical x. `recovery` is what default adds to the value of holding on."""
    # Equation 103. Its M/K is the rate plus r / (exp(rT) − 1), whose limit at r = 0 is in section 3.6.
    power = put.power(1 / (put.maturity * exprel(put.cash_rate * put.maturity)))
    return power_premium(put, x, lambda *_: power, halley=True, recovery=recovery)


def power_premium(
    put: Put,
    x: Array,
    power: Callable[[Array, Array, Array], Array],
    halley: bool,
    recovery: Array | float = 0.0,
) -> tuple[Array, Array]:
    """The value and the critical x when the premium is A (S / S_c) ** power(critical x, N, D)."""

    def shortfall(critical: Array) -> tuple[Array, Array]:
        n, d = put.european_shortfall(critical)
        return n - recovery, d * (1 - 1 / power(critical, n, d))  # equation 106

    critical = put.critical(shortfall, halley)
    n, d = put.european_shortfall(critical)
    p = power(critical, n, d)
    premium = -d / p * exp(critical + p * (x - critical))  # equation 109
    return jnp.where(x <= critical, 1 - exp(x), put.european(x) + recovery + premium), critical
