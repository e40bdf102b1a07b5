"""The modified Bessel function I of real order, as Debye's leading term times a polynomial.

With a = ν + 4 and H = √(a² + ξ²),

    I_ν(ξ) = (ξ / (a + H))^ν exp(H) / √(2πH) × (1 + P(a / H, 4 / a) / H).

Using a in place of ν keeps the leading term regular down to ν = ξ = 0. P is smooth in both arguments, so
one table serves every order, and a given order needs a single short polynomial.
"""

import functools
import math

import numpy as np
from jax import Array
from numpy.polynomial import Polynomial, chebyshev

from jaxprice.numerics.elementary import polynomial

SHIFT = 4
"""a − ν. Of the whole numbers, this one needs the lowest degree for eight digits."""
_ORDER_DEGREE = 19


def debye_correction(shift_share: Array, degree: int) -> Array:
    """P(x, 4 / a): its coefficients in powers of 2x − 1, on a new first axis."""
    columns = _table(degree).T.reshape(_ORDER_DEGREE + 1, degree + 1, *[1] * shift_share.ndim)
    return polynomial(2 * shift_share - 1, columns)


@functools.cache
def _table(degree: int) -> np.ndarray:
    """Chebyshev interpolation of P in both arguments, rewritten in powers."""
    x, y = (chebyshev.chebpts1(n + 1) for n in (degree, _ORDER_DEGREE))
    a = 2 * SHIFT / (y[None, :] + 1)
    height = 2 * a / (x[:, None] + 1)
    values = height * np.expm1(_log_correction(a - SHIFT, np.sqrt(height**2 - a**2)))
    series = chebyshev.chebfit(x, chebyshev.chebfit(y, values.T, _ORDER_DEGREE).T, degree)
    return _to_powers(degree) @ series @ _to_powers(_ORDER_DEGREE).T


def _to_powers(degree: int) -> np.ndarray:
    columns = [chebyshev.cheb2poly(row) for row in np.eye(degree + 1)]
    return np.stack([np.pad(column, (0, degree + 1 - len(column))) for column in columns], axis=1)


def _log_correction(order: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """ln(1 + P / H), from the power series where H is small and from Debye's series elsewhere."""
    a = order + SHIFT
    height, plain = np.hypot(a, xi), np.maximum(np.hypot(order, xi), 20)
    k = np.arange(1, 100)[:, None, None]
    total = 1 + np.cumprod(np.minimum(xi, 30) ** 2 / (4 * k * (k + order)), axis=0).sum(axis=0)
    gamma = np.vectorize(math.lgamma)(order + 1)
    small = np.log(total) - gamma + order * np.log((a + height) / 2) - height + np.log(2 * np.pi * height) / 2

    p, u, terms = Polynomial([0, 1]), Polynomial([1]), np.zeros_like(xi)
    for n in range(1, 13):  # Abramowitz and Stegun, 9.3.10 and 9.7.7
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        terms += polynomial(order / plain, u.coef[n:]) / plain**n
    gap = SHIFT * (a + order) / (height + plain)
    large = (
        np.log1p(terms) + order * np.log1p((SHIFT + gap) / (order + plain)) - gap + np.log1p(gap / plain) / 2
    )
    return np.where(height < 30, small, large)
