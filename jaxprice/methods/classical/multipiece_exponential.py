"""Ju's multipiece exponential boundary: the column EXP3 of Nunes's Table 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.checks import check_count, check_switch
from jaxprice.methods.base import Method
from jaxprice.methods.classical.exponential_pieces import Pieces, shortfall, value_with
from jaxprice.methods.classical.put import BlackScholesMethod, Put, value_matching
from jaxprice.numerics.extrapolation import richardson_weights
from jaxprice.numerics.roots import find_pair

Shortfall = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class MultipieceExponential(BlackScholesMethod):
    """Ju's extrapolation from boundaries made of a few exponential pieces of equal length.

    Attributes:
        pieces: The boundaries have 1, 2, ... up to this many. The critical spot is that of the last.
        extrapolate: If false, the price is that of the last.
    """

    pieces: int = 3
    extrapolate: bool = True

    def __post_init__(self) -> None:
        check_count("pieces", self.pieces)
        check_switch("extrapolate", self.extrapolate)
        if self.extrapolate and self.pieces > 8:
            raise ValueError("pieces above 8 magnify rounding when extrapolated: set extrapolate=False")

    def retries(self) -> tuple[Method, ...]:
        return (_FlatPieces(self.pieces, self.extrapolate),)

    def value(self, put: Put, x: Array) -> tuple[Array, Array]:
        # Each count of pieces is a problem of its own, on the second last axis.
        counts = np.arange(1 if self.extrapolate else self.pieces, self.pieces + 1)[:, None]
        length, order = put.maturity / counts, jnp.arange(self.pieces)[:, None, None]

        def pieces(unknowns: Array, newest: Any) -> Pieces:
            """Piece 0 ends at maturity and `newest` starts now. The unknowns are their levels and rises."""
            start = jnp.maximum(newest - order, 0) * length
            return Pieces(start, start + (order <= newest) * length, unknowns[0], unknowns[1] / length)

        def add_piece(index: Array, unknowns: Array) -> Array:
            newest = jnp.minimum(index, counts - 1)  # A problem that has all its pieces finds the last again.
            rest = put._replace(maturity=(newest + 1) * length)

            def with_piece(piece: Array) -> Array:
                return jnp.where(order == newest, piece[:, None], unknowns)

            def at_start(piece: Array) -> tuple[Array, Array]:
                return shortfall(rest, piece[0], pieces(with_piece(piece), newest))

            later = jnp.where(order == newest - 1, unknowns[0], 0.0).sum(axis=0)
            rise = put._replace(maturity=jnp.maximum(newest, 0.3) * length).guess - rest.guess
            guess = jnp.stack([jnp.where(newest == 0, rest.guess, later - rise), rise])
            return with_piece(self.fit_piece(rest, at_start, guess))

        unknowns = lax.fori_loop(0, self.pieces, add_piece, jnp.zeros((2, self.pieces, *length.shape)))
        critical = jnp.where(order == counts - 1, unknowns[0], 0.0).sum(axis=0)
        whole = put._replace(maturity=length * counts)
        held = value_with(whole, jnp.maximum(x, critical), pieces(unknowns, counts - 1))
        values = jnp.where(x <= critical, -jnp.expm1(x), held)
        extrapolated = (richardson_weights(len(counts))[:, None] * values).sum(axis=0)
        return jnp.where(x <= critical[-1], values[-1], extrapolated), critical[-1]

    def fit_piece(self, put: Put, at_start: Shortfall, guess: Array) -> Array:
        """The level and the rise that give value matching and smooth pasting at the start of a piece."""

        def conditions(piece: Array) -> Array:
            (n, d), (dn, dd) = at_start(piece)
            return value_matching(piece[0], jnp.stack([n, dn]), jnp.stack([d, d + dd]))

        return find_pair(conditions, guess, 0.5 * put.deviation)


class _FlatPieces(MultipieceExponential):
    """For a boundary so level, or a premium so small, that the two conditions do not determine a slope."""

    def fit_piece(self, put: Put, at_start: Shortfall, guess: Array) -> Array:
        def flat(level: Array) -> Array:
            return jnp.stack([level, jnp.zeros_like(level)])

        return flat(put.critical(lambda level: at_start(flat(level))[0]))
