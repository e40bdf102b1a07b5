"""The exercise region at the start of a solved period."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.periods.period import Solved
from jaxprice.methods.periods.terms import Terms
from jaxprice.methods.periods.value import safe_log
from jaxprice.numerics.elementary import exp


def region_at_start(solved: Solved, terms: Terms) -> Array:
    """Its ends nearer to and further from the strike, after any dividend of that date, for a strike of one.

    Outside a window they are where holding on is worth the payoff. If a put has no such region, it is still
    exercised close to zero, where the next dividend would take more than the stock has.
    """
    sign, put, period = terms.sign, terms.sign < 0, solved.period
    deep, at_zero = solved.value.held_lines(period)
    line, allowed = deep - terms.payoff(), terms.may_exercise(period.start)
    constant, slope = jnp.where(put, line, line[::-1])
    bounded = (constant > 0) & (slope < 0)
    far = -sign * safe_log(jnp.where(bounded, -constant / jnp.where(bounded, slope, 1.0), 1.0))

    plausible, held = jnp.minimum(constant, constant + slope) < 0, allowed & ~solved.is_window
    wanted = held & jnp.stack([plausible, plausible & bounded, put & (at_zero < 1)])
    (near, searched, low), slopes = _roots(
        solved, sign, jnp.stack([0 * far, far, safe_log(1 - at_zero)]), wanted
    )
    found = wanted[0] & (sign * slopes[0] < 0)
    # The boundary near zero moves fast, and lies inside that root by the width of `opening`'s layer.
    rate, _, variance = period.totals()
    width = terms.american * variance * slopes[2] / (2 * jnp.where(rate > 0, rate, 1.0))
    outermost = jnp.where(put, 0.0, jnp.inf)
    near = jnp.where(found, exp(near), jnp.where(wanted[2], exp(low) / (1 + width), outermost))
    far = jnp.where(solved.is_window, far, searched)
    bounded &= solved.is_window | found
    return jnp.stack(
        [
            jnp.where(solved.is_window, exp(solved.boundary.first), near),
            jnp.where(bounded, exp(far), outermost),
        ]
    )


def _roots(solved: Solved, sign: Array, start: Array, wanted: Array) -> tuple[Array, Array]:
    """Where holding on is worth the payoff, by Newton's steps in S, and the slope there: zero if none is found."""

    def excess(x: Array) -> Array:
        return solved.value.held(solved.period, x) - sign * (exp(x) - 1)

    def newton(state: tuple[Any, Array, Array, Array]) -> tuple[Any, Array, Array, Array]:
        count, x, last, going = state
        value, slope = jax.jvp(excess, (x,), (jnp.ones_like(x),))
        # A slope that changes its sign has passed the least excess without meeting zero.
        turned = (slope * last < 0) | (slope == 0)
        move = jnp.clip(safe_log(1 - value / jnp.where(turned, 1.0, slope)), -1.0, 1.0)
        slope = jnp.where(going, jnp.where(turned, 0.0, slope), last)
        return count + 1, jnp.where(going & ~turned, x + move, x), slope, going & ~turned & (abs(move) > 1e-7)

    state = (0, start, jnp.zeros_like(start), wanted)
    _, x, slope, going = lax.while_loop(lambda state: (state[0] < 40) & state[3].any(), newton, state)
    return x, jnp.where(going, 0.0, slope)


def region_at_expiry(terms: Terms) -> Array:
    """The limit of the ends at expiry: in the money and, if American, where waiting would lose."""
    rate, paying = (curve.average(terms.expiry - 1e-7, terms.expiry) for curve in terms.curves[:2])
    earned, forgone = terms.earned_and_forgone(rate, paying)
    american, pays = terms.american > 0, (earned > 0) | (forgone < earned)
    shifted = american & (earned > 0) & (forgone > earned)
    near = jnp.where(shifted, rate, 1.0) / jnp.where(shifted, paying, 1.0)
    outermost = jnp.where(terms.sign < 0, 0.0, jnp.inf)
    return jnp.stack([jnp.where(american & ~pays, outermost, near), outermost])
