"""Roots, extrapolation and the multivariate normal distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special

from jaxprice.numerics.extrapolation import richardson_weights
from jaxprice.numerics.multivariate_normal import bivariate_cdf, trivariate_cdf
from jaxprice.numerics.roots import find_pair, find_root


@pytest.mark.parametrize("halley", [False, True])
def test_roots_survive_overshoots_and_bad_rows(halley):
    targets = jnp.array([0.3, -40.0, 99.0, 200.0, jnp.nan])
    found = find_root(lambda x: jnp.arctan(x - targets), jnp.zeros(5), -100.0, 100.0, 1.0, halley)
    np.testing.assert_allclose(found, [0.3, -40.0, 99.0, 100.0, np.nan], atol=1e-5 if halley else 1e-9)


def test_roots_have_implicit_derivatives():
    def cube_root(a):
        return find_root(lambda x: x**3 - a, jnp.array(1.0), 0.0, 10.0, 1.0)

    def by_pair(a):
        return find_pair(
            lambda p: jnp.stack([p[0] * p[1] - a, p[1] - p[0] ** 2]), jnp.ones(2), jnp.array(1.0)
        )[0]

    for root in (cube_root, by_pair):
        assert jax.jit(jax.jacfwd(jax.jacfwd(root)))(8.0) == pytest.approx(-2 / 9 / 32, rel=1e-8)


def test_richardson_is_exact_for_polynomials():
    steps = 1 / np.arange(1, 7)
    assert richardson_weights(6) @ np.polyval([3, -1, 4, 1, -5, 9], steps) == pytest.approx(9, abs=1e-10)


@pytest.mark.parametrize(("xy", "yz"), [(0.5**0.5, (2 / 3) ** 0.5), (-0.85, 0.4), (0.0, -0.6)])
def test_multivariate_normals_match_quadrature(xy, yz):
    """When X and Z are independent given Y, both distributions are integrals over Y alone."""
    x, y, z = np.random.default_rng(0).normal(0, 2, (3, 12))

    def by_quadrature(x, y, z):
        def integrand(u):
            given = special.ndtr((x - xy * u) / np.sqrt(1 - xy**2)) * special.ndtr(
                (z - yz * u) / np.sqrt(1 - yz**2)
            )
            return given * np.exp(-u * u / 2) / np.sqrt(2 * np.pi)

        return integrate.quad(integrand, -12, y, epsabs=1e-14, epsrel=1e-13)[0]

    two, three = jax.jit(lambda x, y, z: (bivariate_cdf(x, y, xy), trivariate_cdf(x, y, z, xy, xy * yz, yz)))(
        x, y, z
    )
    np.testing.assert_allclose(two, np.vectorize(by_quadrature)(x, y, np.inf), rtol=0, atol=1e-13)
    np.testing.assert_allclose(three, np.vectorize(by_quadrature)(x, y, z), rtol=0, atol=1e-13)


def test_correlations_out_of_range_are_refused():
    with pytest.raises(ValueError, match="correlation"):
        bivariate_cdf(0.0, 0.0, 0.99)
    with pytest.raises(ValueError, match="determinant"):
        trivariate_cdf(0.0, 0.0, 0.0, 0.8, -0.8, 0.8)
