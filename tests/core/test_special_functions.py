import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

from jaxprice.numerics import bessel, linear, normal
from jaxprice.numerics.bessel_process import bessel_tails
from jaxprice.numerics.elementary import exprel, log_growth, logrel
from jaxprice.xla import elementary, sums

UNIFORM = np.random.default_rng(0).uniform


def test_elementary_functions_match_numpy():
    x = np.concatenate([UNIFORM(-700, 700, 500), UNIFORM(-1, 1, 500), 10.0 ** UNIFORM(-18, 0, 500)])
    np.testing.assert_allclose(elementary.exp(x), np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(elementary.log(np.exp(x)), np.log(np.exp(x)), rtol=1e-15)
    np.testing.assert_allclose(exprel(x), special.exprel(x), rtol=5e-15)
    y = np.expm1(x / 30)
    np.testing.assert_allclose(logrel(y), np.log1p(y) / y, rtol=2e-15)
    np.testing.assert_allclose(log_growth(np.array(0.5), 2 * y, 15), 2 * np.log1p(y), rtol=2e-15)
    np.testing.assert_allclose(elementary.quick_exp(x), np.exp(x), rtol=1e-11)


def test_elementary_functions_at_the_edges():
    for repeats in (1, 100):  # Short arrays take another path.
        found = elementary.log(np.repeat([0, -1, np.inf, np.nan, 1], repeats))
        np.testing.assert_array_equal(found, np.repeat([-np.inf, np.nan, np.inf, np.nan, 0], repeats))
        assert np.isnan(elementary.exp(np.full(repeats, np.nan))).all()
    for function, slope, curvature in ((logrel, -1 / 2, 2 / 3), (exprel, 1 / 2, 1 / 3)):
        found = jax.jit(lambda x, f=function: (f(x), jax.grad(f)(x), jax.hessian(f)(x)))(0.0)
        np.testing.assert_allclose(found, [1, slope, curvature], rtol=1e-14)


@pytest.mark.parametrize("digits", [4, 7, 10, 13])
def test_normal_keeps_its_digits_into_the_tail(digits):
    x = np.linspace(-37, 8, 2001)
    tolerance = max(10.0**-digits, 5e-13)  # Rounding x² / 2 alone costs 1e-13 at −37.
    np.testing.assert_allclose(normal.normal_cdf(x, digits), special.ndtr(x), rtol=tolerance)


def test_scaled_normal_survives_where_its_factors_do_not():
    x = np.array([-60.0, -200.0])
    np.testing.assert_allclose(
        normal.scaled_normal_cdf(x, x * x / 2), special.erfcx(-x / 2**0.5) / 2, rtol=1e-11
    )


def test_bessel_function_matches_scipy():
    order, xi = np.exp(UNIFORM(-4, 4, 3000)), np.exp(UNIFORM(-4, 9, 3000))
    a = order + bessel.SHIFT
    w = a / (a + xi)
    exponent = a * w * elementary.polynomial(2 * w - 1, bessel.bessel_exponent(bessel.SHIFT / a, 33))
    found = (xi / (a + xi)) ** (order + 0.5) * np.exp(exponent) / np.sqrt(2 * np.pi * xi)
    np.testing.assert_allclose(found, special.ive(order, xi), rtol=2e-11)


def test_the_short_rule_matches_the_non_central_chi_square_away_from_zero():
    n, v = UNIFORM(0.02, 1, 2000), UNIFORM(0.02, 1, 2000)
    start = 1 / (n * v)
    u = np.maximum(UNIFORM(-8, 8, 2000), -0.6 * start)
    tails, level = bessel_tails(n, np.full(2000, 0.5), v, u, 5), (start + u) ** 2
    np.testing.assert_allclose(tails.plain, stats.ncx2.sf(level, 2 + 1 / n, start**2), atol=2e-6)
    np.testing.assert_allclose(tails.weighted, stats.ncx2.cdf(start**2, 1 / n, level), atol=2e-6)


@pytest.mark.parametrize(("digits", "tolerance"), [(7, 3e-6), (12, 1e-12)])
def test_tails_match_the_non_central_chi_square(digits, tolerance):
    n, v = UNIFORM(0.02, 1, 2000), UNIFORM(0.02, 1.5, 2000)
    start = 1 / (n * v)
    u = np.maximum(UNIFORM(-8, 8, 2000), -0.999 * start)
    tails = bessel_tails(n, np.full(2000, 0.5), v, u, digits)
    level = (start + u) ** 2
    np.testing.assert_allclose(tails.plain, stats.ncx2.sf(level, 2 + 1 / n, start**2), atol=tolerance)
    np.testing.assert_allclose(tails.weighted, stats.ncx2.cdf(start**2, 1 / n, level), atol=tolerance)


def precise_tail(n, kappa, v, u, power):
    """E[(R / R₀)^power; U > u] by mpmath's quadrature of the Bessel density."""
    start, order = 1 / (mpmath.mpf(n) * v), mpmath.mpf(kappa) / n

    def density(w):
        z = start + w
        scaled = mpmath.besseli(order, z * start) * mpmath.exp(-z * start)
        return z * (z / start) ** (order + power) * mpmath.exp((u * u - w * w) / 2) * scaled

    return mpmath.quad(density, [u, u + 1, u + 4, u + 20], method="gauss-legendre") * mpmath.exp(-u * u / 2)


@pytest.mark.parametrize(
    "point", [(0.5, 0.5, 0.3, 25.0), (3.0, 0.5, 0.2, 9.0), (0.8, 1.4, 0.9, 14.0), (0.25, 1.0, 0.5, -1.0)]
)
def test_tails_keep_their_relative_accuracy_far_out(point):
    tails, n = bessel_tails(*map(jnp.array, point)), point[0]
    expected = [float(precise_tail(*point, power)) for power in (0, -1 / n, -1 / n - 2)]
    np.testing.assert_allclose(tails[:3], expected, rtol=1e-9)


@pytest.mark.parametrize("kappa", [0.9, None])
def test_slopes_of_every_tail_match_differences(kappa):
    """The last row is near the lognormal limit, where the scores use series."""
    point = np.array([[0.4, 1.2, 2e-3], [kappa or 0.5] * 3, [0.5, 0.1, 0.3], [0.3, -1.5, 2.0]])

    def tails(p):
        return jnp.stack(bessel_tails(p[0], p[1] if kappa else None, *p[2:]))

    both, step = jax.jit(lambda p, move: jax.jvp(tails, (p,), (move,))), 1e-4
    for move in np.eye(4)[..., None] * np.ones(3):
        up, down = (both(point + side * step * move, move)[0] for side in (1, -1))
        np.testing.assert_allclose(both(point, move)[1], (up - down) / (2 * step), atol=2e-7)
    general = np.stack(bessel_tails(*point))
    np.testing.assert_allclose(np.delete(both(point, point)[0], 2, 0), np.delete(general, 2, 0), rtol=1e-12)


@pytest.mark.slow
def test_tails_have_two_derivatives_in_every_argument():
    hessian = jax.jit(jax.jacfwd(jax.jacfwd(lambda p: bessel_tails(*p).weighted)))
    point, step = np.array([0.4, 0.9, 0.5, 0.3]), 1e-3

    def tail(p):
        return float(precise_tail(*p, -1 / p[0]))

    for direction in (*np.eye(4), np.array([1, -1, 1, 1.0])):
        second = (tail(point + step * direction) - 2 * tail(point) + tail(point - step * direction)) / step**2
        assert direction @ hessian(point) @ direction == pytest.approx(second, abs=5e-6)
    lognormal, beside = (hessian(np.array([n, 0.5, 0.5, 0.3])) for n in (0.0, 1e-4))
    np.testing.assert_allclose(lognormal, beside, atol=1e-3)


@pytest.mark.parametrize("count", [3, 20, 40])
def test_sums_across_rows_and_their_derivatives(count):
    given = UNIFORM(size=(count, 4, 5)), UNIFORM(size=(count, 5)), UNIFORM(size=5)

    def ours(x):
        return sums.total(jnp.sin(x[2] * sums.dot(x[0], x[1])) * x[2]), None

    def plain(x):
        return (jnp.sin(x[2] * (x[0] * x[1][:, None]).sum(axis=0)) * x[2]).sum(axis=0)

    np.testing.assert_allclose(jax.jit(ours)(given)[0], plain(given), atol=1e-13)
    found = jax.jit(lambda x: (sums.row_gradient(ours, x)[0], jax.jacfwd(ours, has_aux=True)(x)[0]))(given)
    expected = jax.jit(lambda x: (jax.grad(lambda x: plain(x).sum())(x), jax.jacfwd(plain)(x)))(given)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), found, expected)


@pytest.mark.parametrize("size", [6, 11])
def test_linear_solve_and_its_transpose(size):
    matrix, right = UNIFORM(-1, 1, (size, size, 5)) + 5 * np.eye(size)[..., None], UNIFORM(-1, 1, (size, 5))
    inverse = np.linalg.inv(np.moveaxis(matrix, -1, 0))
    np.testing.assert_allclose(linear.solve(matrix, right), np.einsum("rij,jr->ir", inverse, right))
    np.testing.assert_allclose(jax.grad(lambda b: linear.solve(matrix, b)[0].sum())(right), inverse[:, 0].T)
