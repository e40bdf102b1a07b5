"""Constant elasticity of variance."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxprice.models.base import Law, Model, Tails
from jaxprice.numerics.bessel_process import BesselTails, bessel_tails, smaller_bessel_tails
from jaxprice.numerics.elementary import exprel
from jaxprice.record import Numbers
from jaxprice.schedules import NumbersOrCurve, rules_for
from jaxprice.status import Rule, finite, non_negative, positive
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.fusion import materialise

_FAR = 1e3
"""No mass lies beyond this many standard deviations."""


class CEV(Model):
    """Constant elasticity of variance, with absorption at zero.

    The volatility is `vol` (S / `at_spot`)^(`beta` / 2 − 1).

    Attributes:
        vol: The volatility of returns, as a decimal a year, when the spot is `at_spot`; or a `Curve`.
        at_spot: Usually today's spot. Delta and gamma hold it still.
        beta: 2 for the lognormal law, 1 for the square root and 0 for the Gaussian. Above 2 the price is a
            strict local martingale, and a call is the one that obeys put-call parity (Emanuel and MacBeth).
    """

    vol: NumbersOrCurve
    at_spot: Numbers
    beta: Numbers

    closed_form: ClassVar[bool] = False

    def rules(self, spot: Any, carry: Any) -> list[Rule]:
        scale = positive("at_spot", self.at_spot)
        return [
            *rules_for(non_negative, "vol", self.vol),
            Rule(scale.holds | ((spot == 0) & (self.at_spot == 0)), scale.message),
            finite("beta", self.beta),
        ]

    def variance(self, t: Array, spot: Array, carry: Array) -> Array:
        return (self.vol * self.at_spot) ** 2 * (spot / self.at_spot) ** self.beta

    def law(self, rate: Array, dividend_yield: Array) -> Law:
        return ReversibleLaw(rate, dividend_yield, self)

    @property
    def elasticity(self) -> Array:
        return 1 - self.beta / 2


class BesselLaw(Law):
    """S^e is a Bessel process on a changed clock, where e = 1 − beta / 2 (Nunes, 39 and 64 to 68)."""

    def __init__(
        self, rate: Array, dividend_yield: Array, model: CEV, hazard_base: Any = 0.0, hazard_slope: Any = 0.0
    ) -> None:
        super().__init__(rate, dividend_yield)
        self.vol, self.log_at_spot, self.e = model.vol, log(model.at_spot), model.elasticity
        self.hazard_base, self.kappa = hazard_base, hazard_slope + jnp.full_like(self.e, 0.5)

    def tails(self, t: Array, log_spot: Array, log_level: Array, side: Any, digits: int = 10) -> Tails:
        return self._tails(
            t, log_spot, log_level, side, lambda n, kappa, v, u: (bessel_tails(n, kappa, v, u, digits), True)
        )

    def far_tails(self, t: Array, log_spot: Array, log_level: Array, side: Any, digits: int = 10) -> Tails:
        """A lower tail is one less an upper, whose quadrature loses two digits near zero."""
        return self.tails(t, log_spot, log_level, side, digits + 2)

    def _tails(
        self,
        t: Array,
        log_spot: Array,
        log_level: Array,
        side: Any,
        of_process: Callable[..., tuple[BesselTails, Any]],
    ) -> Tails:
        """`of_process` takes the arguments of `bessel_tails`. It gives tails, and where they are upper."""
        e, growth = self.e, (self.rate - self.dividend_yield + self.hazard_base) * t
        vol = materialise(self.vol * exp(e * (self.log_at_spot - log_spot)))
        v = materialise(vol * jnp.sqrt(t * exprel(materialise(-2 * e * growth))))
        move = materialise(log_level - log_spot - growth)
        rising = e >= 0
        direction = jnp.where(rising, 1.0, -1.0)
        u = materialise(jnp.clip(direction * move * exprel(materialise(e * move)) / v, -_FAR, _FAR))
        tails, upper = of_process(direction * e, self.kappa, v, u)
        # The process rises with S below beta = 2 and falls with it above, where the two tails swap roles.
        survival = exp(-self.hazard_base * t)
        probability = jnp.where(rising, survival * tails.weighted, tails.plain)
        share = jnp.where(rising, tails.plain, tails.weighted)
        density = jnp.where(rising, survival * tails.weighted_density, tails.plain_density)
        drifted = vol * vol * exp(-2 * e * growth)
        direct = (side * direction > 0) == upper
        return Tails(
            jnp.where(direct, probability, 1 - probability),
            jnp.where(direct, share, 1 - share),
            density * (1 / v + direction * e * u),
            survival * (self.hazard_base * tails.weighted + (self.kappa - 0.5) * drifted * tails.steep),
        )


class ReversibleLaw(BesselLaw):
    """With no default, a lower tail from the spot follows from an upper tail from the level."""

    def tails(self, t: Array, log_spot: Array, log_level: Array, side: Any, digits: int = 10) -> Tails:
        return self._tails(
            t, log_spot, log_level, side, lambda n, _, v, u: (bessel_tails(n, None, v, u, digits), True)
        )

    def far_tails(self, t: Array, log_spot: Array, log_level: Array, side: Any, digits: int = 10) -> Tails:
        return self._tails(
            t, log_spot, log_level, side, lambda n, _, v, u: smaller_bessel_tails(n, v, u, digits)
        )
