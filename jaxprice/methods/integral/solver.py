"""Newton's method for the boundary, and an estimate of the error that it leaves in a price."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.integral.boundary import (
    AIM,
    NEAR,
    NEAREST,
    Boundary,
    Frame,
    extended_depth,
    node_times,
    series,
    slopes,
)
from jaxprice.methods.integral.equation import matching
from jaxprice.methods.integral.guess import first_guess
from jaxprice.methods.integral.scheme import Scheme
from jaxprice.numerics import linear
from jaxprice.numerics.elementary import exp, log
from jaxprice.numerics.fusion import stored


class Solved(NamedTuple):
    boundary: Boundary
    error: Array
    """An estimate for the price at any spot, as a fraction of the strike. Infinite if there is none."""
    move: Array
    """How far the last step moved ln B."""


def solve_fixed(frame: Frame, scheme: Scheme, needed: Array) -> Solved:
    """The same few steps for every row, on nodes that all rows share. None if no row is `needed`."""
    c, limit = frame.contracts, frame.end(NEAR) ** 2 + 1e-30

    def step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        squares, mismatch = _newton(frame, Boundary(state[0]), scheme)
        return jnp.minimum(squares, limit), state[0], mismatch

    times = node_times(Boundary(jnp.zeros((scheme.nodes, 1), c.strike.dtype)))
    guess = jnp.minimum(first_guess(frame, c.maturity * times**2) ** 2, limit)
    squares, previous, mismatch = lax.fori_loop(
        0, scheme.steps * needed.any(), step, (guess, guess, guess[0])
    )
    unfinished, unresolved, move = _errors(frame, Boundary(squares), previous, mismatch)
    today = frame.level(jnp.sqrt(squares[-1]))
    suited = (squares < limit).all(axis=0) & (frame.pace(today) * jnp.sqrt(c.maturity) < scheme.points * 0.8)
    # Nor can so few points follow prices that are soon absorbed from the boundary, while much is earned.
    escapes = (frame.nearness(today) * frame.vol(today)) ** 2 * c.maturity
    suited &= escapes * c.earned * c.maturity < 0.6 * (scheme.points / 7) ** 3
    # A short quadrature cannot follow a law that has much of its mass near zero or infinity.
    gentle: Any = True
    if not c.model.closed_form and frame.elasticity is not None:
        gentle = abs(c.model.elasticity) * frame.vol(frame.log_strike) * jnp.sqrt(c.maturity) < 1.5
    error = jnp.where(frame.empty, 0.0, jnp.where(suited, unfinished + unresolved, jnp.inf))
    return Solved(Boundary(squares), jnp.where(gentle, error, jnp.inf), move)


def solve_adaptive(frame: Frame, scheme: Scheme, needed: Array, whole: bool) -> Solved:
    """Steps until every row has converged, moving the last node of a boundary that ends before maturity.

    Unless the `whole` boundary is wanted, one that ends need only be good enough for the price.
    """
    c, (near, aim, nearest) = frame.contracts, stored([frame.end(x) for x in (NEAR, AIM, NEAREST)])

    def rescale(boundary: Boundary) -> tuple[Boundary, Array]:
        """Put the last node where the boundary ends, if it does; and say which rows needed no change."""
        depth, span, times = jnp.sqrt(boundary.squares), frame.span(boundary), node_times(boundary)
        settled = (depth.max(axis=0) <= nearest) & ((span == c.maturity) | (depth[-1] >= near))
        crossing = jnp.maximum(
            times + (aim - depth) / slopes(boundary), jnp.pad(times[:-1], ((1, 0), (0, 0)))
        )
        scale = jnp.clip(jnp.where((depth >= aim) | (times == 1), crossing, jnp.inf).min(axis=0), 1e-3, 1.5)
        horizon = stored(jnp.where(settled, span, jnp.minimum(span * scale**2, c.maturity)))
        moved = jnp.minimum(extended_depth(boundary, times * jnp.sqrt(horizon / span)), aim)
        squares = jnp.where(settled | frame.empty, boundary.squares, moved**2)
        return Boundary(squares, jnp.where(horizon < c.maturity, horizon, jnp.inf), boundary.stretch), settled

    def step(state: tuple[Array, Solved, Array]) -> tuple[Array, Solved, Array]:
        """The first steps only fit the horizon to the guess."""
        count, solved, done = state
        old = solved.boundary
        guessing = count < 0
        squares, mismatch = lax.cond(
            guessing,
            lambda: (first_guess(frame, frame.span(old) * node_times(old) ** 2) ** 2, aim),
            lambda: _newton(frame, old, scheme),
        )
        unfinished, unresolved, move = _errors(frame, old._replace(squares=squares), old.squares, mismatch)
        boundary, settled = rescale(old._replace(squares=squares))
        error = jnp.where(frame.empty, 0.0, jnp.where(settled & ~guessing, unfinished + unresolved, jnp.inf))
        located = (move < 2e-3) | (count > 6) | ((frame.span(boundary) < c.maturity) & (not whole))
        # A row that is already within its tolerance is asked for less and less.
        enough = 0.1 * scheme.tolerance * jnp.where(error < scheme.tolerance, 1 + 0.1 * count**2, 1.0)
        steady = settled & located & (unfinished < enough)
        new = Solved(boundary, error, move)
        new = jax.tree.map(lambda kept, changed: jnp.where(done, kept, changed), solved, new)
        return count + 1, new, done | (~guessing & (steady | frame.empty | ~needed | jnp.isnan(unfinished)))

    stretch = jnp.clip(jnp.sqrt(frame.pace(frame.start) * jnp.sqrt(c.maturity)) - 1.5, 0.0, 30.0)
    far = jnp.full_like(stretch, jnp.inf)
    start = Solved(Boundary(jnp.ones((scheme.nodes, len(far)), far.dtype), far, stretch), far, far)
    state = (jnp.array(-2), start, jnp.zeros(len(far), bool))
    return lax.while_loop(lambda state: (state[0] < scheme.steps) & ~state[2].all(), step, state)[1]


def _newton(frame: Frame, boundary: Boundary, scheme: Scheme) -> tuple[Array, Array]:
    """The next squared depths, and the part of the mismatch that is too large for a linear step to remove."""
    c, (cash, asset, jacobian) = frame.contracts, matching(frame, boundary, scheme)
    tiny = jnp.finfo(cash.dtype).tiny ** 0.4
    cash, asset = jnp.maximum(cash, tiny), jnp.maximum(asset, tiny)
    # The logarithm straightens the equation where both sides are Gaussian tails. Far from the root, the
    # Jacobian is in proportion to the side that exercise earns.
    ratio = stored(log(cash / asset))
    scale = jnp.where(abs(ratio) < 0.5, jnp.sqrt(cash * asset), jnp.where(c.sign < 0, cash, asset))
    step = -linear.solve(jacobian, stored(ratio * scale))
    # A step that is not a number becomes the largest one allowed, so that the row cannot pass for converged.
    largest = 2 * boundary.squares
    step = jnp.where(step < largest, jnp.maximum(step, -0.75 * boundary.squares), largest)
    return boundary.squares + step, (abs(cash - asset) * jnp.minimum(ratio**2, 1.0)).max(axis=0)


def _errors(frame: Frame, boundary: Boundary, previous: Array, mismatch: Array) -> tuple[Array, Array, Array]:
    """What is left in a price from stopping Newton's method and from too few nodes; and the last move.

    Moving the boundary by δ changes a price by about δ × the gain from exercise × the time spent near it. The
    constants bound the errors seen against much finer solutions, over wide ranges of every input.
    """
    c, span = frame.contracts, frame.span(boundary)
    depth = jnp.sqrt(boundary.squares)
    moves = abs(depth - jnp.sqrt(previous))
    weighted = moves * node_times(boundary)
    move, last = weighted.max(axis=0), depth[-1]
    levels = frame.level(jnp.stack([0 * last, last, 4 * last]))
    spots = exp(levels)
    gains = span * abs(c.exercise_gain(spots)) / jnp.maximum(c.strike, spots)
    slowing = jnp.minimum(frame.vol(levels[1]) / frame.start_vol, 1.0)
    sensitivity = gains[1] / (slowing * jnp.maximum(frame.start_vol * jnp.sqrt(span), last))
    unfinished = sensitivity * (0.005 * move + 0.4 * (weighted * moves / depth).max(axis=0))
    passing = jnp.minimum(4 * last / (abs(c.rate - c.dividend_yield) * span), 1.0)
    astray = gains.max(axis=0) * passing * (move / last) ** 3 + mismatch / jnp.maximum(c.strike, spots[1])
    # Near its end the level is steep in the depth, and a node there creeps while still far from its root.
    swing = (weighted * abs(frame.level_slope(depth))).max(axis=0)
    creeping = jnp.where(swing > 0.02, (swing - move) * gains.max(axis=0) * c.maturity / span, 0.0)
    unresolved = sensitivity * abs(series(boundary)[-2:]).sum(axis=0) / (1000 * last)
    return unfinished + astray + 0.01 * creeping, unresolved, swing
