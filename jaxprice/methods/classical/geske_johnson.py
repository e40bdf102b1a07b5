"""Geske and Johnson's compound options (Salopek, section 3.2)."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxprice.checks import check_count, check_switch
from jaxprice.methods.classical.put import BlackScholesMethod, Put
from jaxprice.numerics.extrapolation import richardson_weights
from jaxprice.numerics.multivariate_normal import bivariate_cdf, trivariate_cdf
from jaxprice.numerics.normal import normal_cdf


@dataclass(frozen=True)
class GeskeJohnson(BlackScholesMethod):
    """Geske and Johnson's extrapolation from options with a few evenly spaced exercise dates.

    Attributes:
        dates: The options have 1, 2, ... up to this many. The critical spot is that of the last.
        extrapolate: If false, the price is that of the last, which may also be exercised now.
    """

    dates: int = 3
    extrapolate: bool = True

    costly_european: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("dates", self.dates, most=3)
        check_switch("extrapolate", self.extrapolate)

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        counts = range(1, self.dates + 1) if self.extrapolate else [self.dates]
        weights: Any = richardson_weights(self.dates) if self.extrapolate else [1.0]
        value = jnp.zeros_like(x)
        for weight, count in zip(weights, counts, strict=True):
            step, levels = put.maturity / count, [jnp.zeros_like(x)]
            while len(levels) < count:
                levels = [_critical(put, step, levels), *levels]
            n, d = _shortfall(put, step, levels, x)
            value += weight * (1 - n - jnp.exp(x) * (1 - d))  # equations 65 and 76
        return value, _critical(put, step, levels)


def _critical(put: Put, step: Array, levels: list[Array]) -> Array:
    """The critical x one step before the dates that have these `levels` (equations 72, 74 and 75)."""
    return put.critical(lambda x: _shortfall(put, step, levels, x))


def _shortfall(put: Put, step: Array, levels: list[Array], x: Array) -> tuple[Array, Array]:
    """1 − w₂ and 1 − w₁ of equation 65, summed by parts into the chances of outliving each date."""
    distances = jnp.stack([jnp.stack(put.distances(x - b, (i + 1) * step)) for i, b in enumerate(levels)])
    rates = jnp.stack([put.rate, put.dividend_yield])
    total, alive = jnp.zeros_like(rates), jnp.ones_like(rates)
    for i in range(len(levels)):
        total += -jnp.expm1(-rates * step) * jnp.exp(-rates * i * step) * alive
        correlations = [math.sqrt(a / b) for a, b in itertools.combinations(range(1, i + 2), 2)]
        alive = _DISTRIBUTIONS[i](*distances[: i + 1], *correlations)
    n, d = total + jnp.exp(-rates * len(levels) * step) * alive
    return n, d


_DISTRIBUTIONS: tuple[Any, ...] = normal_cdf, bivariate_cdf, trivariate_cdf
