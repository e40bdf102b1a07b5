"""The exact mean of a `Piecewise` function under a normal law, and its derivatives."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxprice.numerics.elementary import horner
from jaxprice.numerics.normal import normal_density, normal_tail
from jaxprice.numerics.piecewise import Piecewise
from jaxprice.xla.elementary import exp
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import total


class _Normal:
    """Normal laws over each piece alone. Arrays have shape (laws, pieces, rows)."""

    def __init__(self, f: Piecewise, mean: Array, variance: Array) -> None:
        deviation, forward = materialise((jnp.sqrt(variance)[:, None], exp(mean + variance / 2)[:, None]))
        per_deviation, per_half, level = materialise((1 / deviation, 1 / f.half, exp(f.edges)))
        z = (f.edges - mean[:, None]) * per_deviation
        density = materialise(normal_density(z))

        def share(z: Array, density: Array, whole: Any, digits: int) -> Array:
            """The difference of two tails keeps its digits, which the higher powers need."""
            tail, above = materialise(normal_tail(z, density, digits)), z >= 0
            return jnp.where(above[:, 1:] != above[:, :-1], whole, 0.0) + (tail[:, :-1] - tail[:, 1:])

        self.chance = share(z, density, 1.0, 12)
        self.growth = share(z - deviation, density * level, forward, 9 if len(f.powers) > 1 else 12)
        """E[eˣ]."""
        self.levels, self.scores = (level[:-1], level[1:]), (z[:, :-1], z[:, 1:])
        # The rest is in t.
        self.mean, self.deviation = (mean[:, None] - f.centre) * per_half, materialise(deviation * per_half)
        self.ends = materialise(((f.edges[:-1] - f.centre) * per_half, (f.edges[1:] - f.centre) * per_half))
        self.densities = density[:, :-1], density[:, 1:]

    def polynomial(self, powers: Any) -> Any:
        """E[p(t)]. Write p = α + (t − mean) g − variance g′: by Stein's identity, g's terms integrate."""
        if len(powers) < 2:
            return sum(power * self.chance for power in powers)
        variance, g = self.deviation**2, [powers[-2] + self.mean * powers[-1], powers[-1]]
        for k in range(len(powers) - 3, -1, -1):
            g.insert(0, powers[k] + self.mean * g[0] + (k + 1) * variance * g[1])
        low, high = (horner(t, g[1:]) * density for t, density in zip(self.ends, self.densities, strict=True))
        return g[0] * self.chance + self.deviation * (low - high)

    def moments(self, count: int) -> list[Array]:
        """E[tᵏ]. Integration by parts gives each from the two before it."""
        moments, (low, high) = [self.chance], (self.deviation * density for density in self.densities)
        for k in range(count - 1):
            moments.append(self.mean * moments[k] + (low - high) + k * self.deviation**2 * moments[k - 1])
            low, high = low * self.ends[0], high * self.ends[1]
        return moments


def _over_pieces(terms: Array) -> Array:
    return materialise(total(terms, axis=1))


class _Expectation:
    """E[f(X)] and its derivatives."""

    def __init__(self, f: Piecewise, mean: Array, variance: Array) -> None:
        self.f, self.law = f, _Normal(f, mean, variance)
        law, self.slopes = self.law, [k * power for k, power in enumerate(f.powers)][1:]
        self.per_deviation, self.per_half = materialise((lax.rsqrt(variance)[:, None], 1 / f.half))
        self.ends = [
            materialise(horner(t, f.powers) + f.slope * level)
            for t, level in zip(law.ends, law.levels, strict=True)
        ]

    def value(self) -> Array:
        return _over_pieces(self.law.polynomial(self.f.powers) + self.f.slope * self.law.growth)

    def by_mean(self) -> Array:
        """E[f′], with the small jumps between pieces."""
        law = self.law
        jumps = (self.ends[0] * law.densities[0] - self.ends[1] * law.densities[1]) * self.per_deviation
        return _over_pieces(law.polynomial(self.slopes) * self.per_half + self.f.slope * law.growth + jumps)

    def by_variance(self) -> Array:
        """Half of E[f″], with the kinks and the jumps."""
        f, law, bends = self.f, self.law, [k * slope for k, slope in enumerate(self.slopes)][1:]
        low, high = (
            density
            * (
                materialise(horner(t, [*self.slopes, 0.0]) * self.per_half + f.slope * level)
                + end * z * self.per_deviation
            )
            for t, level, end, z, density in zip(
                law.ends, law.levels, self.ends, law.scores, law.densities, strict=True
            )
        )
        smooth = law.polynomial(bends) * self.per_half**2 + f.slope * law.growth
        return _over_pieces(smooth + (low - high) * self.per_deviation) / 2

    def change(self, tangents: Any, by_mean: Array) -> Any:
        d_f, d_mean, d_variance = tangents

        def moves(tangent: Any) -> bool:
            return not isinstance(tangent, SymbolicZero)

        law, changes = self.law, [jnp.zeros_like(by_mean)]
        if moves(d_mean):
            changes.append(d_mean * by_mean)
        if moves(d_variance):
            changes.append(d_variance * self.by_variance())
        if moves(d_f.powers):
            changes.append(
                total(
                    sum(map(operator.mul, jnp.unstack(d_f.powers), law.moments(len(self.f.powers)))), axis=1
                )
            )
        if moves(d_f.slope):
            changes.append(total(d_f.slope * law.growth, axis=1))
        return sum(changes)


@jax.custom_jvp
def expectation(f: Piecewise, mean: Array, variance: Array) -> Array:
    """E[f(X)] for each normal X. `mean` has shape (laws, rows), and `variance` broadcasts with it."""
    return _Expectation(f, mean, variance).value()


@functools.partial(expectation.defjvp, symbolic_zeros=True)
def _expectation_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    found = _Expectation(*primals)
    return found.value(), found.change(tangents, found.by_mean())


@jax.custom_jvp
def with_slope(f: Piecewise, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The `expectation`, and for Newton's method its slope in the mean, which counts as a constant."""
    found = _Expectation(f, mean, variance)
    return found.value(), found.by_mean()


@functools.partial(with_slope.defjvp, symbolic_zeros=True)
def _with_slope_jvp(primals: Any, tangents: Any) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    found = _Expectation(*primals)
    slope = found.by_mean()
    return (found.value(), slope), (found.change(tangents, slope), jnp.zeros_like(slope))
