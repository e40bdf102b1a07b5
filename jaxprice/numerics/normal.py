"""The standard normal distribution."""

import math

import jax.numpy as jnp
from jax import Array, lax


def normal_density(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def normal_cdf(x: Array) -> Array:
    return 0.5 * lax.erfc(-x / math.sqrt(2))
