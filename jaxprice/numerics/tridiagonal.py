"""The sweeps that solve tridiagonal systems, with or without an obstacle.

Arrays have the equations on the first axis. A sweep visits entries 0 to `last`, or the reverse if `down`, and
x₋ is the result of the visit before. On a CPU a loop becomes one optimised function only if its body is
small, which is several times faster than stepping through it. So each sweep does the least it can, and its
derivative is another such sweep. A GPU would wait for the host at every visit, so it takes a scan instead.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.numerics.scans import scan_affine, scan_floored, scan_pivots
from jaxprice.xla.platforms import by_platform


def neighbour(x: Array, above: bool) -> Array:
    """x[i + 1] if `above`, else x[i − 1], with zero beyond the ends."""
    shift = -1 if above else 1
    return lax.pad(x, jnp.zeros((), x.dtype), [(shift, -shift, 0)] + [(0, 0, 0)] * (x.ndim - 1))


def _sweep(
    rule: Callable[..., Array], scan: Callable[..., Array], down: bool, last: Array, *arrays: Array
) -> Array:
    """x = rule(x₋, *entries): in a loop on a CPU, and by the `scan` that equals it elsewhere."""

    def loop(first: Array, last: Array, *others: Array) -> Array:
        def visit(count: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            out, x = state
            i = (last - count if down else count).astype(jnp.uint32)
            x = rule(x, *(lax.dynamic_index_in_dim(y, i, keepdims=False) for y in (out, *others)))
            return lax.dynamic_update_index_in_dim(out, x, i, 0), x

        return lax.fori_loop(0, last + 1, visit, (first, jnp.zeros_like(first[0])))[0]

    def at_once(first: Array, last: Array, *others: Array) -> Array:
        return scan(down, last, first, *others)

    return by_platform(loop, at_once, arrays[0], jnp.asarray(last), *arrays[1:])


def recurrence(down: bool, last: Array, offset: Array, factor: Array) -> Array:
    """x = offset + factor x₋. It is a linear system, whose transpose is a sweep the other way."""

    def sweep(down: bool, offset: Array, factor: Array) -> Array:
        return _sweep(lambda x, a, b: a + b * x, scan_affine, down, last, offset, factor)

    return lax.custom_linear_solve(
        lambda x: x - factor * neighbour(x, down),
        offset,
        solve=lambda _, right: sweep(down, right, factor),
        transpose_solve=lambda _, right: sweep(not down, right, neighbour(factor, not down)),
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def floored_recurrence(down: bool, last: Array, floor: Array, offset: Array, factor: Array) -> Array:
    """x = max(floor, offset + factor x₋)."""
    return _sweep(
        lambda x, g, a, b: jnp.where(a + b * x < g, g, a + b * x),
        scan_floored,
        down,
        last,
        floor,
        offset,
        factor,
    )


@floored_recurrence.defjvp
def _floored_jvp(down: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (last, floor, offset, factor), (_, d_floor, d_offset, d_factor) = primals, tangents
    x = floored_recurrence(down, *primals)
    before = neighbour(x, down)
    held = offset + factor * before < floor
    moved = jnp.where(held, d_floor, d_offset + d_factor * before)
    return x, recurrence(down, last, moved, jnp.where(held, 0.0, factor))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def pivots(down: bool, last: Array, diagonal: Array, coupling: Array) -> Array:
    """The inverse pivots of Gaussian elimination, p = 1 / (diagonal − coupling p₋).

    `coupling[i]` is the product of the two entries of the matrix that join equations i and i + 1.
    """
    aligned = coupling if down else jnp.concatenate([coupling[:1], coupling])
    return _sweep(lambda p, d, c: 1 / (d - c * p), scan_pivots, down, last, diagonal, aligned)


@pivots.defjvp
def _pivots_jvp(down: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (last, _, coupling), (_, d_diagonal, d_coupling) = primals, tangents
    p = pivots(down, *primals)
    ends = [(0, 1) if down else (1, 0)] + [(0, 0)] * (p.ndim - 1)
    moved = jnp.pad(d_coupling * (p[1:] if down else p[:-1]), ends) - d_diagonal
    return p, recurrence(down, last, p * p * moved, p * p * jnp.pad(coupling, ends))
