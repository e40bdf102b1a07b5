"""Newton's method for the boundary, and an estimate of the error that it leaves in a price."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.integral.boundary import Boundary, Frame, depth_at, node_times, series
from jaxprice.methods.integral.equation import matching
from jaxprice.methods.integral.scheme import Scheme
from jaxprice.numerics import linear
from jaxprice.numerics.elementary import exp, log
from jaxprice.numerics.fusion import stored

_NEAR, _AIM, _NEAREST = 1e-2, 3e-3, 1e-3
"""A boundary that ends is followed to between `_NEAR` and `_NEAREST` standard deviations from its end."""


class Solved(NamedTuple):
    boundary: Boundary
    error: Array
    debug: Array
    """An estimate for the price at any spot, as a fraction of the strike."""


def first_guess(frame: Frame, tau: Array) -> Array:
    """The depth, to about 5%: the laws near expiry, blended into the perpetual Black-Scholes boundary.

    Near expiry the depth is 0.64 σ√τ if B₀ is off the strike. At the strike it grows until the time value
    beyond it is as small as the gain from exercise. The other constants are a least-squares fit.
    """
    c = frame.contracts
    vol, hazard = frame.start_vol, frame.hazard(frame.start)
    offset, earned = abs(frame.start - frame.log_strike), jnp.maximum(c.earned, 1e-30)
    forgone, discount = c.forgone + (c.sign > 0) * hazard, earned + (c.sign < 0) * hazard
    drift = discount - forgone - vol * vol / 2
    root = jnp.sqrt(drift * drift + 2 * discount * vol * vol)
    inverse = jnp.where(drift > 0, vol * vol, root - drift) / jnp.where(drift > 0, root + drift, 2 * discount)
    perpetual = stored(jnp.maximum(log((1 + inverse) * discount / earned) - offset, 0.2 * vol * vol / (root + abs(drift))))

    deviation = vol * jnp.sqrt(tau)
    gain = jnp.maximum(earned - forgone, 0) + 0.62 * jnp.clip(forgone, 0, earned) * jnp.minimum(deviation, 0.52)
    tail = jnp.maximum(deviation * jnp.sqrt(log(9 + (0.236 * deviation / (tau * gain)) ** 2)) - offset, 0)
    short = stored(exp(log((0.63 * deviation) ** 3 + tail**3) / 3))
    depth = short * lax.rsqrt(1 + (short / perpetual) ** 2)
    if frame.power is None:
        return depth
    # Volatility that rises into the money pushes the boundary deeper.
    rise = c.sign * depth * jax.jvp(frame.vol, (frame.start,), (1 / vol,))[1]
    bend = frame.power * depth * (0.37 * depth / perpetual - 0.7)
    return depth * exp((0.58 * rise + bend) / (1 + 0.53 * abs(rise)))


def newton(frame: Frame, boundary: Boundary, scheme: Scheme) -> Array:
    """The next squared depths. The logarithm straightens the equation where both sides are Gaussian tails."""
    cash, asset, jacobian = matching(frame, boundary, scheme)
    tiny = jnp.finfo(cash.dtype).tiny ** 0.4
    cash, asset = jnp.maximum(cash, tiny), jnp.maximum(asset, tiny)
    step = -linear.solve(jacobian, log(cash / asset) * jnp.sqrt(cash * asset))
    return boundary.squares + jnp.clip(jnp.nan_to_num(step), -0.75 * boundary.squares, 2 * boundary.squares)


def features(frame: Frame, boundary: Boundary, previous: Array) -> Array:
    c = frame.contracts
    depth, span = jnp.sqrt(boundary.squares), frame.span(boundary)
    level = frame.level(depth[-1])
    move = abs(depth - jnp.sqrt(previous))
    weight = node_times(boundary)
    tail = abs(series(boundary)[-2:]).sum(axis=0) / depth[-1]
    gain = abs(c.exercise_gain(exp(level))) / jnp.maximum(c.strike, exp(level)) + c.earned * ((move * weight).max(0) / depth[-1]) ** 2
    slope = gain * span * jnp.minimum(1 / (frame.start_vol * jnp.sqrt(span)), 1 / depth[-1])
    return jnp.stack(
        [
            slope,
            (move * weight).max(0),
            (move * weight * move / depth).max(0),
            tail,
            frame.pace(level) * jnp.sqrt(span),
            depth[-1],
            span / c.maturity,
        ]
    )


def estimate(f: Array) -> Array:
    return f[0] * (0.02 * f[1] + 2 * f[2] + f[3] / 400)


def solve_fixed(frame: Frame, scheme: Scheme) -> Solved:
    c = frame.contracts
    empty = Boundary(jnp.zeros((scheme.nodes, 1), c.strike.dtype))
    limit = frame.end(_NEAR) ** 2 + 1e-30

    def step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.minimum(newton(frame, Boundary(state[0]), scheme), limit), state[0]

    guess = jnp.minimum(first_guess(frame, c.maturity * node_times(empty) ** 2) ** 2, limit)
    squares, previous = lax.fori_loop(0, scheme.steps, step, (guess, guess))
    f = features(frame, Boundary(squares), previous)
    return Solved(
        Boundary(squares),
        jnp.where((squares < limit).all(0) & (f[4] < 4), estimate(f), jnp.inf),
        jnp.concatenate([f, (squares < limit).all(0)[None]]),
    )


def solve_adaptive(frame: Frame, scheme: Scheme) -> Solved:
    c = frame.contracts
    near, aim, nearest = (frame.end(margin) for margin in (_NEAR, _AIM, _NEAREST))

    def rescale(boundary: Boundary) -> tuple[Boundary, Array]:
        """Move the last node to where the boundary ends, if it does; and say which rows needed no move."""
        depth, span = jnp.sqrt(boundary.squares), frame.span(boundary)
        settled = (depth.max(axis=0) <= nearest) & ((span == c.maturity) | (depth[-1] >= near))
        times = node_times(boundary)
        times_before, depth_before = (jnp.pad(x[:-1], ((1, 0), (0, 0))) for x in (times, depth))
        slope = jnp.maximum((depth - depth_before) / (times - times_before), 0.05 * depth / times)
        crossing = jnp.maximum(times + (aim - depth) / slope, times_before)
        scale = jnp.where((depth >= aim) | (times == 1), crossing, jnp.inf).min(axis=0)
        horizon = jnp.where(settled, span, jnp.minimum(span * jnp.clip(scale, 1e-3, 1.3) ** 2, c.maturity))
        moved = times * jnp.sqrt(horizon / span)
        depth = depth_at(boundary, jnp.minimum(moved, 1.0)) + slope[-1] * jnp.maximum(moved - 1, 0.0)
        squares = jnp.where(settled, boundary.squares, jnp.minimum(depth, aim) ** 2)
        return Boundary(squares, jnp.where(horizon < c.maturity, horizon, jnp.inf), boundary.stretch), settled

    def step(state):
        count, boundary, previous, done, its = state
        squares = newton(frame, boundary, scheme)
        moved, settled = rescale(boundary._replace(squares=squares))
        f = features(frame, boundary._replace(squares=squares), boundary.squares)
        finished = (settled & (f[0] * f[1] < 3 * scheme.tolerance) & (f[1] < 1e-2 * f[5])) | ~(f[0] >= 0)
        keep = lambda old, new: jnp.where(done, old, new)

        return (
            count + 1,
            jax.tree.map(keep, boundary, moved),
            keep(previous, boundary.squares),
            done | finished,
            its + ~done,
        )

    stretch = jnp.maximum(jnp.sqrt(frame.pace(frame.start) * jnp.sqrt(c.maturity)) - 1.5, 0.0)
    stretch = jnp.where(aim > 0, jnp.minimum(stretch, 30.0), 0.0)
    start = Boundary(jnp.zeros((scheme.nodes, 1), c.strike.dtype), jnp.full_like(stretch, jnp.inf), stretch)
    start, _ = rescale(start._replace(squares=first_guess(frame, c.maturity * node_times(start) ** 2) ** 2))
    state = (0, start, start.squares, ~(aim > 0), 0 * stretch)
    _, boundary, previous, done, its = lax.while_loop(
        lambda s: (s[0] < scheme.steps) & ~s[3].all(), step, state
    )
    f = features(frame, boundary, previous)
    return Solved(
        boundary,
        jnp.where(done, jnp.where(aim > 0, estimate(f), 0.0), jnp.inf),
        jnp.concatenate([f, done[None], its[None]]),
    )
