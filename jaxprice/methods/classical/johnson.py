"""Johnson's interpolation between two European puts (Salopek, section 3.1)."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxprice.messages import Message, MethodName
from jaxprice.methods.classical.put import BlackScholesMethod, Put
from jaxprice.methods.contracts import Contracts
from jaxprice.status import Rule
from jaxprice.xla.elementary import log

_A0, _A1, _B0, _B1 = 3.9649, 0.03325, 1.04083, 0.00963


@dataclass(frozen=True)
class Johnson(BlackScholesMethod):
    """A regression for puts with no dividends, fitted to Parkinson's tables up to rate × maturity = 0.12."""

    def block(self, contracts: Contracts) -> int:
        return 256

    def rules(self, contracts: Contracts) -> list[Rule]:
        c = contracts
        remedy = Message(", which Johnson's formula does not cover; use ", MethodName("BaroneAdesiWhaley"))
        return [
            *super().rules(c),
            Rule((c.dividend_yield == 0) | ~c.american, Message("dividend_yield is not zero", remedy)),
            Rule(
                (c.rate * c.maturity <= 0.5) | ~c.exercises_early,
                Message("rate × maturity is over 0.5", remedy),
            ),
            Rule((c.sign < 0) | ~c.exercises_early, Message("rate is below zero for a call", remedy)),
        ]

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        interest, variance = put.rate * put.maturity, put.deviation**2
        critical = put.perpetual_boundary * variance / (_B0 * variance + _B1)  # equations 54 and 55
        u = jnp.maximum(1 - x / critical, 0.0)  # equation 52
        alpha = jnp.exp(u * log(interest / (_A0 * interest + _A1)))  # equation 51
        held = alpha * growing_strike(put).european(x) + (1 - alpha) * put.european(x)  # equation 49
        return jnp.where(x <= critical, -jnp.expm1(x), held), critical


def growing_strike(put: Put) -> Put:
    """The put whose European value bounds the American one from above (equation 48).

    Its strike grows at the rate, and a negative yield is left out, so that waiting can cost nothing.
    """
    return put._replace(rate=jnp.minimum(put.rate, 0.0), dividend_yield=jnp.maximum(put.dividend_yield, 0.0))
