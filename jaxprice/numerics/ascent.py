"""Many small maximisations at once, by optax's L-BFGS. Vectors have shape (entries, rows)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MEMORY = 8
_SHORT = 0.2
"""Gradients alone may judge a step only up to this share of the full reach."""


class Point(NamedTuple):
    """An objective at one point of each row."""

    value: Array
    """Not finite at a point that must be refused."""
    gradient: Array
    curvature: Array
    """A positive definite matrix near the negative Hessian."""
    reach: Array
    """Of shape (entries, measures, rows): a step may move none of these linear measures by more than one."""
    comparable: Array
    """False where the value cannot be compared with another point's, so that gradients must judge a step."""


class _Search(NamedTuple):
    z: Array
    value: Array
    gradient: Array
    comparable: Array
    memory: Any
    step: Array
    evaluations: Array
    active: Array
    converged: Array


def whitening(matrix: Array) -> Array:
    """The inverse of the Cholesky factor of each (n, n, rows) matrix, by Gaussian elimination."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, both: Array) -> Array:
        pivot = both[k] * lax.rsqrt(both[k, k])
        below = both - jnp.where((index > k)[:, None], pivot[: len(index)], 0.0)[:, None] * pivot
        return jnp.where((index == k)[:, None, None], pivot, below)

    identity = jnp.broadcast_to(jnp.eye(len(index))[..., None], matrix.shape)
    return lax.fori_loop(0, len(index), eliminate, jnp.concatenate([matrix, identity], 1))[:, len(index) :]


def maximise(
    objective: Callable[[Array], Point], start: Array, wanted: Array, tolerance: float, limit: int
) -> tuple[Array, Array, Array]:
    """Each row's maximum, the evaluations that it took, and whether less than `tolerance` was left to gain.

    Every row has its own step length and stops on its own, so its result does not depend on the others.
    """
    import optax

    lbfgs = optax.scale_by_lbfgs(_MEMORY)

    def quasi_newton(z: Array, gradient: Array, white: Array, root: Array, memory: Any) -> tuple[Array, Any]:
        """One row's step. L-BFGS works in coordinates that make the latest curvature the identity."""
        stale = (z - memory.params) @ (-gradient - memory.updates) <= 0
        memory = jax.tree.map(lambda x: jnp.where(stale, jnp.zeros_like(x), x), memory)
        descent, memory = lbfgs.update(-white @ gradient, _rebase(memory, root, white), root @ z)
        return -white.T @ descent, _rebase(memory, white.T, root.T)

    def advance(old: _Search) -> _Search:
        z = old.z + old.step
        point = objective(z)
        trapezium = ((old.gradient + point.gradient) * old.step).sum(axis=0) / 2
        trapezium = jnp.where(_length(old.step, point) < 1.5 * _SHORT, trapezium, 0.0)
        rise = jnp.where(old.comparable & point.comparable, point.value - old.value, trapezium)

        white = whitening(point.curvature)
        root = (white[:, :, None] * point.curvature).sum(axis=1)
        step, memory = jax.vmap(quasi_newton, -1, -1)(z, point.gradient, white, root, old.memory)
        expected = (step * point.gradient).sum(axis=0) / 2
        step = step / jnp.maximum(_length(step, point) / jnp.where(point.comparable, 1.0, _SHORT), 1.0)

        better = ((rise > 0) | (old.evaluations == 0)) & jnp.isfinite(expected + point.value)
        forward = old._replace(
            z=z,
            value=point.value,
            gradient=point.gradient,
            comparable=point.comparable,
            memory=memory,
            step=step,
        )
        new = _choose(better, forward, old._replace(step=old.step / 4))
        left = jnp.where(better, expected, (new.step * new.gradient).sum(axis=0))
        # A search that drags on has met a kink, where the last digits are not worth the wait.
        finished = ~(left > tolerance * (1 + (old.evaluations / 10) ** 4))
        converged = finished & (better | (old.evaluations > 0))
        new = new._replace(evaluations=old.evaluations + 1, active=~finished, converged=converged)
        return _choose(old.active, new, old)

    zero, memory = jnp.zeros_like(start), jax.vmap(lbfgs.init, -1, -1)(start)
    first = _Search(start, zero[0], zero, wanted, memory, zero, zero[0], wanted, ~wanted)
    last = lax.while_loop(lambda s: s.active.any() & (s.evaluations.max() < limit), advance, first)
    return last.z, last.evaluations, last.converged


def _length(step: Array, point: Point) -> Array:
    return abs((point.reach * step[:, None]).sum(axis=0)).max(axis=0)


def _rebase(memory: Any, points: Array, gradients: Array) -> Any:
    """L-BFGS's memory after a linear change of coordinates, given how it acts on points and on gradients."""
    return memory._replace(
        params=points @ memory.params,
        updates=gradients @ memory.updates,
        diff_params_memory=memory.diff_params_memory @ points.T,
        diff_updates_memory=memory.diff_updates_memory @ gradients.T,
    )


def _choose(rows: Array, these: _Search, others: _Search) -> _Search:
    return jax.tree.map(lambda a, b: jnp.where(rows, a, b), these, others)
