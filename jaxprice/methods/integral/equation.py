"""Value matching at the boundary (Kim and Yu, 10), and its Jacobian.

With the law's tails F and G taken on the side where the option is held, it reads K N = B(τ) D, where

    N = e^{−rτ} F(τ, B(τ), K) + r ∫ e^{−rt} F(t, B(τ), B(τ − t)) dt
    D = e^{−qτ} G(τ, B(τ), K) + q ∫ e^{−qt} G(t, B(τ), B(τ − t)) dt.

A call under default risk takes the hazard in its exercise region off N.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.methods.integral.boundary import Boundary, Coordinates, node_times, position
from jaxprice.methods.integral.scheme import Scheme
from jaxprice.methods.integral.signed import coordinates_of
from jaxprice.numerics import chebyshev, linear
from jaxprice.numerics.quadrature import root_rule
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import dot


class Matching(NamedTuple):
    cash: Array
    """K N at each node."""
    asset: Array
    """B D."""
    jacobian: Array
    """The derivative of K N − B D in each squared depth: (nodes, nodes, rows)."""


def matching(coordinates: Coordinates, boundary: Boundary, scheme: Scheme) -> Matching:
    c, count = coordinates.contracts, len(boundary.squares)
    root_time = node_times(boundary)
    tau = coordinates.span(boundary) * root_time**2
    level = materialise(coordinates.level(jnp.sqrt(boundary.squares)))

    crowding = lax.stop_gradient(coordinates.pace(level) * jnp.sqrt(tau)) if scheme.adaptive else None
    points, digits = scheme.points, scheme.equation_digits
    # The terms at maturity ride along as a last point of no weight, so that the law is compiled once.
    elapsed, remaining, weights = root_rule(points, 2, level.dtype, crowding, True, scheme.spread)
    basis = _history(count, position(boundary, root_time * remaining))
    depth = materialise(jnp.sqrt(jnp.maximum(dot(basis, boundary.squares), 1e-4 * boundary.squares[0])))
    at_maturity = np.arange(points + 1)[:, None, None] == points
    past = materialise(jnp.where(at_maturity, coordinates.log_strike, coordinates.level(depth)))

    tails = coordinates.tails(materialise(jnp.sqrt(tau)) * elapsed, level, past, -c.sign, digits)
    weights = tau * weights
    sides = coordinates.sides(materialise(coordinates.spot(level)), tails, weights)

    # Smooth pasting removes the derivative in B(τ) as a starting point; what is left needs only the density.
    gain = c.exercise_gain(materialise(coordinates.spot(past, quick=True)))
    kernel = materialise(weights * tails.density * gain * coordinates.level_slope(depth) / (-2 * depth))
    columns = materialise(dot(basis.swapaxes(0, 1)[:-1], kernel[:-1, None]))
    return Matching(*materialise(sides), columns.swapaxes(0, 1))


def _history(count: int, at: Any) -> Any:
    """The weight of each node in the squared depth at `at`: (nodes, points, nodes, rows or 1).

    Before the first node a polynomial can bulge past that node, whose equation then has no root. A power law
    takes its place there.
    """
    traced, first = isinstance(at, jax.Array), np.arange(count) == 0
    ratio = 1e-30 + at[:, :1] / chebyshev.lobatto_nodes(count)[0]
    if not traced:
        return np.where(
            first[:, None], ratio**1.8 * first[:, None, None, None], chebyshev.lagrange_basis(count, at)
        ).astype(at.dtype)
    power = materialise(exp(1.8 * log(ratio))) * first[:, None, None, None]
    return materialise(jnp.where(first[:, None], power, chebyshev.lagrange_basis(count, materialise(at))))


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def implicit(contracts: Contracts, boundary: Boundary, scheme: Scheme) -> Boundary:
    """A solved boundary, made differentiable in the contracts by the implicit function theorem."""
    return boundary


@implicit.defjvp
def _implicit_jvp(scheme: Scheme, primals: Any, tangents: Any) -> tuple[Boundary, Boundary]:
    contracts, boundary = primals[0], implicit(*primals, scheme)

    def gap(contracts: Contracts) -> tuple[Array, Array]:
        cash, asset, jacobian = matching(coordinates_of(contracts), boundary, scheme)
        return cash - asset, jacobian

    _, change, jacobian = jax.jvp(gap, (contracts,), (tangents[0],), has_aux=True)
    return boundary, jax.tree.map(jnp.zeros_like, boundary)._replace(squares=-linear.solve(jacobian, change))
