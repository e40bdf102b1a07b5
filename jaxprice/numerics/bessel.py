"""The modified Bessel function I of real order, as a power times the exponential of a polynomial.

With a = ν + 4 and w = a / (a + ξ),

    √(2πξ) exp(−ξ) I_ν(ξ) = (1 − w)^(ν + ½) exp(a w P(w, 4 / a)).

The power is the function's behaviour at ξ = 0. P is smooth in both arguments up to ν = ∞, so one table
serves every order, and a given order needs a single polynomial.
"""

import functools
import math

import numpy as np
from jax import Array
from numpy.polynomial import Polynomial, chebyshev
from numpy.polynomial.polynomial import polyder

from jaxprice.numerics.chebyshev import to_powers
from jaxprice.xla.elementary import polynomial, power_series

SHIFT = 4
"""a − ν. Of the whole numbers, this one needs the lowest degree for eight digits."""


def bessel_exponent(shift_share: Array, degree: int, derivatives: int = 0) -> Array:
    """P(w, 4 / a): its coefficients in powers of 2w − 1, on a new first axis.

    As many of its derivatives in 2w − 1, and then in 4 / a, may follow, each with as many coefficients.
    """
    table = _table(degree)
    by_x = np.pad(polyder(table, axis=0), ((0, 1), (0, 0)))
    by_order = np.pad(2 * polyder(table, axis=1), ((0, 0), (0, 1)))
    columns = np.concatenate([table, by_x, by_order][: 1 + derivatives]).T
    return power_series(2 * shift_share - 1, columns.reshape(*columns.shape, *[1] * shift_share.ndim))


@functools.cache
def _table(degree: int) -> np.ndarray:
    """Chebyshev interpolation of P in both arguments, rewritten in powers."""
    order_degree = 2 * degree // 3
    x, y = (chebyshev.chebpts1(n + 1) for n in (degree, order_degree))
    a, w = 2 * SHIFT / (y[None, :] + 1), (x[:, None] + 1) / 2
    values = _exponent(a - SHIFT, a / w - a) / (a * w)
    series = chebyshev.chebfit(x, chebyshev.chebfit(y, values.T, order_degree).T, degree)
    return to_powers(degree) @ series @ to_powers(order_degree).T


def _exponent(order: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """a w P, from the power series where ν and ξ are small and from Debye's series elsewhere."""
    shifted, height = order + SHIFT + xi, np.hypot(order, xi)
    k = np.arange(1, 100)[:, None, None]
    total = 1 + np.cumprod(np.minimum(xi, 30) ** 2 / (4 * k * (k + order)), axis=0).sum(axis=0)
    gamma = np.vectorize(math.lgamma)(order + 1)
    small = np.log(total) - gamma + order * np.log(shifted / 2) - xi + np.log(2 * np.pi * shifted) / 2

    plain = np.maximum(height, 30)
    p, u, terms = Polynomial([0, 1]), Polynomial([1]), np.zeros_like(xi)
    for n in range(1, 13):  # Abramowitz and Stegun, 9.3.10 and 9.7.7
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        terms += polynomial(order / plain, u.coef[n:]) / plain**n
    excess = order**2 / (height + xi)
    powers = (
        order * np.log1p((SHIFT - excess) / (order + height))
        + np.log1p((order + SHIFT - excess) / height) / 2
    )
    return np.where(height < 30, small, np.log1p(terms) + excess + powers)
