"""The check on each row: what may be left in its price, as a fraction of the strike or the spot.

Moving the boundary by δ changes a price by about δ × the gain from exercise × the time spent near it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.methods.contracts import Contracts
from jaxprice.methods.integral.boundary import Boundary, Coordinates, node_times, series
from jaxprice.methods.integral.scheme import Scheme
from jaxprice.numerics.elementary import exprel


class CheckFactors(NamedTuple):
    """For the functions below. More is more careful.

    `experiments.constants integral-check` fits them to the first scheme. They are raised from there until
    `experiments.audit` and `experiments.stress` find no wrong row.
    """

    linear: float = 0.003
    quadratic: float = 0.4
    astray: float = 1.0
    unmatched: float = 3.0
    stalled: float = 1.0
    faltering: float = 0.7
    negative_rate: float = 30.0
    other_law: float = 4.0
    creeping: float = 0.01
    unresolved: float = 0.001
    held_back: float = 0.003
    off_strike: float = 4.5
    near_end: float = 0.45
    barrier: float = 2.0
    runaway: float = 0.75
    falling_vol: float = 6.0
    push: float = 0.1
    wild: float = 3.0
    swinging: float = 8.0
    propped: float = 0.06
    defaults: float = 6.0
    ended: float = 3.0
    pace: float = 1.25
    escape: float = 1 / 0.6
    skew: float = 1 / 1.5
    earning: float = 3.0
    roughness: float = 1 / 0.03


FACTORS = CheckFactors()


class Mismatch(NamedTuple):
    """Between the two sides of value matching at each node, before a step."""

    gap: Array
    ratio: Array
    """The size of the logarithm of their ratio, up to one."""


class Estimate(NamedTuple):
    unfinished: Array
    """From stopping Newton's method."""
    unresolved: Array
    """From too few nodes."""
    move: Array
    """How far the last step moved ln B."""


def estimate(
    coordinates: Coordinates, boundary: Boundary, previous: Array, earlier_move: Array, mismatch: Mismatch
) -> Estimate:
    """For a boundary that the last step brought from the squared depths `previous`, with that `mismatch`."""
    step = _LastStep(coordinates, boundary, previous)
    terms = _linear_remainder(step), _quadratic_remainder(step), _astray(step), _creeping(step)
    unfinished = sum(terms, _unmatched(step, earlier_move, mismatch))
    c, unresolved = coordinates.contracts, _unresolved(step, boundary)
    # The first boundary is poorer where what exercise gives up has a negative rate.
    doubt = FACTORS.other_law if c.model.signed else jnp.where(c.forgone < 0, FACTORS.negative_rate, 1.0)
    if boundary.horizon is None:  # Newton's method falters within a deviation of where prices are absorbed.
        doubt *= jnp.clip(FACTORS.faltering * step.nearness**2, 1.0, 16.0)
    margin = FACTORS.other_law * jnp.maximum(_reach(coordinates), 1.0) if c.model.has_floor else 1.0
    if c.model.can_default:
        margin *= _doubt_of_default(coordinates)
    if not c.model.signed:  # A distant boundary swings for many steps.
        margin *= jnp.clip(step.depth - 2, 1.0, FACTORS.swinging)
    return Estimate(margin * doubt * unfinished, margin * unresolved, step.level_move)


def _reach(coordinates: Coordinates) -> Array:
    """A deviation over the gap from barrier to strike. Where it is large, the boundary bends early."""
    c = coordinates.contracts
    return jnp.minimum(coordinates.deviation * c.model.floor / (c.strike - c.model.floor), 10.0)


def _doubt_of_default(coordinates: Coordinates) -> Array:
    """The drift that makes up for default leaves a thin layer beside the boundary, if it is many deviations.

    A call's first boundary is poorer where exercise begins to earn within two deviations of the strike.
    """
    c, deviation = coordinates.contracts, coordinates.deviation
    push = coordinates.hazard(coordinates.start) * c.maturity / deviation
    balanced = abs(c.exercise_gain(c.strike)) < 2 * deviation * c.dividend_yield * c.strike
    return jnp.clip(push**4, jnp.where((c.sign > 0) & balanced, FACTORS.other_law, 1.0), 1000.0)


class _LastStep:
    """How far Newton's last step moved the boundary, and how much a price depends on it."""

    def __init__(self, coordinates: Coordinates, boundary: Boundary, previous: Array) -> None:
        c = self.contracts = coordinates.contracts
        self.carry = coordinates.drift(coordinates.start) - coordinates.hazard(coordinates.start)
        span = self.span = coordinates.span(boundary)
        self.depths = jnp.sqrt(boundary.squares)
        self.depth = self.depths[-1]
        """Today's."""
        self.moves = abs(self.depths - jnp.sqrt(previous))
        self.times = node_times(boundary)
        """A node near expiry stands for little time."""
        self.weighted_moves = self.moves * self.times
        self.move = self.weighted_moves.max(axis=0)
        self.level_move = (self.weighted_moves * abs(coordinates.level_slope(self.depths))).max(axis=0)

        # At the boundary's start, at today's, and far beyond it.
        levels = coordinates.level(jnp.stack([0 * self.depth, self.depth, 4 * self.depth]))
        spots = coordinates.spot(levels)
        gains = span * abs(c.exercise_gain(spots)) / coordinates.scale(spots)
        self.gain, self.greatest_gain, self.scale = gains[1], gains.max(axis=0), coordinates.scale(spots[1])
        self.deviation = coordinates.vol(levels[1]) * jnp.sqrt(span)
        self.nearness = coordinates.nearness(levels[1]) * self.deviation
        self.slowing = jnp.minimum(coordinates.vol(levels[1]) / coordinates.start_vol, 1.0)
        width = self.slowing * jnp.maximum(coordinates.start_vol * jnp.sqrt(span), self.depth)
        self.sensitivity = self.gain / width
        """The change in a price for a unit of depth."""


def _linear_remainder(step: _LastStep) -> Array:
    """Bounds the part of a step that is missed because the Jacobian is itself a quadrature."""
    return FACTORS.linear * step.sensitivity * step.move


def _quadratic_remainder(step: _LastStep) -> Array:
    """Bounds the step that Newton's method would take next."""
    return FACTORS.quadratic * step.sensitivity * (step.weighted_moves * step.moves / step.depths).max(axis=0)


def _astray(step: _LastStep) -> Array:
    """Bounds the error after a step as large as the depth, when today's gain says little of the true one."""
    passing = jnp.minimum(4 * step.depth / (abs(step.carry) * step.span), 1.0)
    return FACTORS.astray * step.greatest_gain * passing * (step.move / step.depth) ** 3


def _unmatched(step: _LastStep, earlier_move: Array, mismatch: Mismatch) -> Array:
    """Bounds the part of the gap in value matching that the step left open.

    The Jacobian holds only at the root, so that part grows with the distance from it, and is all of the gap
    if the steps have stopped shrinking. Sides that are far apart in ratio may be too small to show a gap.
    """
    distance = jnp.maximum(mismatch.ratio, jnp.minimum(step.level_move / step.deviation, 1.0))
    left = FACTORS.unmatched * distance + jnp.minimum(step.level_move / (earlier_move + 1e-30), 1.0) ** 2
    stalled = FACTORS.stalled * step.gain * step.times**2 * mismatch.ratio**4
    return (left * mismatch.gap / step.scale + stalled).max(axis=0)


def _creeping(step: _LastStep) -> Array:
    """Bounds the way still to go near the boundary's end, where a small move in depth is a large one in B."""
    ahead = (step.level_move - step.move) * step.greatest_gain * step.contracts.maturity / step.span
    return FACTORS.creeping * jnp.where(step.level_move > 0.02, ahead, 0.0)


def _unresolved(step: _LastStep, boundary: Boundary) -> Array:
    """Bounds the Chebyshev terms that the nodes leave out, by the last two that they keep.

    Their ripples cancel less where the price moves more slowly at the boundary than at the strike.
    """
    last = abs(series(boundary)[-2:]).sum(axis=0) / step.depth
    return FACTORS.unresolved * step.sensitivity * last / jnp.maximum(step.slowing, 0.2)


def held_back(
    coordinates: Coordinates, old: Boundary, wanted: Array, squares: Array, scheme: Scheme
) -> Array:
    """Bounds the cost of nodes that move little only because they may not move as Newton's method `wanted`.

    One may be far too shallow, and rise as fast as it may; or be kept from falling below an earlier one.
    """
    c, rising = coordinates.contracts, (squares > (1 + 0.99 * scheme.stride[0]) * old.squares).any(axis=0)
    propped = ((1 - wanted / squares) ** 2 * node_times(old)).max(axis=0) * jnp.minimum(squares[-1], 1.0)
    earned = jnp.maximum(c.earned, -c.forgone)
    if c.model.signed:
        earned = jnp.maximum(c.dividend_yield, c.exercise_gain(c.strike) / c.scale)
    return (FACTORS.held_back * rising + FACTORS.propped * propped) * coordinates.span(old) * earned


def doubt_of_span(coordinates: Coordinates, boundary: Boundary, guessed: Array) -> Array:
    """A factor for a boundary that ends. Each term goes with the span, which wild steps can shrink."""
    span = coordinates.span(boundary)
    return jnp.where(span < coordinates.contracts.maturity, jnp.maximum(guessed / span, FACTORS.ended), 1.0)


def fixed_points_suffice(coordinates: Coordinates, today: Array, scheme: Scheme) -> Array:
    """Whether they follow the drift at today's ln B, and prices that are absorbed while much is earned."""
    c = coordinates.contracts
    followed = FACTORS.pace * coordinates.pace(today) * jnp.sqrt(c.maturity) < scheme.points
    escapes = (coordinates.nearness(today) * coordinates.vol(today)) ** 2 * c.maturity
    return followed & (FACTORS.escape * escapes * c.earned * c.maturity < (scheme.points / 7) ** 3)


def law_is_gentle(c: Contracts) -> Any:
    """A short quadrature cannot follow a law that has much of its mass near zero or infinity.

    What it misses counts for more where exercise earns much.
    """
    if c.model.closed_form or c.model.elasticity is None:
        return True
    variance = c.model.variance(c.now, c.strike, c.rate - c.dividend_yield) * c.maturity
    weight = FACTORS.skew**2 + FACTORS.earning * c.earned * c.maturity
    return weight * c.model.elasticity**2 * variance < c.strike**2


def survival_is_resolved(c: Contracts) -> Array:
    """A call's boundary rests on the few paths that escape default, which a short quadrature may miss."""
    return (c.sign < 0) | (c.model.hazard(c.now, c.strike) * c.maturity < FACTORS.defaults)


def beside_boundary(coordinates: Coordinates, boundary: Boundary, spot: Array) -> Array:
    """What a few nodes and points leave out however well they are solved, for a `coarseness` of one.

    It goes with all that exercise earns. It changes sign over time, so it mostly cancels unless the spot is
    within a small part of a deviation of the boundary. The shape was fitted to the errors of wide draws.
    """
    c, span = coordinates.contracts, coordinates.span(boundary)
    level = coordinates.level(depth := jnp.sqrt(boundary.squares[-1]))
    edge, deviation = coordinates.spot(level), coordinates.vol(level) * jnp.sqrt(span)
    today = level if boundary.horizon is None else coordinates.level_at(boundary, jnp.ones_like(level))
    gap = c.sign * (today - coordinates.level_of(spot))
    z = gap / deviation
    if coordinates.elasticity is not None and boundary.horizon is not None:
        # Where the volatility rises toward the boundary, the spot is more deviations away.
        z *= exprel(jnp.clip(coordinates.elasticity * gap / 2, 0.0, 30.0))
    close, wide = 1 / (1 + (z / 0.15) ** 4), 1 / (1 + (z / 2.2) ** 2)
    # A boundary that starts off the strike bends where the strike comes within its reach.
    shape = jnp.where(abs(coordinates.start - coordinates.log_strike) > 1e-9, FACTORS.off_strike, 1.0)
    push = jnp.minimum(abs(coordinates.drift(level)) * span / deviation, 8.0)
    error = shape * (1 + 14 * deviation / (1 + deviation) + FACTORS.push * push**2) * (close + 0.07 * wide)
    near = jnp.minimum(coordinates.nearness(level) * deviation, 5.0)
    skewed = FACTORS.near_end * near**3 if boundary.horizon is None or c.model.can_default else 0.0
    if c.model.has_floor:
        skewed += FACTORS.barrier * _reach(coordinates) ** 2 * c.maturity / span
    if c.model.elasticity is not None:
        fall = c.sign * c.model.elasticity * coordinates.vol(coordinates.log_strike) * jnp.sqrt(c.maturity)
        skewed += jnp.where(
            fall > 0,
            FACTORS.falling_vol * (fall + 4 * fall**3),
            FACTORS.runaway * jnp.minimum(depth, 12.0) ** 3,
        )
        skewed += FACTORS.wild * jnp.minimum(abs(fall), 2.0) ** 8 * c.maturity / span
    error += skewed * (close + 0.3 * wide)
    if c.model.signed or (c.model.closed_form and not c.model.lognormal):
        error *= FACTORS.other_law
    return jnp.where(z > -0.02, error * span * abs(c.exercise_gain(edge)) / coordinates.scale(edge), 0.0)


def premium_is_smooth(roughness: Array, c: Contracts, scheme: Scheme) -> Array:
    """A Gauss sum's error is about the square of its integrand's last coefficients."""
    return FACTORS.roughness * roughness < scheme.tolerance**0.5 * c.size
