"""Carr and Linetsky's jump-to-default extension of CEV (Nunes, section VII)."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxprice.models.base import Law
from jaxprice.models.cev import CEV, BesselLaw
from jaxprice.record import Numbers
from jaxprice.schedules import NumbersOrCurve, rules_for
from jaxprice.status import Rule, non_negative
from jaxprice.xla.elementary import exp, log


class JDCEV(CEV):
    """CEV with a jump to zero, at the intensity `hazard_base` + `hazard_slope` σ(S)² (Carr and Linetsky).

    On default a call is worthless, and a put pays the strike: at once if American, at maturity if European.

    Attributes:
        vol: The volatility of returns, as a decimal a year, when the spot is `at_spot`; or a `Curve`.
        at_spot: Usually today's spot. Delta and gamma hold it still.
        beta: As for `CEV`, and below 2.
        hazard_base: Defaults a year, zero or more; or a `Curve`.
        hazard_slope: A pure number, zero or more.
    """

    vol: NumbersOrCurve
    at_spot: Numbers
    beta: Numbers
    hazard_base: NumbersOrCurve
    hazard_slope: Numbers

    curve_fields: ClassVar[dict[str, int]] = {"vol": 2, "hazard_base": 1}
    can_default: ClassVar[bool] = True

    def rules(self, spot: Any, carry: Any) -> list[Rule]:
        return [
            *super().rules(spot, carry),
            Rule(self.beta < 2, "beta must be below 2 under JDCEV"),
            *rules_for(non_negative, "hazard_base", self.hazard_base),
            non_negative("hazard_slope", self.hazard_slope),
        ]

    def hazard(self, t: Array, spot: Array) -> Array:
        """Nunes, 63."""
        ratio = jnp.where(spot == 0, 1.0, spot / self.at_spot)
        growth = jnp.where(spot == 0, jnp.inf, exp((self.beta - 2) * log(ratio)))  # A power is slower.
        return self.hazard_base + self.hazard_slope * self.vol**2 * growth

    def law(self, rate: Array, dividend_yield: Array) -> Law:
        return BesselLaw(rate, dividend_yield, self, self.hazard_base, self.hazard_slope)
