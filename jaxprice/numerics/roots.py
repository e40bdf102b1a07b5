"""Roots of many equations at once, differentiated by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

Function = Callable[[Array], Array]


def find_root(function: Function, start: Array, lower: Any, upper: Any, tolerance: float = 1e-9) -> Array:
    """Where an elementwise function rises through zero, by Newton's method inside a shrinking bracket.

    The search ends on a step below `tolerance`. A function of one sign gives the end of the bracket that it
    points to, and one that returns NaN gives NaN.
    """
    start, lower, upper = lax.stop_gradient(jnp.broadcast_arrays(jnp.clip(start, lower, upper), lower, upper))

    def search(function: Function, start: Array) -> Array:
        def step(state: Any) -> Any:
            count, (x, low, high, last) = state
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
            newton = x - value / slope
            # Bisecting now and then bounds the cost where Newton's steps creep or cycle.
            trusted = (newton >= low) & (newton <= high) & ((count < 12) | (count % 2 == 0))
            moved = jnp.where(trusted, newton, 0.5 * (low + high) + 0 * value)
            moved = jnp.where(last > tolerance, moved, x)
            return count + 1, (moved, low, high, abs(moved - x))

        def unfinished(state: Any) -> Array:
            return (state[0] < 128) & (state[1][3] > tolerance).any()

        state = start, lower.astype(start.dtype), upper.astype(start.dtype), jnp.full_like(start, jnp.inf)
        _, (x, _, _, last) = lax.while_loop(unfinished, step, (0, state))
        return jnp.where(last <= tolerance, x, jnp.nan)

    def divide(linear: Function, y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope == 0, 1.0, slope)

    return lax.custom_root(function, start, search, divide)


def find_pair(function: Function, start: Array, reach: Array, tolerance: float = 1e-9) -> Array:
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
            going = last > tolerance
            return (
                count + 1,
                jnp.where(going, x - move / jnp.maximum(size, 1.0), x),
                jnp.where(going, size, last),
            )

        def unfinished(state: Any) -> Array:
            return (state[0] < 40) & (state[2] > tolerance).any()

        _, x, last = lax.while_loop(unfinished, step, (0, start, jnp.full_like(start[0], jnp.inf)))
        return jnp.where(last <= tolerance, x, jnp.nan)

    return lax.custom_root(function, start, search, divide)
