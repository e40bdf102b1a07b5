"""The sweeps that solve tridiagonal systems, with or without an obstacle.

Arrays have the equations on the first axis, and a sweep covers entries 0 to `last`. XLA's CPU backend turns a
loop into one native function only if its body is small, and that is several times faster than stepping
through it. So each sweep does the least it can, and its derivative is another such sweep.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def _sweep(rule: Callable[..., Array], down: bool, last: Array, first: Array, *others: Array) -> Array:
    """x[i] = rule(x[i − 1], first[i], *others[i]) from x = 0, or the same from `last` `down`."""

    def run(last: Array, first: Array, *others: Array) -> Array:
        def visit(count: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            out, x = state
            i = (last - count if down else count).astype(jnp.uint32)
            x = rule(x, *(lax.dynamic_index_in_dim(y, i, keepdims=False) for y in (out, *others)))
            return lax.dynamic_update_index_in_dim(out, x, i, 0), x

        return lax.fori_loop(0, last + 1, visit, (first, jnp.zeros_like(first[0])))[0]

    return jax.custom_batching.sequential_vmap(run)(last, first, *others)


def neighbour(x: Array, above: bool) -> Array:
    """x[i + 1] if `above`, else x[i − 1], with zero beyond the ends."""
    shift = -1 if above else 1
    return lax.pad(x, jnp.zeros((), x.dtype), [(shift, -shift, 0)] + [(0, 0, 0)] * (x.ndim - 1))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def recurrence(down: bool, last: Array, offset: Array, factor: Array) -> Array:
    """x[i] = offset[i] + factor[i] x[i − 1], or with x[i + 1] if `down`."""
    return _sweep(lambda x, a, b: a + b * x, down, last, offset, factor)


@recurrence.defjvp
def _recurrence_jvp(down: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (last, _, factor), (_, d_offset, d_factor) = primals, tangents
    x = recurrence(down, *primals)
    return x, recurrence(down, last, d_offset + d_factor * neighbour(x, down), factor)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def floored_recurrence(down: bool, last: Array, offset: Array, factor: Array, floor: Array) -> Array:
    """A `recurrence` in which each x[i] is raised to floor[i] before it is passed on."""
    return _sweep(
        lambda x, a, b, g: jnp.where(a + b * x < g, g, a + b * x), down, last, offset, factor, floor
    )


@floored_recurrence.defjvp
def _floored_jvp(down: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (last, _, factor, floor), (_, d_offset, d_factor, d_floor) = primals, tangents
    x = floored_recurrence(down, *primals)
    free = x > floor
    offset = jnp.where(free, d_offset + d_factor * neighbour(x, down), d_floor)
    return x, recurrence(down, last, offset, jnp.where(free, factor, 0.0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def pivots(down: bool, last: Array, diagonal: Array, coupling: Array) -> Array:
    """The inverse pivots of Gaussian elimination: p[i] = 1 / (diagonal[i] − coupling[i] p[i − 1])."""
    return _sweep(lambda p, d, c: 1 / (d - c * p), down, last, diagonal, coupling)


@pivots.defjvp
def _pivots_jvp(down: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (last, _, coupling), (_, d_diagonal, d_coupling) = primals, tangents
    p = pivots(down, *primals)
    return p, recurrence(down, last, p * p * (d_coupling * neighbour(p, down) - d_diagonal), p * p * coupling)


def eliminate(
    down: bool, last: Array, behind: Array, diagonal: Array, ahead: Array, right: Array
) -> tuple[Array, Array]:
    """α and β with x[i] = α[i] + β[i] x[next], given diagonal x[i] − behind x[previous] − ahead x[next] = right.

    The previous entry is i − 1 and the next i + 1, or the reverse if `down`.
    """
    p = pivots(down, last, diagonal, behind * neighbour(ahead, down))
    return recurrence(down, last, p * right, p * behind), p * ahead
