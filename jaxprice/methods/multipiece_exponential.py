"""Ju's multipiece exponential boundary: the column EXP3 of Nunes's Table 1."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.classical import BlackScholesMethod, Put, check_count, value_matching
from jaxprice.methods.exponential_pieces import Pieces, shortfall, value_with
from jaxprice.numerics.extrapolation import richardson_weights
from jaxprice.numerics.roots import find_pair


@dataclass(frozen=True)
class MultipieceExponential(BlackScholesMethod):
    """Richardson extrapolation of the prices with 1, 2, ..., `pieces` exponential pieces of equal length.

    With `extrapolate=False` it is the last of those. The critical spot is that one's in either case.
    """

    pieces: int = 3
    extrapolate: bool = True

    def __post_init__(self) -> None:
        check_count("pieces", self.pieces)
        if self.extrapolate:
            check_count("with extrapolate=True, pieces", self.pieces, 10)

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        # Each count of pieces is a problem of its own, on the second last axis.
        counts = np.arange(1 if self.extrapolate else self.pieces, self.pieces + 1)[:, None]
        weights = richardson_weights(len(counts))[:, None]
        put = Put(*(jnp.broadcast_to(field, (len(counts), len(x))) for field in put))
        length, order = put.maturity / counts, jnp.arange(self.pieces)[:, None, None]

        def pieces(unknowns: Array, newest: Any) -> Pieces:
            """Piece 0 ends at maturity, and `newest` starts now. Each has a level, and a rise over its length."""
            start = jnp.maximum(newest - order, 0) * length
            return Pieces(start, start + (order <= newest) * length, unknowns[0], unknowns[1] / length)

        def add_piece(index: Array, unknowns: Array) -> Array:
            # A problem that has all its pieces solves for its last one again, at no extra steps.
            newest = jnp.minimum(index, counts - 1)
            rest = put._replace(maturity=(newest + 1) * length)

            def with_piece(piece: Array) -> Array:
                return jnp.where(order == newest, piece[:, None], unknowns)

            def conditions(piece: Array) -> Array:
                """Value matching and smooth pasting at the start of the piece."""
                (n, d), (dn, dd) = shortfall(rest, piece[0], pieces(with_piece(piece), newest))
                return value_matching(piece[0], jnp.stack([n, dn]), jnp.stack([d, d + dd]))

            later = jnp.where(order == newest - 1, unknowns, 0.0).sum(axis=1)
            fall = put._replace(maturity=newest * length).first_guess - rest.first_guess
            guess = jnp.where(
                newest == 0, jnp.stack([rest.first_guess, 0.5 * fall]), jnp.stack([later[0] - fall, fall])
            )
            reach = 0.5 * put.vol * jnp.sqrt(length)
            return with_piece(find_pair(conditions, guess, reach, 1e-5))

        unknowns = lax.fori_loop(0, self.pieces, add_piece, jnp.zeros((2, self.pieces, *length.shape)))
        critical = jnp.where(order == counts - 1, unknowns[0], 0.0).sum(axis=0)
        held = value_with(put, jnp.maximum(x, critical), pieces(unknowns, counts - 1))
        values = jnp.where(x <= critical, -jnp.expm1(x), held)
        return jnp.where(x <= critical[-1], values[-1], (weights * values).sum(axis=0)), critical[-1]
