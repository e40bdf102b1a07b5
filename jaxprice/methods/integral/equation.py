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
from jaxprice.methods.integral.boundary import Boundary, Frame, node_times, position
from jaxprice.methods.integral.scheme import Scheme
from jaxprice.numerics import chebyshev, linear
from jaxprice.numerics.elementary import exp, log
from jaxprice.numerics.fusion import contract, stored, total
from jaxprice.numerics.quadrature import root_rule


class Matching(NamedTuple):
    cash: Array
    """K N at each node."""
    asset: Array
    """B D."""
    jacobian: Array
    """The derivative of K N − B D in each squared depth: (nodes, nodes, rows)."""


def matching(frame: Frame, boundary: Boundary, scheme: Scheme) -> Matching:
    c, count = frame.contracts, len(boundary.squares)
    r, q, side = c.rate, c.dividend_yield, -c.sign
    root_time = node_times(boundary)
    tau = frame.span(boundary) * root_time**2
    level = frame.level(jnp.sqrt(boundary.squares))

    crowding = lax.stop_gradient(frame.pace(level) * jnp.sqrt(tau)) if scheme.adaptive else None
    elapsed, remaining, weights = root_rule(scheme.points, 2, level.dtype, crowding)
    t, weights = tau * elapsed**2, tau * weights
    basis = _history(count, position(boundary, root_time * remaining))
    squares = contract(basis, boundary.squares)
    depth = jnp.sqrt(jnp.maximum(squares, 1e-4 * boundary.squares[0]))
    level, depth = stored((level, depth))
    past = frame.level(depth)

    # The last term has no small factor r or q before it, so it needs more digits.
    last = frame.law.tails(tau, level, frame.log_strike, side, scheme.digits + 2)
    tails = frame.law.tails(t, level, past, side, scheme.digits)
    cash_weights, asset_weights = weights * exp(-r * t), weights * exp(-q * t)
    interest = r * tails.probability - ((c.sign > 0) * tails.hazard if c.model.can_default else 0.0)
    # Smooth pasting removes the derivative in B(τ) as a starting point; what is left needs only the density.
    slope = tails.density * c.exercise_gain(exp(past)) * frame.level_slope(depth) / (-2 * depth)
    cash, asset, kernel = stored(
        (cash_weights * interest, asset_weights * q * tails.share, cash_weights * slope)
    )
    spot = exp(level)
    cash, asset = c.strike * total(cash), spot * total(asset)
    # An integral that a negative rate or yield makes negative changes sides, so that both stay positive.
    crossed = jnp.where(cash < 0, cash, 0.0) + jnp.where(asset < 0, asset, 0.0)
    cash += c.strike * exp(-r * tau) * last.probability - crossed
    asset += spot * exp(-q * tau) * last.share - crossed
    return stored(Matching(cash, asset, contract(basis.transpose(1, 2, 0, 3), kernel[:, :, None])))


def _history(count: int, at: Any) -> Any:
    """The weight of each node in the squared depth at `at`: (nodes, points, nodes, rows or 1).

    Before the first node a polynomial can bulge past that node, whose equation then has no root. A power law
    takes its place there.
    """
    traced = isinstance(at, jax.Array)
    at, first = stored(at) if traced else at, np.arange(count) == 0
    ratio = at / chebyshev.lobatto_nodes(count)[0]
    power = (exp(1.8 * log(ratio)) if traced else ratio**1.8) * first[:, None, None, None]
    basis = (jnp if traced else np).where(first[:, None], power, chebyshev.lagrange_basis(count, at))
    return stored(basis) if traced else basis.astype(at.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def implicit(contracts: Contracts, boundary: Boundary, scheme: Scheme) -> Boundary:
    """A solved boundary, made differentiable in the contracts by the implicit function theorem."""
    return boundary


@implicit.defjvp
def _implicit_jvp(scheme: Scheme, primals: Any, tangents: Any) -> tuple[Boundary, Boundary]:
    contracts, boundary = primals[0], implicit(*primals, scheme)

    def gap(contracts: Contracts) -> tuple[Array, Array]:
        cash, asset, jacobian = matching(Frame(contracts), boundary, scheme)
        return cash - asset, jacobian

    _, change, jacobian = jax.jvp(gap, (contracts,), (tangents[0],), has_aux=True)
    return boundary, jax.tree.map(jnp.zeros_like, boundary)._replace(squares=-linear.solve(jacobian, change))
