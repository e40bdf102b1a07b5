"""Where the panels that hold a value go."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.methods.periods.scheme import PeriodScheme
from jaxprice.methods.periods.value import Kinks, safe_log
from jaxprice.xla.elementary import exp, log
from jaxprice.xla.fusion import materialise
from jaxprice.xla.sums import least


class PanelShape(NamedTuple):
    """Fitted by `experiments.constants period-shapes`."""

    breadth: float = 4.5
    """A kink draws edges toward itself over this many of its standard deviations."""
    lesser: float = 0.33
    """How strongly any other bend does so, beside the strike."""
    even: float = 0.02
    """And each unit of ln S."""


SHAPE = PanelShape()


def edges(
    sign: Array, kinks: Kinks, boundary: Array, cap: Array, cash: Array, variance: Array, scheme: PeriodScheme
) -> Array:
    """In ln S just before a dividend of `cash`. The other arguments are for just after it.

    The panels span every kink, and stop at the exercise `boundary`. They also go down past a put's `cap`, the
    ln S at which the stock cannot pay its next dividend. Either is NaN if there is none. `variance` is that
    of the period that starts there.
    """
    put, bounded, capped = sign < 0, ~jnp.isnan(boundary), ~jnp.isnan(cap)
    widths, log_cash = jnp.sqrt(kinks.variances + 1e-7), safe_log(cash)
    span = scheme.deviations * widths + kinks.variances / 2
    lower, upper = least(kinks.centres - span), -least(-kinks.centres - span)
    lower = jnp.where(capped, jnp.minimum(lower, jnp.maximum(cap, log_cash - 2) - scheme.below_cap), lower)
    lower, upper = jnp.where(bounded & put, boundary, lower), jnp.where(bounded & ~put, boundary, upper)
    lower = jnp.maximum(jnp.where(put, lower, jnp.minimum(lower, upper - widths[0])), log_cash - 12)
    upper = jnp.maximum(upper, lower + widths[0])

    # A fourth bend is the cap, or a call's boundary, which can be far from every kink.
    centre = jnp.where(capped, cap, jnp.nan_to_num(boundary))
    width = jnp.where(capped, scheme.cap_width, 3 * jnp.sqrt(variance))
    distinct = kinks.variances[1:] < kinks.variances[0]
    weights = jnp.stack(
        [1 + 0 * sign, *(SHAPE.lesser * distinct), SHAPE.lesser * (capped + 2 * (bounded & ~put))]
    )
    centres, widths = jnp.concatenate([kinks.centres, centre[None]]), jnp.concatenate([widths, width[None]])
    after = _share_out(lower, upper, *materialise((centres, SHAPE.breadth * widths, weights)), scheme.panels)
    return materialise(log(exp(after) + cash))


def _share_out(
    lower: Array, upper: Array, centres: Array, widths: Array, weights: Array, count: int
) -> Array:
    """Edges that give each of `count` panels an equal part of a sum of bell curves, by bisection."""
    # Single precision is enough to place them, and its roots are several times cheaper.
    centres, widths, weights = materialise([x.astype(np.float32) for x in (centres - lower, widths, weights)])
    span = (upper - lower).astype(np.float32)

    def share(x: Array) -> Array:
        z = x - centres[:, None]
        bells = weights[:, None] * z * lax.rsqrt(z * z + widths[:, None] ** 2)
        return functools.reduce(operator.add, bells, SHAPE.even * x)

    def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, step = state
        return jnp.where(share(x) < aims, x + step, x - step), step / 2

    number, (first, last) = np.arange(1, count)[:, None], materialise(share(jnp.stack([0 * span, span])))
    aims = materialise(first + (last - first) * (number / count).astype(np.float32))
    x, _ = lax.fori_loop(0, 14, halve, (0 * aims + span / 2, span / 4))
    return materialise(jnp.concatenate([lower[None], lower + x + 1e-7 * number, upper[None]]))
