"""The value of exercising at the first passage to a given boundary (Nunes, Propositions 1, 5 and 6).

As in the paper, the passages of a step are placed at its middle and Fortet's equation is imposed at its end.
The partition differs: its steps are even in a variable s that slows down at both ends of the option's life,
and the first middle is now, so that the value meets the payoff exactly as the spot meets the boundary.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.xla.fusion import materialise

_OWN_STEP = 0.0861091
"""The kernel is ½ + O(√(u − v)). Taking this share, √2 ζ(−½, ½), off that root in its own step restores
second order. The correction fades where the kernel has already reached 0 or 1."""
_LEAST_RETURN = 1e-3
"""A boundary that outruns the price leaves too few paths behind it to divide by."""
_DEPTH = 80.0
"""A level this far below the spot, in logarithms, stands for zero."""
_POINTS = 160
"""How many transitions of each row are evaluated at a time."""


class Clock(NamedTuple):
    """Time as a function of s, from 0 to 1. It hurries through the part of a long life that adds nothing."""

    maturity: Array
    hurry: Array

    @classmethod
    def of(cls, c: Contracts, discounted: bool = True, drifting: bool = True) -> Self:
        """Late passages fade by discounting, and by a drift away from any boundary that stays near its
        end."""
        decay = jnp.maximum(c.rate if c.model.can_default else c.earned, 0.0) * discounted
        if drifting and not c.model.can_default:
            away = jnp.maximum(c.earned - c.forgone - c.local_vol**2 / 2, 0.0)
            decay = decay + away**2 / (2 * c.local_vol**2)
        return cls(c.maturity, lax.stop_gradient(decay * c.maturity / 3 + 1e-9))

    def times(self, steps: int) -> Array:
        """The middle and the end of each step, in turn."""
        cube = (np.arange(2 * steps)[:, None] / (2 * steps)) ** 3
        return -self.maturity / self.hurry * jnp.log1p(cube * (2 - cube) * jnp.expm1(-self.hurry))

    def position(self, t: Array) -> Array:
        """s at a time."""
        share = jnp.expm1(-self.hurry * t / self.maturity) / jnp.expm1(-self.hurry)
        return jnp.cbrt(1 - jnp.sqrt(jnp.clip(1 - share, 1e-300, 1 - 1e-15)))


class Passage(NamedTuple):
    premium: Array
    exercised: Array
    """The probability of reaching the boundary in each step."""
    defaulted: Array
    """For a put, the probability of a default before any passage, by the end of each step."""

    @property
    def stable(self) -> Array:
        """False where a wild boundary has set the recursion oscillating."""
        return abs(self.exercised).sum(axis=0) < 1.5


def richardson(fine: Array, coarse: Array) -> Array:
    return fine + (fine - coarse) / 3


def first_passage(
    c: Contracts, t: Array, level: Array, gain: Array, digits: int, about: Array | None = None
) -> list[Passage]:
    """The results on the partition `t`, and on the one with half its steps.

    `level` is the boundary at `t`, and `gain` is what exercise there adds to the European price, at the
    middles. The spot must be outside the exercise region. With `about`, the law is made linear in the
    boundary about those levels, which spares reverse mode from storing the law's inner workings.
    """
    source, target, tables = _transitions(len(t))
    law, start = c.model.law(c.rate, c.dividend_yield), jnp.concatenate([t, jnp.zeros_like(t[:1])])
    start, base = materialise(
        (start, jnp.log(jnp.concatenate([level if about is None else about, c.spot[None]])))
    )

    def beyond(v: Array, u: Array, shift: Any = 0.0) -> tuple[list[Array], list[Array]]:
        """Equation 43 on live paths, a put's probability of default, and their slopes in the level."""
        spot, level = base[v] + shift, base[u] + shift
        if c.model.can_default:
            level = jnp.stack([level, spot - _DEPTH])
        tails = law.tails(start[u] - start[v], spot, level, c.sign, digits)
        tail, slope = tails.probability, -c.sign * tails.density
        if not c.model.can_default:
            return [tail], [slope]
        dead = jnp.where(c.sign < 0, tail[1], 0.0)
        return [tail[0] - dead, dead], [slope[0], jnp.zeros_like(dead)]

    def linear(v: Array, u: Array, about: Array) -> Array:
        # Moving both ends together leaves nothing to cancel between a derivative and a density.
        parts = materialise(jax.jvp(lambda shift: beyond(v, u, shift), (0.0,), (1.0,), has_aux=True))
        values, together, apart = (jnp.stack(part, axis=1) for part in parts)
        move = jnp.concatenate([level / about - 1, jnp.zeros_like(t[:1])])[:, None]
        return values + together * move[v] + apart * (move[u] - move[v])

    def chunk(pairs: tuple[Array, Array]) -> Array:
        return jnp.stack(materialise(beyond(*pairs)[0]), axis=1) if about is None else linear(*pairs, about)

    tails = chunk((source[0], target[0])) if len(source) == 1 else lax.map(chunk, (source, target))
    tails = tails.reshape(-1, *tails.shape[-2:])
    return [
        _solve(c, t[:: 2 * stride], gain[::stride], tails[between], tails[from_spot])
        for stride, (between, from_spot) in zip((1, 2), tables, strict=True)
    ]


def _solve(c: Contracts, t: Array, gain: Array, kernel: Array, reached: Array) -> Passage:
    steps = np.arange(len(t))
    own = kernel[steps, steps, 0]
    own = jnp.where(steps[:, None] > 0, own - _OWN_STEP * (own - 0.5) * 4 * own * (1 - own), own)

    def step(passed: Array, given: Any) -> tuple[Array, None]:
        """Equation 42. Later steps still hold zero."""
        i, row, diagonal, total = given
        fresh = (total - (row * passed).sum(axis=0)) / diagonal
        return lax.dynamic_update_index_in_dim(passed, fresh, i, 0), None

    inputs = (steps, kernel[:, :, 0], jnp.maximum(own, _LEAST_RETURN), reached[:, 0])
    exercised, _ = lax.scan(step, jnp.zeros_like(t), inputs)
    discount, defaulted, recovery = jnp.exp(-c.rate * t), jnp.zeros_like(t), 0.0
    if c.model.can_default:
        # The paper pays the recovery on every default (56). A path that met the boundary first has none.
        earlier = jnp.where((steps[:, None] >= steps)[..., None], kernel[:, :, 1], 0.0)
        defaulted = reached[:, 1] - (earlier * exercised).sum(axis=1)
        interest = -jnp.diff(discount, axis=0, append=jnp.exp(-c.rate * c.maturity)[None])
        recovery = c.strike * (jnp.maximum(interest, 0.0) * defaulted).sum(axis=0)  # type: ignore[assignment]
    return Passage((discount * gain * exercised).sum(axis=0) + recovery, exercised, defaulted)  # Equation 41


@functools.cache
def _transitions(points: int) -> tuple[np.ndarray, np.ndarray, list]:
    """The pairs of points that need the law, in chunks, and each partition's place among them.

    The spot counts as one more point, after the last.
    """
    pairs, tables, count = [], [], 0
    for stride in (1, 2):
        middles, ends = np.arange(0, points, 2 * stride), np.arange(stride, points, 2 * stride)
        i, j = np.tril_indices(len(ends))
        between = np.zeros((len(ends), len(ends)), np.int32)
        between[i, j] = count + np.arange(len(i))
        tables.append((between, count + len(i) + np.arange(len(ends))))
        pairs += [np.stack([middles[j], ends[i]]), np.stack([np.full_like(ends, points), ends])]
        count += len(i) + len(ends)
    chunks = 1 if count < 3 * _POINTS else -(-count // _POINTS)
    padded = np.pad(np.concatenate(pairs, axis=1), ((0, 0), (0, -count % chunks)), mode="edge")
    source, target = padded.reshape(2, chunks, -1).astype(np.int32)
    return source, target, tables
