"""Means of piecewise functions, loops in reverse mode, and curves as polynomials."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import jaxprice as jp
from jaxprice.methods.periods.terms import Steps
from jaxprice.numerics import loops, piecewise
from jaxprice.numerics.expectation import expectation


@pytest.mark.parametrize("width", [1.0, 1e-2, 1e-5])
def test_means_and_their_derivatives_by_quadrature(width):
    """Narrow panels would magnify rounding without bound, were they not smoothed."""
    edges, nil = width * jnp.array([[-0.5], [0.1], [0.6]]), jnp.zeros((2, 1))
    inner, _ = piecewise.interpolate(edges, jnp.cos(3 * piecewise.nodes(edges, 8) / width))
    f = piecewise.flanked(inner, edges[0] - 1, nil + 0.5, nil, nil + 0.2)
    f = piecewise.with_line(f, 0.2 * width + nil[0], 0.3 * width + nil[0], 1.0, -1.0)
    at = jax.jit(lambda x: f.at(jnp.full((1, 1), x))[0, 0])

    def by_quadrature(weight):
        breaks = np.unique(np.clip(f.edges[:, 0], -4, 4))
        return sum(
            quad(lambda x: at(x) * norm.pdf(x, 0.1, 0.3) * weight((x - 0.1) / 0.3), a, b)[0]
            for a, b in pairwise(breaks)
        )

    def mean(centre, variance):
        return expectation(piecewise.smoothed(f, nil[0] + 0.3), centre + nil[:1], variance + nil[:1])[0, 0]

    value, slopes = jax.jit(jax.value_and_grad(mean, (0, 1)))(0.1, 0.09)
    expected = [
        by_quadrature(weight) for weight in (lambda z: 1, lambda z: z / 0.3, lambda z: (z * z - 1) / 0.18)
    ]
    np.testing.assert_allclose([value, *slopes], expected, atol=3e-8)


@pytest.mark.parametrize("room", [2**24, 8], ids=["whole", "in stretches"])
def test_a_loop_in_reverse(room, monkeypatch):
    """Each row stops by itself, and the NaN that it would meet next reaches no derivative."""
    monkeypatch.setattr(loops, "_LONGEST_RECORD", room)
    counts = np.array([0, 3, 37])

    def power(x, reverse):
        def step(count, value, _):
            return value * x * jnp.sqrt(jnp.where(count < counts, 1.0, -x))

        return loops.repeat(step, lambda count, _: count < counts, x, 40, reverse)

    x = jnp.array([0.5, 2.0, 1.1])
    np.testing.assert_allclose(power(x, False), x ** (counts + 1))
    np.testing.assert_allclose(jax.grad(lambda x: power(x, True).sum())(x), (counts + 1) * x**counts)


def test_a_curve_keeps_its_moments_as_a_polynomial():
    curve = jp.Curve.unchecked(
        times=jnp.array([[0.5], [1.0], [1.0]]), values=jnp.array([[0.02], [0.04], [0.04]])
    )
    steps, start, end = Steps.of(curve), jnp.array([0.2]), jnp.array([1.4])
    powers = steps.polynomial(start, end, 4)

    def gap(y):
        return np.polyval(powers[::-1, 0], y) - (0.02 if 0.8 - 0.6 * y < 0.5 else 0.06)

    assert [quad(lambda y, k=k: gap(y) * y**k, -1, 1, points=[0.5])[0] for k in range(5)] == pytest.approx(
        [0] * 5, abs=1e-13
    )
    assert steps.roughness(start, end, powers)[0] == pytest.approx(
        quad(lambda y: gap(y) ** 2 / 2, -1, 1, points=[0.5])[0]
    )
