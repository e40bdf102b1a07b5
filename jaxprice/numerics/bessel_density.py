"""The logarithm of the density of u in `bessel_process`, and its derivatives, which are called scores.

The density of R is (R / τ) (R / R₀)^ν exp(−(R² + R₀²) / 2τ) I_ν(R R₀ / τ). With a, ξ, w and P as in
`numerics.bessel`, and a and ξ multiplied by (n v)², every term is finite at n = 0, and ξ is R / R₀.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics.bessel import SHIFT
from jaxprice.numerics.elementary import log_growth, log_growth_slope
from jaxprice.xla.elementary import power_series
from jaxprice.xla.fusion import materialise


class Scores(NamedTuple):
    """The derivatives in one argument of the logarithms of the three densities."""

    plain: Array
    weighted: Array
    steep: Array


class LogDensity(NamedTuple):
    n: Array
    kappa: Array
    v: Array
    u: Array
    logs: tuple[Array, Array]
    """ln ξ / n and ln(a + ξ) / n."""
    exponent: Array
    """P."""
    share: Array
    """w / n."""

    @classmethod
    def at(cls, n: Array, kappa: Array, v: Array, u: Array, series: Array, digits: int) -> Self:
        """`series` holds the coefficients of P."""
        spread = (kappa + SHIFT * n) * v * v
        logs = materialise(log_growth(n, v * u, digits)), log_growth(n, v * u + spread, digits)
        share = spread / (1 + n * (v * u + spread))
        return cls(n, kappa, v, u, logs, power_series(2 * n * share - 1, series), share)

    def first(self) -> Self:
        """At the first `u` of each row."""
        return type(self)(self.n, self.kappa, self.v, *jax.tree.map(lambda x: x[0], self[3:]))

    @property
    def ratio(self) -> Array:
        """R / R₀."""
        return jnp.maximum(1 + self.n * self.v * self.u, 1e-15)

    @property
    def value(self) -> Array:
        n, kappa, _, u, logs, exponent, share = self
        bessel = (kappa + SHIFT * n) * share * exponent
        return (kappa + n / 2) * (2 * logs[0] - logs[1]) + bessel - 0.5 * u * u - 0.5 * math.log(2 * math.pi)


class Slopes:
    """The scores at some points, by the chain rule. `by_x` holds the coefficients of dP / d(2w − 1).

    The logarithm is power × (2 ln ξ − ln(a + ξ)) / n + shifted × share × P − u² / 2, where ξ = 1 + n × move
    and a = n × spread. Here move = v u and spread = shifted × v².
    """

    def __init__(self, density: LogDensity, by_x: Array) -> None:
        n, kappa, v, u, _, exponent, _ = self.density = density
        self.shifted, self.power = kappa + SHIFT * n, kappa + n / 2
        self.moves = v * u, v * u + self.shifted * v * v
        """ξ and a + ξ, less 1 and over n."""
        sizes = density.ratio, 1 + n * self.moves[1]
        both = materialise(1 / (sizes[0] * sizes[1]))
        self.inverses = both * sizes[1], both * sizes[0]
        self.share = self.shifted * v * v * self.inverses[1]  # Again, to spare a division.
        self.w = w = n * self.share
        self.steepness = power_series(2 * w - 1, by_x)
        """dP / d(2w − 1)."""
        self.by_share = self.shifted * (exponent + 2 * w * self.steepness)
        self.by_spread = self.inverses[1] * (self.by_share * (1 - w) - self.power)

    def in_v_and_u(self) -> tuple[Scores, Scores]:
        (n, _, v, u, *_), (first, second) = self.density, self.inverses
        by_move, by_spread = materialise(
            (2 * self.power * first - (self.power + self.by_share * self.w) * second, self.by_spread)
        )
        return (
            _scores(u * by_move + 2 * self.shifted * v * by_spread, u * first, n * u * first),
            _scores(v * by_move - u, v * first, n * v * first),
        )

    def in_kappa(self, by_order: Array) -> Scores:
        """`by_order` holds the coefficients of P's derivative in 4 / a, its second argument."""
        n, logs = self.density.n, self.density.logs
        order = self.share * power_series(2 * self.w - 1, by_order) * (SHIFT * n / self.shifted)
        return Scores(*[2 * logs[0] - logs[1] + self._by_shifted() - order] * 3)

    def in_n(self, by_order: Array, digits: int) -> Scores:
        n, kappa, logs = self.density.n, self.density.kappa, self.density.logs
        terms = zip(self.moves, logs, self.inverses, strict=True)
        first, second = (log_growth_slope(n, *each, digits) for each in terms)
        order = power_series(2 * self.w - 1, by_order) * (SHIFT * kappa / self.shifted)
        direct = 2 * self.shifted * self.share * self.steepness
        bessel = self.share * (order + direct - self.by_share * self.inverses[1] * self.moves[1])
        powers = logs[0] - logs[1] / 2 + self.power * (2 * first - second)
        plain = powers + bessel + SHIFT * self._by_shifted()
        return _scores(plain, first, self.moves[0] * self.inverses[0])

    def _by_shifted(self) -> Array:
        return self.share * self.density.exponent + self.density.v**2 * self.by_spread


def _scores(plain: Array, by_log: Array, by_ratio: Array) -> Scores:
    """From the plain score, and the derivatives of ln ξ / n and of ln ξ."""
    return Scores(plain, plain - by_log, plain - by_log - 2 * by_ratio)
