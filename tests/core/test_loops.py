"""Programs in our own loops, against the same programs as XLA fuses them."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxprice as jp
from jaxprice.xla import embedding, kernels, loops
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import total

pytestmark = pytest.mark.skipif(not loops.AVAILABLE, reason="this JAX fuses its own loops")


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


def as_guest(program, matrix, seldom=True):
    return embedding.embedded(program, matrix, jax.eval_shape(program, matrix).shape, seldom)


def check(seed):
    rows = (8, 64, 3)[seed % 3]
    program, rng = random_program(seed, 40, rows), np.random.default_rng(seed)
    own = jax.jit(kernels.in_kernels(loops.in_loops(program, (0.02, 10.0)[seed % 2])))
    guest, plain = jax.jit(lambda matrix: as_guest(program, matrix, seed % 4 < 2)), jax.jit(program)
    matrices = rng.uniform(-1, 1, (3, 5, rows))
    own = own.lower(matrices[0]).compile(kernels.OPTIONS | {"xla_cpu_experimental_ynn_fusion_type": ""})
    for matrix in matrices:
        np.testing.assert_allclose(own(matrix), plain(matrix), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(guest(matrix), plain(matrix), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 12))])
def test_a_random_program_gives_the_same(seed, monkeypatch):
    if seed % 5 == 1:
        monkeypatch.setattr(kernels, "_WHOLE", 0)
        monkeypatch.setattr(kernels, "_PART", 30)
    check(seed)


def test_a_value_equals_its_copy_in_every_loop():
    """A product is rounded before a sum only in a loop that also needs it for something else."""

    def program(x):
        product = x[0] * x[1]
        value = product + x[2]
        copy = jnp.flip(jnp.flip(jnp.where(x[0] > -9, value, 0.0)))
        slope = jax.jvp(lambda y: jnp.maximum(y, -9.0), (value,), (jnp.ones_like(value),))
        return jnp.stack([jnp.where(copy == value, 1.0, product), slope[1] + 0 * product, slope[0]])

    x = np.random.default_rng(0).uniform(-1, 1, (3, 256))
    found = jax.jit(lambda x: as_guest(program, x, seldom=False))(x)
    np.testing.assert_allclose(found, [np.ones(256), np.ones(256), x[0] * x[1] + x[2]], atol=1e-15)


def fusions(function, *arguments):
    return jax.jit(function).lower(*arguments).as_text().count("mhlo.fusion")


def test_a_formula_is_computed_once_at_the_shape_that_it_varies_in():
    def program(x):
        wide = jnp.broadcast_to(x, (50, 64))
        return (jnp.exp(wide) + jnp.exp(x)) * np.arange(50.0)[:, None] * jnp.log(3.0)

    text = jax.jit(kernels.in_kernels(loops.in_loops(program))).lower(np.ones(64)).as_text()
    assert re.findall(r"stablehlo\.(exponential|log) .*(tensor<\w+>)", text) == [
        ("exponential", "tensor<64xf64>")
    ]


@pytest.mark.parametrize(
    "program",
    [
        lambda x: lax.fori_loop(0, 3, lambda _, y: jnp.cumsum(jnp.log(y + 2) * x, axis=1), x),
        lambda x: lax.while_loop(lambda y: y[0, 0] < 9, lambda y: jnp.log(y) + y + 1, x),
        lambda x: lax.cond(x[0, 0] > 0, jnp.log1p, jnp.exp, x),
        lambda x: jnp.log1p(x) * x,
    ],
)
def test_a_guest_takes_constants_and_long_loops(program):
    """XLA would put a constant in the place of a kernel's argument, and share out a long loop to threads."""
    table = np.linspace(1, 2, 2**18).reshape(-1, 64)
    np.testing.assert_allclose(jax.jit(lambda: as_guest(program, table))(), program(table), rtol=1e-12)


@pytest.mark.parametrize("odd", [lambda x: (x * 1j * x).imag, lambda x: jax.debug.callback(len, x) or x * x])
def test_what_a_graph_cannot_hold_is_left_to_xla(odd):
    x = np.arange(4.0)
    assert fusions(lambda x: as_guest(odd, x), x) == 0 < fusions(lambda x: as_guest(jnp.square, x), x)
    np.testing.assert_array_equal(jax.jit(lambda x: as_guest(odd, x))(x), x * x)


def test_a_guest_is_plain_if_a_small_one_is_refused(monkeypatch):
    monkeypatch.setattr(loops.lowering.Fusion, "__str__", lambda _: "no such text")
    monkeypatch.setattr(embedding, "_is_accepted", embedding._is_accepted.__wrapped__)
    assert jax.jit(lambda x: as_guest(lambda x: x * x, x))(np.arange(3.0)).tolist() == [0, 1, 4]


def test_a_callers_jit_has_our_loops_and_an_exported_program_has_none():
    option, market = (
        jp.Option(kind="put", strike=[90.0, 110.0], maturity=1.0),
        jp.Market(spot=100.0, rate=0.05),
    )
    price = jax.jit(lambda vol: jp.price(option, market, jp.BlackScholes(vol=vol), jp.BaroneAdesiWhaley()))
    assert fusions(price, 0.3) > 0
    exported = jax.export.export(price)(0.3)
    assert "mhlo.fusion" not in exported.mlir_module()
    np.testing.assert_allclose(exported.call(0.3), price(0.3), rtol=1e-12)
