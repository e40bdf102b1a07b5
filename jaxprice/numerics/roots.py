"""Roots of many equations at once, differentiated by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

Function = Callable[[Array], Array]


def characteristic_root(sign: Any, a: Array, linear: Array, constant: Array) -> Array:
    """The root of a ψ² + linear ψ = constant on the side of `sign`, without cancellation."""
    away = sign * linear
    total = abs(away) + jnp.sqrt(jnp.maximum(linear**2 + 4 * a * constant, 1e-100))
    return sign * jnp.where(away > 0, 2 * constant / total, total / (2 * a))


def find_root(
    function: Function, start: Array, lower: Any, upper: Any, scale: Any, halley: bool = False
) -> Array:
    """Where an elementwise function rises through zero, by Newton's method inside a shrinking bracket.

    `scale` is the distance over which the function bends, and the root is good to about 1e-9 of it. Halley's
    method stops after two steps from a fair start: its root is as good in nine rows of ten, and within 1e-4
    of the scale in all. A function of one sign gives the end of the bracket that it points to. A NaN, from
    the function or as the start, gives NaN at once.
    """
    start, lower, upper, scale = lax.stop_gradient(
        jnp.broadcast_arrays(jnp.clip(start, lower, upper), lower, upper, scale)
    )

    def search(function: Function, start: Array) -> Array:
        def with_slope(x: Array) -> tuple[Array, Array]:
            return jax.jvp(function, (x,), (jnp.ones_like(x),))

        def step(state: Any) -> Any:
            count, (x, low, high, going) = state
            if halley:
                (value, slope), (_, bend) = jax.jvp(with_slope, (x,), (jnp.ones_like(x),))
                square = slope * slope
                move = value * slope / jnp.clip(square - 0.5 * value * bend, 0.5 * square, 2 * square)
            else:
                value, slope = with_slope(x)
                move = value / slope
            low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
            # Bisecting now and then bounds the cost where the steps creep or cycle.
            trusted = (x - move >= low) & (x - move <= high) & ((count < 12) | (count % 2 == 0))
            moved = jnp.where(trusted, x - move, 0.5 * (low + high) + 0 * value)
            enough = jnp.where(count > 0, 3e-2, 0.0) if halley else 1e-5
            far = abs(moved - x) > scale * jnp.where(trusted, enough, 1e-10)
            return count + 1, (jnp.where(going, moved, x), low, high, going & far)

        state = start, lower.astype(start.dtype), upper.astype(start.dtype), jnp.ones(start.shape, bool)
        _, (x, _, _, going) = lax.while_loop(lambda s: (s[0] < 160) & s[1][3].any(), step, (0, state))
        return jnp.where(going, jnp.nan, x)

    def divide(linear: Function, y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope == 0, 1.0, slope)

    return lax.custom_root(function, start, search, divide)


def find_pair(function: Function, start: Array, reach: Array) -> Array:
    """The root of two equations in two unknowns, stacked on the first axis, or NaN if none is found.

    Newton's steps are scaled down so that neither unknown moves by more than its `reach`.
    """
    start, reach = lax.stop_gradient((start, reach))

    def divide(linear: Function, y: Array) -> Array:
        basis = jnp.broadcast_to(jnp.eye(2).reshape(2, 2, *[1] * (y.ndim - 1)), (2, *y.shape))
        (a, c), (b, d) = jax.vmap(linear)(basis.astype(y.dtype))
        return jnp.stack([d * y[0] - b * y[1], a * y[1] - c * y[0]]) / (a * d - b * c)

    def search(function: Function, start: Array) -> Array:
        def step(state: Any) -> Any:
            count, x, last = state
            value, linear = jax.linearize(function, x)
            move = divide(linear, value)
            size = abs(move / reach).max(axis=0)
            going = last > 1e-5
            return (
                count + 1,
                jnp.where(going, x - move / jnp.maximum(size, 1.0), x),
                jnp.where(going, size, last),
            )

        def unfinished(state: Any) -> Array:
            return (state[0] < 20) & (state[2] > 1e-5).any()

        _, x, last = lax.while_loop(unfinished, step, (0, start, jnp.full_like(start[0], jnp.inf)))
        return jnp.where(last <= 1e-5, x, jnp.nan)

    return lax.custom_root(function, start, search, divide)
