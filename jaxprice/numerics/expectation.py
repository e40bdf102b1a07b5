"""The exact mean of a `Piecewise` function under a normal law, and its derivatives."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxprice.numerics.normal import normal_density, normal_tail
from jaxprice.numerics.piecewise import Piecewise
from jaxprice.xla.elementary import exp, horner
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import total


class _Normal(NamedTuple):
    """Arrays have shape (laws, 1, rows)."""

    mean: Array
    deviation: Array
    per_deviation: Array
    forward: Array
    """E[eˣ]."""


class _Edges(NamedTuple):
    """The laws at some edges. Arrays broadcast to (laws, edges, rows)."""

    x: Any
    level: Any
    """eˣ."""
    score: Any
    density: Any
    tail: Any
    tilted_tail: Any
    """The tail's part of E[eˣ]."""

    @classmethod
    def at(cls, x: Array, law: _Normal, digits: int) -> "_Edges":
        level, z = materialise(exp(x)), (x - law.mean) * law.per_deviation
        density = materialise(normal_density(z))
        tails = normal_tail(z, density, 12), normal_tail(z - law.deviation, density * level, digits)
        return cls(x, level, z, density, *materialise(tails))

    @classmethod
    def infinite(cls, sign: float) -> "_Edges":
        return cls(0.0, 0.0, sign * 1e30, 0.0, 0.0, 0.0)

    def take(self, part: slice) -> "_Edges":
        return _Edges(*(x[..., part, :] for x in self))


class _Pieces:
    """Each piece's share of E[f(X)] and of its derivatives. Arrays have shape (laws, pieces, rows)."""

    def __init__(
        self, f: Piecewise, part: slice, order: int, low: _Edges, high: _Edges, law: _Normal
    ) -> None:
        self.part, self.order, self.edges, self.law = part, order, (low, high), law
        self.powers, self.slope = [*f.powers[:order, part]], f.slope[part]
        self.derived = [k * power for k, power in enumerate(self.powers)][1:]
        """The coefficients of the polynomial's derivative."""

        def holds(score: Any) -> Any:
            return (low.score >= score) != (high.score >= score)

        # The difference of two tails keeps its digits, which the higher powers need.
        self.chance = jnp.where(holds(0.0), 1.0, 0.0) + (low.tail - high.tail)
        self.growth = jnp.where(holds(law.deviation), law.forward, 0.0) + (low.tilted_tail - high.tilted_tail)
        """E[eˣ]."""
        # The rest is in t.
        centre, self.per_half = f.centre[part], materialise(1 / f.half[part])
        self.mean = (law.mean - centre) * self.per_half
        self.deviation = materialise(law.deviation * self.per_half)
        self.ends = materialise([(edge.x - centre) * self.per_half for edge in self.edges])
        self.at_ends = [
            materialise(horner(t, self.powers) + self.slope * edge.level)
            for t, edge in zip(self.ends, self.edges, strict=True)
        ]

    def value(self) -> Array:
        return self._polynomial(self.powers) + self.slope * self.growth

    def by_mean(self) -> Array:
        """E[f′], with the small jumps between pieces."""
        low, high = (value * edge.density for value, edge in zip(self.at_ends, self.edges, strict=True))
        smooth = self._polynomial(self.derived) * self.per_half + self.slope * self.growth
        return smooth + (low - high) * self.law.per_deviation

    def by_variance(self) -> Array:
        """Half of E[f″], with the kinks and the jumps."""
        bends, per_deviation = [k * term for k, term in enumerate(self.derived)][1:], self.law.per_deviation

        def across(t: Array, value: Array, edge: _Edges) -> Array:
            slope = materialise(horner(t, [*self.derived, 0.0]) * self.per_half + self.slope * edge.level)
            return edge.density * slope + edge.density * edge.score * value * per_deviation

        low, high = map(across, self.ends, self.at_ends, self.edges)
        smooth = self._polynomial(bends) * self.per_half**2 + self.slope * self.growth
        return (smooth + (low - high) * per_deviation) / 2

    def by_powers(self, changes: Array) -> Any:
        """The change that these bring, from E[tᵏ]. Integration by parts gives each from the two before it."""
        moments, scales = [materialise(self.chance)], [self.deviation] * 2
        for k in range(self.order - 1):
            low, high = (scale * edge.density for scale, edge in zip(scales, self.edges, strict=True))
            moment = self.mean * moments[k] + (low - high) + k * self.deviation**2 * moments[k - 1]
            moments.append(materialise(moment))
            scales = [*map(operator.mul, scales, self.ends)]
        return sum(map(operator.mul, jnp.unstack(changes[: self.order, self.part]), moments))

    def _polynomial(self, powers: list[Array]) -> Any:
        """E[p(t)]. Write p = α + (t − mean) g − variance g′: by Stein's identity, g's terms integrate."""
        if len(powers) < 2:
            return sum(power * self.chance for power in powers)
        variance, g = self.deviation**2, [powers[-2] + self.mean * powers[-1], powers[-1]]
        for k in range(len(powers) - 3, -1, -1):
            # The latest term comes last, so that the others do not wait for it.
            g.insert(0, powers[k] + (k + 1) * variance * g[1] + self.mean * g[0])
        low, high = (horner(t, g[1:]) * edge.density for t, edge in zip(self.ends, self.edges, strict=True))
        return g[0] * self.chance + self.deviation * (low - high)


class _Expectation:
    """E[f(X)] and its derivatives. The first and the last piece are lines that have no far edge."""

    def __init__(self, f: Piecewise, mean: Array, variance: Array) -> None:
        deviation = materialise(jnp.sqrt(variance))
        rest = materialise((1 / deviation, exp(mean + variance / 2)))
        law = _Normal(*(x[:, None] for x in (mean, deviation, *rest)))
        edges = _Edges.at(f.edges[1:-1], law, 9 if len(f.powers) > 1 else 12)
        first, last = slice(1), slice(-1, None)
        self.runs = [
            _Pieces(f, first, 1, _Edges.infinite(-1.0), edges.take(first), law),
            _Pieces(f, last, 1, edges.take(last), _Edges.infinite(1.0), law),
        ]
        if len(f.slope) > 2:
            lows, highs = edges.take(slice(-1)), edges.take(slice(1, None))
            self.runs.append(_Pieces(f, slice(1, -1), len(f.powers), lows, highs, law))

    def value(self) -> Array:
        return self._sum(_Pieces.value)

    def by_mean(self) -> Array:
        return self._sum(_Pieces.by_mean)

    def change(self, tangents: Any, by_mean: Array) -> Any:
        d_f, d_mean, d_variance = tangents

        def moves(tangent: Any) -> bool:
            return not isinstance(tangent, SymbolicZero)

        changes = [jnp.zeros_like(by_mean)]
        if moves(d_mean):
            changes.append(d_mean * by_mean)
        if moves(d_variance):
            changes.append(d_variance * self._sum(_Pieces.by_variance))
        if moves(d_f.powers):
            changes.append(self._sum(lambda run: run.by_powers(d_f.powers)))
        if moves(d_f.slope):
            changes.append(self._sum(lambda run: d_f.slope[run.part] * run.growth))
        return sum(changes)

    def _sum(self, shares: Callable[[_Pieces], Array]) -> Array:
        first, last, *inner = map(shares, self.runs)
        return materialise(sum((total(x, axis=1) for x in inner), (first + last)[:, 0]))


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
