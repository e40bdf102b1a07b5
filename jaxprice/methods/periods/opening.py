"""How long before a dividend exercise first pays, and a first guess at the boundary from there on.

Deep in the money, the interest on the strike makes up for a dividend D after about D / r. The boundary then
arrives from far away, so fast that the price hardly diffuses while it passes. Exercise on one date, a little
later, is therefore nearly as good: where the value leaves the payoff with slope κ in ln S and exercise gains
g a year, what is lost is a layer of height σ²κ² / 2g and width σ²κ / 2g.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.periods.scheme import Scheme
from jaxprice.methods.periods.terms import Period, Terms
from jaxprice.methods.periods.value import Value
from jaxprice.methods.periods.window import time_left
from jaxprice.numerics import chebyshev
from jaxprice.numerics.elementary import exp, log, logrel
from jaxprice.numerics.fusion import stored
from jaxprice.numerics.roots import characteristic_root

_BEND = 2.1
"""The value is taken as straight from this many standard deviations beyond its latest kink."""


def wait(
    value: Value, terms: Terms, start: Array, end: Array, spread: Array, scheme: Scheme
) -> tuple[Array, Array]:
    """How long before `end` to allow exercise, and the height of the layer that is then lost.

    `spread` is the standard deviation of ln S by `start`, over which the layer is shared. A price is written
    here as a put's would be: S for a put and 1 / S for a call.
    """
    sign, (centre, smoothing), line = terms.sign, value.kinks.latest, value.deep - terms.payoff()
    constant, slope = terms.as_for_a_put(line)

    def refine(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        time = state[0]
        rate, paying, variance = (curve.average(end - time, end) for curve in terms.curves)
        earned, forgone = terms.earned_and_forgone(rate, paying)
        deviation = jnp.sqrt(smoothing + variance * time)
        bend = jnp.minimum(
            exp(-sign * centre - _BEND * deviation), jnp.where(forgone > 0, 0.7 * earned / forgone, 1.0)
        )
        gain = jnp.maximum(earned - forgone * bend, 1e-9)
        steepest = exp(log(4 * scheme.neglect * (spread + 0.01) * (gain / variance) ** 2) / 3)
        # A yield tilts the line, whose slope then limits how far the boundary may come unseen.
        price, tilt = (
            jnp.minimum(bend, steepest / (jnp.maximum(forgone, 1e-30) * time)),
            jnp.maximum(-forgone, 0.0) * time,
        )
        due = jnp.maximum(constant + slope * price, 0.0) / jnp.maximum(earned - forgone * price, 1e-30)
        # The last term lifts the exercise region clear of the panels' own error.
        lead = ((0.4 * steepest + 0.2 * tilt * bend) * deviation + 3e-7) / gain
        # After a wait that proved too short, do not creep.
        lead = jnp.maximum(lead, jnp.where(value.wait.time > 0, 0.03 * smoothing / variance, 0.0))
        layer = jnp.where(due < 1.2 * (end - start), variance * (steepest + tilt) ** 2 / (2 * gain), 0.0)
        return jnp.minimum(due * logrel(jnp.maximum(earned * due, 0.0)) + lead, 2 * (end - start)), layer

    return lax.fori_loop(0, 3, refine, (end - start, jnp.zeros_like(end)))


def first_guess(
    value: Value, terms: Terms, period: Period, origin: Array, scheme: Scheme
) -> tuple[Array, Array]:
    """The stretch of a window's nodes, and the boundary's offsets there."""
    sign, waited, arriving = terms.sign, value.wait, value.wait.time > 0
    earned, forgone = terms.earned_and_forgone(*period.levels(0.0)[:2])
    price = exp(-sign * origin)
    slope = jnp.maximum(value.exercise.slope * jnp.where(sign < 0, 1.0, price), 1e-12)
    # An arriving boundary climbs an excess that grows e-fold over `tail`, and slows down after `lead`.
    straight = jnp.clip(forgone * waited.time * price / slope, 0.0, 1.0) ** 2
    tail = straight + (1 - straight) * jnp.sqrt(waited.variance + 1e-20)
    lead = slope * tail / jnp.maximum(earned - forgone * price, 1e-9)
    stretch = stored(
        jnp.clip(jnp.where(arriving, jnp.arcsinh(jnp.sqrt(period.length / lead)), 0.0), 0.35, 3.5)
    )

    left, _ = time_left(stretch, chebyshev.lobatto_nodes(scheme.nodes)[:, None])
    rate, paying, variance = period.integrals(left)
    earned, forgone = terms.earned_and_forgone(rate, paying)
    earned, deviation = jnp.maximum(earned, 1e-30), stored(jnp.sqrt(variance))
    room = (
        jnp.minimum(-sign * waited.ceiling, log(earned / jnp.maximum(forgone, 1e-40)) - deviation)
        + sign * origin
    )
    room = jnp.maximum(room - 0.25 * jnp.sqrt(waited.variance + variance), 1e-9)
    rise = stored(tail * log(1 + left * period.length / lead))
    rise *= lax.rsqrt(jnp.sqrt(1 + (rise / room) ** 4))

    # From a kink it falls away as in `integral.guess`, toward the perpetual boundary.
    offset, forgone_there = abs(origin - value.exercise.edge), forgone * price
    gain = jnp.maximum(earned - forgone_there, 0) + 0.62 * jnp.clip(forgone_there, 0, earned) * jnp.minimum(
        deviation, 0.52
    )
    kinked = log(1 + 8 * jnp.minimum(10 * slope, 1) + (0.236 * slope * deviation / gain) ** 2)
    beyond = jnp.maximum(deviation * jnp.sqrt(kinked) - offset, 0)
    short = stored(exp(log((0.63 * jnp.minimum(offset, deviation)) ** 3 + beyond**3 + 1e-30) / 3))
    power = -characteristic_root(-1.0, variance / 2, earned - forgone - variance / 2, earned)
    perpetual = jnp.maximum(
        log(1 + 1 / power) - sign * origin, 0.2 / (power + abs(earned - forgone) / variance + 0.5)
    )
    fall = short * lax.rsqrt(1 + (short / perpetual) ** 2)
    return stretch, stored(sign * jnp.where(arriving, -rise, fall))
