"""Kim and Yu's lognormal diffusion with an absorbing barrier (section 3.2)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice.models.base import Law, Model, Tails
from jaxprice.models.black_scholes import LognormalLaw
from jaxprice.numerics.normal import normal_density, scaled_normal_cdf
from jaxprice.record import Numbers
from jaxprice.schedules import NumbersOrCurve, rules_for
from jaxprice.status import Rule, non_negative
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.fusion import materialise


class AbsorbingLognormal(Model):
    """Black-Scholes until the price falls to `barrier`, where it stays.

    Attributes:
        vol: The volatility of returns, as a decimal a year; or a `Curve`.
        barrier: In currency. The spot may not be below it.
    """

    vol: NumbersOrCurve
    barrier: Numbers

    def rules(self, spot: Any, carry: Any) -> list[Rule]:
        return [
            *rules_for(non_negative, "vol", self.vol),
            non_negative("barrier", self.barrier),
            Rule(spot >= self.barrier, "spot must not be below the barrier"),
        ]

    def variance(self, t: Array, spot: Array, carry: Array) -> Array:
        return (self.vol * spot) ** 2

    def law(self, rate: Array, dividend_yield: Array) -> Law:
        return BarrierLaw(rate, dividend_yield, self.vol, self.barrier)

    @property
    def floor(self) -> Any:
        return self.barrier


class BarrierLaw(Law):
    """The lognormal law less its image, which starts at A² / S with the weight (A / S)^(2μ / σ²).

    Here μ = r − q − σ² / 2. Kim and Yu's equation 24 misprints both.
    """

    def __init__(self, rate: Array, dividend_yield: Array, vol: Array, barrier: Array) -> None:
        super().__init__(rate, dividend_yield)
        self.vol, self.free = vol, LognormalLaw(rate, dividend_yield, vol)
        self.barrier, self.log_barrier = barrier, log(jnp.maximum(barrier, 1e-100))

    def tails(self, t: Array, log_spot: Array, log_level: Array, side: Any, digits: int = 10) -> Tails:
        log_level, depth = jnp.maximum(log_level, self.log_barrier), self.log_barrier - log_spot
        digits += 2  # The two terms nearly cancel when the spot is near the barrier.
        direct = self.free.tails(t, log_spot, log_level, side, digits)
        deviation, carry = self.vol * jnp.sqrt(t), self.rate - self.dividend_yield
        inverse, log_weight = 1 / deviation, (2 * carry / self.vol**2 - 1) * depth
        d2 = (2 * depth + log_spot - log_level + carry * t) * inverse - 0.5 * deviation
        at_d2 = materialise(normal_density(d2, log_weight))
        at_d1 = at_d2 * exp(log_level) * exp(-log_spot) * exp(-carry * t)
        probability = scaled_normal_cdf(d2, log_weight, digits, at_d2)
        share = scaled_normal_cdf(d2 + deviation, log_weight + 2 * depth, digits, at_d1)
        return Tails(
            materialise(direct.probability) - side * probability,
            materialise(direct.share) - side * share,
            direct.density - at_d2 * inverse,
        )

    def european(self, sign: Any, t: Array, spot: Array, strike: Array, digits: int = 12) -> Array:
        """The payoff on live paths, and then on those that rest at the barrier."""
        levels = jnp.stack(jnp.broadcast_arrays(log(strike), self.log_barrier, t, spot)[:2])
        sides = jnp.stack(jnp.broadcast_arrays(sign, -1.0, levels[0])[:2])
        (beyond, absorbed), (share_beyond, share_absorbed), *_ = self.tails(
            t, log(spot), levels, sides, digits
        )
        probability = jnp.where(sign > 0, beyond, beyond - absorbed)
        share = jnp.where(sign > 0, share_beyond, share_beyond - share_absorbed)
        resting = absorbed * jnp.maximum(sign * (self.barrier - strike), 0.0)
        asset = sign * spot * exp(-self.dividend_yield * t) * share
        return asset + exp(-self.rate * t) * (resting - sign * strike * probability)
