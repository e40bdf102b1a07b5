"""Where the price is likely to be on a date. An error counts only as much as the chance of meeting it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.periods.terms import Terms
from jaxprice.numerics.normal import normal_cdf
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.fusion import materialise


class Reach(NamedTuple):
    """The price plus the cash already `paid` is taken as lognormal, and a tenth wider to be safe."""

    paid: Array
    mean: Array
    deviation: Array

    @classmethod
    def on(cls, terms: Terms, date: Array) -> "Reach":
        """Just before any dividend of that date."""
        terms, date = lax.stop_gradient((terms, date))
        time = jnp.maximum(date - terms.now, 1e-12)
        rate, paying, variance = (curve.average(terms.now, terms.now + time) * time for curve in terms.curves)
        mean = log(terms.spot) + rate - paying - variance / 2
        deviation = 1.1 * jnp.sqrt(variance + terms.spot_deviation**2) + 1e-9
        return materialise(cls(terms.paid(terms.ex_dates < date), mean, deviation))

    def below(self, x: Array) -> Array:
        """The chance that ln S is below x."""
        return materialise(normal_cdf(materialise((log(exp(x) + self.paid) - self.mean) / self.deviation), 3))

    def beyond(self, sign: Array, x: Array) -> Array:
        """The chance that it is further into the money."""
        below = self.below(x)
        return jnp.where(sign > 0, 1 - below, below)

    def between(self, lower: Array, upper: Array) -> Array:
        below = self.below(jnp.stack([lower, upper]))
        return below[1] - below[0]
