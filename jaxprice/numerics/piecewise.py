"""Functions of x that are a polynomial plus a multiple of eˣ on each of a few pieces, and their exact means
under a normal law. Every array has the rows on its last axis.
"""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from numpy.polynomial import legendre

from jaxprice.numerics.elementary import exp, horner
from jaxprice.numerics.fusion import stored
from jaxprice.numerics.normal import normal_density, normal_tail
from jaxprice.numerics.quadrature import gauss_legendre
from jaxprice.numerics.sums import contract, total

FAR = 100.0
"""The first and last edges are at ±FAR, which stands for infinity."""
_MAGNIFICATION = 1e6
"""The most by which `expectation` may magnify the error of a normal tail."""


class Piecewise(NamedTuple):
    """Between `edges[j]` and `edges[j + 1]`: Σ powers[k, j] tᵏ + slope[j] eˣ, in t = (x − centre[j]) / half[j].

    The function is taken as continuous, so that moving an edge changes no mean to first order.
    """

    edges: Array
    centre: Array
    half: Array
    powers: Array
    slope: Array

    def where(self, chosen: Array, intercept: Any, slope: Any) -> "Piecewise":
        """The same, with the line intercept + slope eˣ on the `chosen` pieces."""
        constant = (np.arange(len(self.powers)) == 0)[:, None, None]
        return Piecewise(
            self.edges,
            jnp.where(chosen, 0.0, self.centre),
            jnp.where(chosen, 1.0, self.half),
            jnp.where(chosen, jnp.where(constant, intercept, 0.0), self.powers),
            jnp.where(chosen, slope, self.slope),
        )

    def less(self, intercept: Any, slope: Any) -> "Piecewise":
        """The function less a line."""
        constant = (np.arange(len(self.powers)) == 0)[:, None, None]
        return self._replace(powers=self.powers - constant * intercept, slope=self.slope - slope)

    def on_each_piece(self, x: Array) -> Array:
        """Each piece's own formula at `x`, whose last two axes are the pieces and the rows."""
        return horner((x - self.centre) * (1 / self.half), self.powers) + self.slope * exp(x)

    def at(self, x: Array) -> Array:
        """The function at `x`, with shape (points, rows)."""
        holds = (self.edges[:-1] <= x[:, None]) & (x[:, None] < self.edges[1:])
        return total(jnp.where(holds, self.on_each_piece(x[:, None]), 0.0), axis=1)


def lines(edges: Array, intercepts: Array, slopes: Array, order: int) -> Piecewise:
    """A line on each piece, with room for `order` powers."""
    powers = jnp.pad(intercepts[None], ((0, order - 1), (0, 0), (0, 0)))
    return Piecewise(edges, jnp.zeros_like(slopes), jnp.ones_like(slopes), powers, slopes)


def flanked(f: Piecewise, corner: Array, first: Array, second: Array, last: Array) -> Piecewise:
    """The function with lines beyond its edges: two that meet at `corner` below them, and one above."""
    far = jnp.full_like(corner, FAR)
    edges = jnp.concatenate([jnp.stack([-far, corner]), f.edges, far[None]])
    outer = lines(edges, *jnp.stack([first, second, last], axis=1), len(f.powers))
    joined = (
        jnp.concatenate([x[..., :2, :], own, x[..., 2:, :]], axis=-2)
        for x, own in zip(outer[1:], f[1:], strict=True)
    )
    return stored(Piecewise(edges, *joined))


def nodes(edges: Array, order: int) -> Array:
    """Gauss's nodes between each two edges: (order, pieces, rows)."""
    return edges[:-1] + gauss_legendre(order)[0][:, None, None] * (edges[1:] - edges[:-1])


def interpolate(edges: Array, values: Array) -> tuple[Piecewise, Array]:
    """The function with these `values` at the `nodes`, and the size of each piece's Legendre coefficients.

    At Gauss's nodes the error all but cancels in a mean whose law is as wide as a piece. The multiple of eˣ
    makes a line exact on a piece of any width.
    """
    growth = stored(exp(nodes(edges, len(values))))
    slope = stored((values[-1] - values[0]) / (growth[-1] - growth[0]))
    rest = stored(values - slope * growth)
    centre, half, series = (edges[1:] + edges[:-1]) / 2, (edges[1:] - edges[:-1]) / 2, stored(_series(rest))
    return Piecewise(edges, centre, half, _powers(series), slope), abs(series)


def with_line(f: Piecewise, lower: Array, upper: Array, intercept: Any, slope: Any) -> Piecewise:
    """The function with a line between `lower` and `upper`. It has two more pieces."""

    def shifted(x: Array, places: int) -> Array:
        return jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [(places, 2 - places), (0, 0)])

    cut = functools.reduce(operator.add, 1.0 * (f.edges[1:-1] < lower))
    number = np.arange(len(f.edges) + 2)[:, None]
    edges = jnp.where(number == cut + 1, lower, jnp.maximum(shifted(f.edges, 2), upper))
    edges = stored(jnp.where(number <= cut, shifted(f.edges, 0), jnp.where(number == cut + 2, upper, edges)))
    pieces = (jnp.where(number[:-1] <= cut, shifted(x, 0), shifted(x, 2)) for x in f[1:])
    # A polynomial whose piece has been emptied would be read far from its centre.
    replaced = (number[:-1] == cut + 1) | (edges[1:] <= edges[:-1])
    return stored(Piecewise(edges, *pieces).where(replaced, intercept, slope))


def smoothed(f: Piecewise, deviation: Array) -> Piecewise:
    """The function without the wiggles that a normal law of that `deviation` cannot see.

    In `expectation`, the k-th power of a narrow piece magnifies rounding by (deviation / half)ᵏ, while its
    Legendre polynomial counts for less than the inverse of that. So each piece keeps only those that are safe.
    """
    low, high = lax.stop_gradient((f.edges[:-1], f.edges[1:]))
    centre, half = stored(((low + high) / 2, (high - low) / 2 + 1e-12))
    order = len(f.powers)
    t = stored((centre - f.centre + half * (2 * gauss_legendre(order)[0][:, None, None] - 1)) / f.half)
    safe = deviation <= half * _MAGNIFICATION ** (1 / np.maximum(np.arange(order), 0.1))[:, None, None]
    series = stored(jnp.where(safe, _series(stored(horner(t, jnp.unstack(f.powers)))), 0.0))
    return Piecewise(f.edges, centre, half, _powers(series), f.slope)


def _series(values: Array) -> Array:
    """The Legendre series through values at Gauss's nodes."""
    order = len(values)
    matrix = np.linalg.inv(legendre.legvander(2 * gauss_legendre(order)[0] - 1, order - 1))
    return contract(matrix.T[..., None, None], values[:, None])


def _powers(series: Array) -> Array:
    columns = [legendre.leg2poly(row) for row in np.eye(len(series))]
    matrix = np.stack([np.pad(column, (0, len(series) - len(column))) for column in columns])
    return stored(contract(matrix[..., None, None], series[:, None]))


class _Normal:
    """Normal laws over each piece alone. Arrays have shape (laws, pieces, rows)."""

    def __init__(self, f: Piecewise, mean: Array, variance: Array) -> None:
        deviation, forward = stored((jnp.sqrt(variance)[:, None], exp(mean + variance / 2)[:, None]))
        per_deviation, per_half, level = stored((1 / deviation, 1 / f.half, exp(f.edges)))
        z = (f.edges - mean[:, None]) * per_deviation
        density = stored(normal_density(z))

        def share(z: Array, density: Array, whole: Any, digits: int) -> Array:
            """The difference of two tails keeps its digits, which the higher powers need."""
            tail, above = stored(normal_tail(z, density, digits)), z >= 0
            return jnp.where(above[:, 1:] != above[:, :-1], whole, 0.0) + (tail[:, :-1] - tail[:, 1:])

        self.chance = share(z, density, 1.0, 12)
        self.growth = share(z - deviation, density * level, forward, 9 if len(f.powers) > 1 else 12)
        """E[eˣ]."""
        self.levels, self.scores = (level[:-1], level[1:]), (z[:, :-1], z[:, 1:])
        # The rest is in t.
        self.mean, self.deviation = (mean[:, None] - f.centre) * per_half, stored(deviation * per_half)
        self.ends = stored(((f.edges[:-1] - f.centre) * per_half, (f.edges[1:] - f.centre) * per_half))
        self.densities = density[:, :-1], density[:, 1:]

    def polynomial(self, powers: Any) -> Any:
        """E[p(t)]. By Stein's identity p = α + (t − mean) g − variance g′, and the terms in g integrate exactly."""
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
    return stored(total(terms, axis=1))


class _Expectation:
    """E[f(X)] and its derivatives."""

    def __init__(self, f: Piecewise, mean: Array, variance: Array) -> None:
        self.f, self.law = f, _Normal(f, mean, variance)
        law, self.slopes = self.law, [k * power for k, power in enumerate(f.powers)][1:]
        self.per_deviation, self.per_half = stored((lax.rsqrt(variance)[:, None], 1 / f.half))
        self.ends = [
            stored(horner(t, f.powers) + f.slope * level)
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
                stored(horner(t, [*self.slopes, 0.0]) * self.per_half + f.slope * level)
                + end * z * self.per_deviation
            )
            for t, level, end, z, density in zip(
                law.ends, law.levels, self.ends, law.scores, law.densities, strict=True
            )
        )
        smooth = law.polynomial(bends) * self.per_half**2 + f.slope * law.growth
        return _over_pieces(smooth + (low - high) * self.per_deviation) / 2

    def change(self, d_f: Piecewise, d_mean: Any, d_variance: Any, by_mean: Array) -> Any:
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
    return found.value(), found.change(*tangents, found.by_mean())


@jax.custom_jvp
def with_slope(f: Piecewise, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The `expectation`, and its derivative in the mean for Newton's method: that has no first derivative itself."""
    found = _Expectation(f, mean, variance)
    return found.value(), found.by_mean()


@functools.partial(with_slope.defjvp, symbolic_zeros=True)
def _with_slope_jvp(primals: Any, tangents: Any) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    found = _Expectation(*primals)
    slope = found.by_mean()
    return (found.value(), slope), (found.change(*tangents, slope), jnp.zeros_like(slope))
