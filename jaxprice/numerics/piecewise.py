"""Functions of x that are a polynomial plus a multiple of eˣ on each of a few pieces, with the rows last."""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxprice.numerics.quadrature import gauss_legendre, gauss_lobatto
from jaxprice.xla.elementary import exp, horner
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import dot, total

FAR = 100.0
"""The first and last edges are at ±FAR, which stands for infinity."""
_MAGNIFICATION = 1e6
"""The most by which `expectation` may magnify the error of a normal tail."""


class Piecewise(NamedTuple):
    """From `edges[j]` to the next: Σ powers[k, j] tᵏ + slope[j] eˣ, in t = (x − centre[j]) / half[j].

    The first and the last piece have no power but the constant. The function is taken as continuous, so that
    moving an edge changes no mean to first order.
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


def lines(edges: Array, coefficients: Any, order: int) -> Piecewise:
    """A line on each piece, from its intercept and slope, with room for `order` powers."""
    intercepts, slopes = jnp.stack(coefficients, axis=1)
    powers = jnp.pad(intercepts[None], ((0, order - 1), (0, 0), (0, 0)))
    return Piecewise(edges, jnp.zeros_like(slopes), jnp.ones_like(slopes), powers, slopes)


def flanked(f: Piecewise, corner: Array, first: Array, second: Array, last: Array) -> Piecewise:
    """The function with lines beyond its edges: two that meet at `corner` below them, and one above."""
    far = jnp.full_like(corner, FAR)
    edges = jnp.concatenate([jnp.stack([-far, corner]), f.edges, far[None]])
    outer = lines(edges, [first, second, last], len(f.powers))
    joined = (
        jnp.concatenate([x[..., :2, :], own, x[..., 2:, :]], axis=-2)
        for x, own in zip(outer[1:], f[1:], strict=True)
    )
    return materialise(Piecewise(edges, *joined))


def _unit_nodes(order: int, joined: bool) -> np.ndarray:
    return gauss_lobatto(order) if joined else gauss_legendre(order)[0]


def nodes(edges: Array, order: int, joined: bool = False) -> Array:
    """Gauss's nodes between each two edges, or Lobatto's for `joined` pieces: (order, pieces, rows)."""
    return edges[:-1] + _unit_nodes(order, joined)[:, None, None] * (edges[1:] - edges[:-1])


def interpolate(edges: Array, values: Array, joined: bool = False) -> tuple[Piecewise, Array]:
    """The function with these `values` at the `nodes`, and the size of each piece's Legendre coefficients.

    At Gauss's nodes the error all but cancels in a mean whose law is as wide as a piece. The multiple of eˣ
    makes a line exact on a piece of any width.
    """
    growth = materialise(exp(nodes(edges, len(values), joined)))
    slope = materialise((values[-1] - values[0]) / (growth[-1] - growth[0]))
    rest = materialise(values - slope * growth)
    centre, half, series = (
        (edges[1:] + edges[:-1]) / 2,
        (edges[1:] - edges[:-1]) / 2,
        materialise(_series(rest, joined)),
    )
    return Piecewise(edges, centre, half, _powers(series), slope), abs(series)


def with_line(f: Piecewise, lower: Array, upper: Array, intercept: Any, slope: Any) -> Piecewise:
    """The function with a line between `lower` and `upper`. It has two more pieces."""

    def shifted(x: Array) -> tuple[Array, Array]:
        """As it is, and two places on."""
        padded = materialise(jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [(2, 2), (0, 0)]))
        return padded[..., 2:, :], padded[..., :-2, :]

    cut = materialise(functools.reduce(operator.add, 1.0 * (f.edges[1:-1] < lower)))
    number = np.arange(len(f.edges) + 2)[:, None]
    before, after = shifted(f.edges)
    edges = jnp.where(number == cut + 1, lower, jnp.maximum(after, upper))
    edges = materialise(jnp.where(number <= cut, before, jnp.where(number == cut + 2, upper, edges)))
    pieces = (jnp.where(number[:-1] <= cut, *shifted(x)) for x in f[1:])
    # A polynomial whose piece has been emptied would be read far from its centre.
    replaced = (number[:-1] == cut + 1) | (edges[1:] <= edges[:-1])
    return materialise(Piecewise(edges, *pieces).where(replaced, intercept, slope))


def smoothed(f: Piecewise, deviation: Array) -> Piecewise:
    """The function without the wiggles that a normal law of that `deviation` cannot see.

    In `expectation`, the k-th power of a narrow piece magnifies rounding by (deviation / half)ᵏ, while its
    Legendre polynomial counts for less than the inverse of that. So each piece keeps only those that are
    safe.
    """
    low, high = lax.stop_gradient((f.edges[:-1], f.edges[1:]))
    centre, half = materialise(((low + high) / 2, (high - low) / 2 + 1e-12))
    order = len(f.powers)
    t = materialise((centre - f.centre + half * (2 * gauss_legendre(order)[0][:, None, None] - 1)) / f.half)
    safe = deviation <= half * _MAGNIFICATION ** (1 / np.maximum(np.arange(order), 0.1))[:, None, None]
    series = materialise(jnp.where(safe, _series(materialise(horner(t, jnp.unstack(f.powers)))), 0.0))
    return Piecewise(f.edges, centre, half, _powers(series), f.slope)


def _series(values: Array, joined: bool = False) -> Array:
    """The Legendre series through values at the nodes."""
    order = len(values)
    matrix = np.linalg.inv(legendre.legvander(2 * _unit_nodes(order, joined) - 1, order - 1))
    return dot(matrix.T[..., None, None], values[:, None])


def _powers(series: Array) -> Array:
    columns = [legendre.leg2poly(row) for row in np.eye(len(series))]
    matrix = np.stack([np.pad(column, (0, len(series) - len(column))) for column in columns])
    return materialise(dot(matrix[..., None, None], series[:, None]))
