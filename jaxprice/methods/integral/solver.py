"""Newton's method for the boundary."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.integral import errors
from jaxprice.methods.integral.boundary import (
    BETWEEN,
    NEAR,
    NEAREST,
    Boundary,
    Coordinates,
    extended_depth,
    node_times,
    slopes,
)
from jaxprice.methods.integral.equation import matching
from jaxprice.methods.integral.errors import Mismatch
from jaxprice.methods.integral.fitted import fitted_depth, network_for
from jaxprice.methods.integral.guess import first_guess
from jaxprice.methods.integral.scheme import Scheme
from jaxprice.numerics import linear
from jaxprice.xla.elementary import log
from jaxprice.xla.fusion import materialise
from jaxprice.xla.platforms import iterate

_DIP = 0.99
"""A node may fall to this share of an earlier one. To level every ripple would push a flat boundary out."""
_COLLAPSED = 0.8
"""The share of an earlier node's chance of holding, below which a node is too steep."""
_FURTHER = 1.1
"""The most that a step may multiply the root of a horizon by. With much more it swings, and never settles."""


class SolvedBoundary(NamedTuple):
    boundary: Boundary
    error: Array
    """An estimate for the price at any spot, as a fraction of the strike. Infinite if there is none."""
    move: Array
    """How far the last step moved ln B."""


class _Iterate(NamedTuple):
    steps: Array
    solved: SolvedBoundary
    guessed_span: Array
    done: Array


def solve_fixed(coordinates: Coordinates, scheme: Scheme, needed: Array) -> SolvedBoundary:
    """On nodes that all rows share. Each row that is `needed` takes steps until it has converged."""
    c, limit = coordinates.contracts, coordinates.end(NEAR) ** 2 + 1e-30
    enough = scheme.enough * scheme.tolerance
    if fitted := scheme.fitted and network_for(coordinates):
        guess = fitted_depth(coordinates, scheme.nodes)
    else:
        enough /= 1000  # From so rough a start, a step that is enough for the price is not for the Greeks.
        times = node_times(Boundary(jnp.zeros((scheme.nodes, 1), c.strike.dtype)))
        guess = first_guess(coordinates, c.maturity * times**2)
    guess = materialise(jnp.minimum(guess**2, limit))

    def step(state: tuple[SolvedBoundary, Array]) -> tuple[SolvedBoundary, Array]:
        old, going = state
        squares, mismatch = _newton(coordinates, old.boundary, scheme)
        boundary = Boundary(materialise(jnp.minimum(squares, limit)))
        unfinished, unresolved, move = errors.estimate(
            coordinates, boundary, old.boundary.squares, old.move, mismatch
        )
        today = coordinates.level(jnp.sqrt(boundary.squares[-1]))
        suited = errors.fixed_points_suffice(coordinates, today, scheme)
        suited &= (boundary.squares < limit).all(axis=0)
        new = SolvedBoundary(boundary, jnp.where(suited, unfinished + unresolved, jnp.inf), move)
        # More steps cannot mend what the nodes and the points leave out.
        moving = (unfinished > jnp.maximum(enough - unresolved, 0.1 * enough)) | (move > 10 * enough**0.5)
        return jax.tree.map(functools.partial(jnp.where, going), new, old), going & suited & moving

    far = jnp.full_like(limit, jnp.inf)
    start = SolvedBoundary(Boundary(guess), far, far), needed & errors.law_is_gentle(c)
    once = fitted and scheme.one_step
    solved, _ = step(start) if once else iterate(step, lambda state: state[1], start, scheme.steps)
    # A premium that comes from default alone needs more digits than these schemes ask for.
    settled = coordinates.empty & errors.law_is_gentle(c) & (not c.model.can_default)
    return solved._replace(error=jnp.where(settled, 0.0, solved.error))


def solve_adaptive(coordinates: Coordinates, scheme: Scheme, needed: Array, whole: bool) -> SolvedBoundary:
    """Steps until every row has converged, moving the last node of a boundary that ends before maturity.

    Unless the `whole` boundary is wanted, one that ends need only be good enough for the price.
    """
    c, (near, between, nearest) = (
        coordinates.contracts,
        materialise([coordinates.end(x) for x in (NEAR, BETWEEN, NEAREST)]),
    )

    def rescale(boundary: Boundary) -> tuple[Boundary, Array]:
        """Put the last node where the boundary ends, if it does; and say which rows needed no change."""
        depth, span, times = jnp.sqrt(boundary.squares), coordinates.span(boundary), node_times(boundary)
        settled = (depth.max(axis=0) <= nearest) & ((span == c.maturity) | (depth[-1] >= near))
        crossing = jnp.maximum(
            times + (between - depth) / slopes(boundary), jnp.pad(times[:-1], ((1, 0), (0, 0)))
        )
        scale = jnp.where((depth >= between) | (times == 1), crossing, jnp.inf).min(axis=0)
        scale = jnp.clip(scale, 1e-3, _FURTHER)
        horizon = materialise(jnp.where(settled, span, jnp.minimum(span * scale**2, c.maturity)))
        moved_times = times * jnp.sqrt(horizon / span)
        # Between the old nodes the polynomial can dip or bulge, and a node takes many steps to come back.
        shallowest = 0.9 * (depth / times).min(axis=0) * moved_times
        deepest = jnp.where(times[:, None] >= moved_times, depth[:, None], between).min(axis=0)
        moved = jnp.maximum(jnp.minimum(extended_depth(boundary, moved_times), deepest), shallowest)
        moved = jnp.minimum(moved, between)
        squares = jnp.where(settled | coordinates.empty, boundary.squares, moved**2)
        return Boundary(squares, jnp.where(horizon < c.maturity, horizon, jnp.inf), boundary.stretch), settled

    def step(state: _Iterate) -> _Iterate:
        """The first steps only fit the horizon to the guess."""
        count, solved, guessed_span, done = state
        old = solved.boundary
        guessing, unknown = count < 0, Mismatch(old.squares, old.squares)
        squares, mismatch = lax.cond(
            guessing,
            lambda: (first_guess(coordinates, coordinates.span(old) * node_times(old) ** 2) ** 2, unknown),
            lambda: _newton(coordinates, old, scheme),
        )
        wanted, squares = squares, _monotone(squares) if scheme.monotone else squares
        unfinished, unresolved, move = errors.estimate(
            coordinates, old._replace(squares=squares), old.squares, solved.move, mismatch
        )
        unfinished += errors.held_back(coordinates, old, wanted, squares, scheme)
        unfinished *= errors.doubt_of_span(coordinates, old, guessed_span)
        boundary, settled = rescale(old._replace(squares=squares))
        error = jnp.where(
            coordinates.empty, 0.0, jnp.where(settled & ~guessing, unfinished + unresolved, jnp.inf)
        )
        located = (move < 2e-3) | (count > 6) | ((coordinates.span(boundary) < c.maturity) & (not whole))
        # A row that is already within its tolerance is asked for less and less.
        enough = 0.1 * scheme.tolerance * jnp.where(error < scheme.tolerance, 1 + 0.1 * count**2, 1.0)
        steady = settled & located & (unfinished < enough)
        new = SolvedBoundary(boundary, error, move)
        new = jax.tree.map(lambda kept, changed: jnp.where(done, kept, changed), solved, new)
        done |= ~guessing & (steady | coordinates.empty | ~needed | jnp.isnan(unfinished))
        return _Iterate(count + 1, new, jnp.where(guessing, coordinates.span(boundary), guessed_span), done)

    stretch = jnp.clip(jnp.sqrt(coordinates.pace(coordinates.start) * jnp.sqrt(c.maturity)) - 1.5, 0.0, 30.0)
    far = jnp.full_like(stretch, jnp.inf)
    start = SolvedBoundary(Boundary(jnp.ones((scheme.nodes, len(far)), far.dtype), far, stretch), far, far)
    state = _Iterate(jnp.array(-2), start, jnp.zeros_like(far), jnp.zeros(len(far), bool))
    return lax.while_loop(lambda at: (at.steps < scheme.steps) & ~at.done.all(), step, state).solved


def _newton(coordinates: Coordinates, boundary: Boundary, scheme: Scheme) -> tuple[Array, Mismatch]:
    """The next squared depths, and how far these were from value matching."""
    c, (cash, asset, jacobian) = coordinates.contracts, matching(coordinates, boundary, scheme)
    tiny = jnp.finfo(cash.dtype).tiny ** 0.4
    cash, asset = jnp.maximum(cash, tiny), jnp.maximum(asset, tiny)
    # The logarithm straightens the equation where both sides are Gaussian tails. Far from the root, the
    # Jacobian is in proportion to the side that exercise earns.
    ratio = materialise(log(cash / asset))
    scale = jnp.where(abs(ratio) < 0.5, jnp.sqrt(cash * asset), jnp.where(c.sign < 0, cash, asset))
    step = -linear.solve(jacobian, materialise(ratio * scale))
    if c.model.elasticity is not None:
        steep = _too_steep(coordinates, boundary, cash, asset)
        back = -jnp.diff(boundary.squares, axis=0, prepend=0.0) / 2
        step, ratio = jnp.where(steep, jnp.minimum(step, back), step), jnp.where(steep, 1.0, ratio)
    # A step that is not a number becomes the largest one allowed, so that the row cannot pass for converged.
    largest, smallest = (factor * boundary.squares for factor in scheme.stride)
    squares = boundary.squares + jnp.where(step < largest, jnp.maximum(step, smallest), largest)
    return squares, Mismatch(abs(cash - asset), jnp.minimum(abs(ratio), 1.0))


def _too_steep(coordinates: Coordinates, boundary: Boundary, cash: Array, asset: Array) -> Array:
    """The nodes at which the chance that the option is held has collapsed since an earlier one.

    Where the volatility falls into the money, a step can throw a node so far beyond the last that a path from
    it is all but sure to be exercised. Both sides of value matching then vanish, which passes for a root.
    """
    c = coordinates.contracts
    held = jnp.where(
        c.sign < 0, asset / coordinates.spot(coordinates.level(jnp.sqrt(boundary.squares))), cash
    )
    return (c.sign * c.model.elasticity > 0) & (held < _COLLAPSED * _running_max(held))


def _monotone(squares: Array) -> Array:
    return jnp.maximum(squares, _DIP * _running_max(squares))


def _running_max(values: Array) -> Array:
    earlier = np.tri(len(values), dtype=bool).T[..., None]
    return jnp.where(earlier, materialise(values)[:, None], 0.0).max(axis=0)
