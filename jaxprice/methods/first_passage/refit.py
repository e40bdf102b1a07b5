"""How the fitted boundary moves with the inputs, by the implicit function theorem.

With g the objective's gradient in the fit's coordinates and H its Hessian, the optimum moves by −H⁻¹ Δg and
the premium gains −½ Δgᵀ H⁻¹ Δg. Both are written as rules of differentiation, so a price and its first
derivatives, which need neither, do not pay for them.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.methods.first_passage.families import Family
from jaxprice.methods.first_passage.fit import Objective, basis
from jaxprice.numerics.ascent import whitening


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def optimum(family: Family, steps: int, c: Contracts, z: Array) -> Array:
    """The fitted coordinates `z`, with their first derivatives in the contracts."""
    return z


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def gain_from_refitting(family: Family, steps: int, c: Contracts, z: Array) -> Array:
    """What fitting again would add to the premium: zero, with zero slope, but not zero curvature."""
    return jnp.zeros_like(c.spot)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _slope(family: Family, steps: int, c: Contracts, z: Array, move: Contracts) -> Array:
    return jnp.zeros_like(c.spot)


@optimum.defjvp
def _shift(family: Family, steps: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    white, (change, _) = _responses(family, steps, *lax.stop_gradient(primals), tangents[0], tangents[0])
    return optimum(family, steps, *primals), (white * change[:, None]).sum(axis=0)


@gain_from_refitting.defjvp
def _first_order(family: Family, steps: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    return jnp.zeros_like(primals[0].spot), _slope(family, steps, *primals, tangents[0])


@_slope.defjvp
def _second_order(family: Family, steps: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    c, z, move = primals
    _, (first, second) = _responses(family, steps, c, z, move, tangents[0])
    return jnp.zeros_like(c.spot), c.strike * (first * second).sum(axis=0)


@partial(jax.jit, static_argnums=(0, 1))
def _responses(family: Family, steps: int, c: Contracts, z: Array, *moves: Contracts) -> tuple[Array, Array]:
    """W such that Wᵀ W = −H⁻¹, and W Δg for each of the moves."""

    def gradient(c: Contracts, z: Array) -> tuple[Array, Array]:
        point = Objective(c, family, steps)(z)
        return point.gradient, point.curvature

    def change(direction: Any) -> Any:
        return jax.jvp(gradient, (c, z), direction, has_aux=True)[1:]

    # One loop serves the moves of the contracts and those of each coordinate, so it is compiled once.
    of_contracts = jax.tree.map(lambda *x: jnp.stack([*x, *[jnp.zeros_like(x[0])] * len(z)]), *moves)
    of_coordinates = jnp.concatenate([jnp.zeros((len(moves), *z.shape)), basis(z)])
    changes, curvature = lax.map(change, (of_contracts, of_coordinates))
    # Where the fit is not at a clear maximum, the positive stand-in for the Hessian serves instead.
    exact, rough = whitening(-changes[len(moves) :]), whitening(curvature[0])
    white = jnp.where((exact**2).sum((0, 1)) < 100 * (rough**2).sum((0, 1)), exact, rough)
    return white, (white * changes[: len(moves), None]).sum(axis=2)
