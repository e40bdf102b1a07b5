"""Seeded programs of formulas, views, reductions, loops and branches."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import total


def random_program(seed, length, rows):
    """From a matrix to a vector. Every value is bounded and continuous in the input, or is exact."""

    def program(matrix):
        rng = np.random.default_rng(seed)
        pool = [matrix, matrix[0], matrix[1, 1], np.linspace(-1, 1, rows)]
        return summary(grown(rng, pool, length, matrix[2, 2], depth=0)[4:])

    return program


def summary(values):
    weights = (np.cos(np.arange(x.size)).reshape(x.shape) for x in values)
    return jnp.stack([(x * weight).sum() for x, weight in zip(values, weights, strict=True)])


def grown(rng, pool, length, exact, depth):
    pool = list(map(jnp.asarray, pool))
    for _ in range(length):
        x = pool[-1 - min(rng.geometric(0.3), len(pool)) + 1]
        y = rng.choice([k for k, y in enumerate(pool) if y.shape == x.shape[x.ndim - y.ndim :]])
        kind = rng.choice([formula, formula, formula, view, view, reduction, control][: 7 - (depth > 1)])
        made = kind(rng, x, pool[y], exact, pool, depth)
        if 0 < made.size < 40_000 and made.ndim < 5:
            pool.append(materialise(made) if rng.random() < 0.2 else made)
    return pool


def formula(rng, x, y, exact, *_):
    mask, count = rng.random(x.shape[:1] + (1,) * (x.ndim - 1)) < 0.5, (4 * exact).astype(int)
    return rng.choice(
        [
            lambda: 0.6 * (x + y),
            lambda: x * y - 0.5,
            lambda: x / (2 + y**2),
            lambda: jnp.exp(-abs(x)) / 3.0,
            lambda: jnp.log1p(x * x) + jnp.sqrt(1 + y * y) - 1.5,
            lambda: jnp.where(x > y, x, y),
            lambda: jnp.where(mask, x, y),
            lambda: jnp.where(mask & (exact > 0) | ~mask & (count == 1), x, -x),
            lambda: jnp.where(exact > 0.1, x, x * 1.0),
            lambda: jnp.clip(x, -0.5, abs(y)),
            lambda: (x + (count - count) + (count & 0) + count // 2 + count % 3) / 4,
            lambda: jnp.log(2 + x * x) * jnp.maximum(x, y) - jnp.minimum(y, 0.2),
            lambda: x - x * y * 0.5 + (y * 0.25 - x),
            lambda: jnp.sin(x) * (1 + y * y) ** -2,
            lambda: x * (exact.astype(np.float32) > 0) + jnp.round(exact),
        ]
    )()


def view(rng, x, y, exact, *_):
    if not x.ndim:
        return jnp.full(rng.integers(1, 4, 2), x)
    axis, place = rng.integers(x.ndim), abs(5 * exact).astype(int)
    start, stop = sorted(rng.choice(x.shape[axis] + 1, 2, replace=False))
    return rng.choice(
        [
            lambda: lax.slice_in_dim(x, start, stop, axis=axis),
            lambda: lax.slice_in_dim(x, start, stop, 2, axis=axis),
            lambda: lax.index_in_dim(x, start, axis, keepdims=False),
            lambda: lax.dynamic_slice_in_dim(x, place, stop - start, axis),
            lambda: lax.dynamic_update_index_in_dim(x, x.mean(axis), place, axis),
            lambda: x.transpose(rng.permutation(x.ndim)),
            lambda: jnp.flip(x, axis),
            lambda: x.reshape(-1, x.shape[0]),
            lambda: jnp.repeat(jnp.expand_dims(x, axis), rng.choice([1, 3, 12, 40]), axis),
            lambda: jnp.concatenate([x, x * y, x[(slice(None),) * axis + (slice(0),)]], axis),
            lambda: jnp.stack([x, jnp.broadcast_to(y, x.shape), jnp.ones_like(x)], axis),
            lambda: jnp.pad(x[None], [(2, 1)] + [(0, 0)] * x.ndim, constant_values=exact),
            lambda: x[jnp.array([0, 0, len(x) - 1])],
            lambda: lax.pad(x, exact, [(int(start) - 1, 1, int(k == axis)) for k in range(x.ndim)]),
            lambda: jnp.take(x, place + np.array([[-1, 0], [2, 0]]), axis, fill_value=0.5),
            lambda: jnp.take_along_axis(x, jnp.indices(x.shape).sum(0) * place % x.shape[axis], axis),
            lambda: x.at[place + np.array([0, 1, 0])].add(0.25 * x[0], mode="drop"),
            lambda: x.at[..., place + np.arange(2)].set(exact, mode="clip" if start else "drop"),
            lambda: jnp.sort(x, axis) if x.shape[axis] < 50 else jnp.tile(x, 2),
        ]
    )()


def reduction(rng, x, y, exact, *_):
    if not x.ndim:
        return -x
    axis = int(rng.integers(x.ndim))
    return rng.choice(
        [
            lambda: total(x, axis) / x.shape[axis],
            lambda: x.mean(axis=tuple(range(axis + 1))),
            lambda: x.max(axis) - x.min(axis),
            lambda: jnp.where((x > 9).any(axis) | (x < 9).all(axis) & (exact > 0), 0.5, x.max()),
            lambda: jnp.tensordot(rng.normal(size=(3, len(x))) / len(x), x, 1),
            lambda: jnp.cumsum(x, axis) / x.shape[axis],
            lambda: lax.cummax(x, axis, reverse=True),
            lambda: jnp.einsum("...i,...i->...", x, jnp.broadcast_to(y, x.shape)) / x.shape[-1],
        ]
    )()


def control(rng, x, y, exact, pool, depth):
    first, second = rng.integers(2**30, size=2)

    def body(seed, z):
        made = grown(np.random.default_rng(seed), [*pool[-3:], z], 4, exact, depth + 1)
        return jnp.tanh(z + made[-1].mean())

    def scanned():
        last, all_ = lax.scan(
            lambda z, at: (body(first, z * at), z), x, exact + np.arange(3.0), reverse=first > second
        )
        return last - all_[1]

    return rng.choice(
        [
            lambda: lax.cond(exact > 0, lambda: body(first, x), lambda: body(second, x * y)),
            lambda: lax.fori_loop(0, abs(4 * exact).astype(int), lambda i, z: body(first, z + i), x),
            lambda: lax.fori_loop(0, 3, lambda _, at: (at[1], body(first, at[1]), at[2] + y), (x, x, x))[0],
            scanned,
        ]
    )()
