"""Where the nodes go. Each period has a mesh of its own, fitted to where the price can be by its end."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.timeline import Period, Timeline, pick

REACH = 14.0
"""A mesh ends at most this far from its centre in ln S. A martingale gets there once in a million paths."""
_DEVIATIONS = 5.7
_EVEN = 1.0
"""Nodes are evenly spaced within this many standard deviations of the centre."""
_DRIFT = 1.0
"""The nodes move with whatever drift exceeds this many standard deviations in a period."""
NARROWEST = 1e-4
"""The least standard deviation that a mesh is built for: rounding would swamp gamma on a finer one."""
_ZOOMS, _ZOOM = 5, 6.0
_SUBSTEPS = 24


class Mesh(NamedTuple):
    """At a period's end, ln(S + `shift`) is a sinh of the node's number. Before, S grows at `growth`.

    Node 0 is at the end where exercise pays: the lowest for a put, and the highest for a call.
    """

    lower: Array
    upper: Array
    centre: Array
    shift: Array
    width: Array
    growth: Array
    diffuses: Array

    def _angle(self, spot: Array) -> Array:
        return jnp.arcsinh(jnp.log((spot + self.shift) / (self.centre + self.shift)) / self.width)

    def nodes(self, sign: Array, last: Array, size: int) -> Array:
        """Nodes 0 to `last`, followed by copies of the last."""
        place = jnp.minimum(jnp.arange(size + 1)[:, None] / last.astype(float), 1.0)
        place = jnp.where(sign > 0, 1 - place, place)
        angle = (1 - place) * self._angle(self.lower) + place * self._angle(self.upper)
        spot = (self.centre + self.shift) * jnp.exp(self.width * jnp.sinh(angle)) - self.shift
        return jnp.where(place == 0, self.lower, spot)

    def place(self, sign: Array, last: Array, spot: Array) -> Array:
        """The inverse of `nodes`, as a whole number: the cell that holds `spot`."""
        low, high = self._angle(self.lower), self._angle(self.upper)
        place = (self._angle(jnp.clip(spot, self.lower, self.upper)) - low) / (high - low)
        return jnp.clip((jnp.where(sign > 0, 1 - place, place) * last).astype(int), 0, last - 1)


def cubic(nodes: Array, values: Array, first: Array, spot: Array) -> Array:
    """The polynomial through four nodes from number `first`, in Newton's form."""
    x, y = (
        [jnp.take_along_axis(z, first + i, axis=0, mode="clip") for i in range(4)] for z in (nodes, values)
    )
    for order in range(1, 4):
        y[order:] = [(y[i] - y[i - 1]) / (x[i] - x[i - order]) for i in range(order, 4)]
    # Beyond the mesh the value goes on in a straight line.
    low, high = jnp.minimum(nodes[0], nodes[-1]), jnp.maximum(nodes[0], nodes[-1])
    s = jnp.where(spot < low, low, jnp.where(spot > high, high, spot))
    return y[0] + (spot - x[0]) * y[1] + (s - x[0]) * (s - x[1]) * (y[2] + (s - x[2]) * y[3])


def _return_variance(c: Contracts, period: Period, time: Array, spot: Array) -> Array:
    return period.model.variance(c.now + time, spot, period.carry) / spot**2


def _origin(c: Contracts) -> Array:
    """The spot, unless it is so small beside the strike that differences around it would be rounding."""
    level = jnp.maximum(c.spot, 1e-4 * c.strike)
    return jnp.where(level > 0, level, 1.0)


def zoom_dates(c: Contracts) -> Array:
    """Dates ever nearer to now, until one mesh can resolve both the drift and the spread up to that date.

    With a strong drift or a long life, exercise is decided in a layer much thinner than the final spread.
    """
    opening = Timeline(jnp.stack([0 * c.maturity, 1e-9 * c.maturity])).period(c, jnp.zeros(c.spot.shape, int))
    spot = _origin(c)
    variance = _return_variance(c, opening, opening.start, spot)
    drift = opening.carry + opening.model.hazard(c.now, spot)
    spans = c.maturity / _ZOOM ** jnp.arange(_ZOOMS)[:, None]
    needed = (drift**2 * spans > 1.0 * variance) | (variance * spans > 1.0)
    return jnp.where(needed, spans / _ZOOM, 0.0)


def pricing_meshes(c: Contracts, timeline: Timeline) -> Mesh:
    """Follow the forward price, and a band around it that widens with the volatility met inside it."""
    floor, origin = c.model.floor, _origin(c)
    sides = jnp.array([-1.0, 1.0])[:, None]
    limits = jnp.array([2 * REACH, REACH])[:, None]

    def follow(state: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Mesh]:
        period = timeline.period(c, jnp.full(origin.shape, index))

        def advance(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            forward, band = state
            time = period.start + period.length * ((i + 0.5) / _SUBSTEPS) ** 2
            step = period.length * (2 * i + 1) / _SUBSTEPS**2
            probes = forward * jnp.exp(jnp.array([0.0, 0.5, 1.0])[:, None, None] * sides * band)
            variance = _return_variance(c, period, time, jnp.maximum(probes, floor))
            variance = jnp.fmax(variance[1], variance[2])
            band = jnp.minimum(jnp.sqrt(band**2 + _DEVIATIONS**2 * variance * step), limits)
            drift = period.carry + period.model.hazard(c.now + time, forward)
            return jnp.maximum(forward * jnp.exp(jnp.clip(drift * step, -2.0, 2.0)), floor), band

        forward, band = lax.fori_loop(0, _SUBSTEPS, advance, state)
        mesh = _fit(period, state[0], forward, band, floor, grounded=origin > c.spot)
        # A dividend moves the band down whole. If it takes the forward to the floor, the band must stay wide.
        after = jnp.maximum(forward - period.cash, floor + 1e-3 * (forward - floor))
        edges = jnp.maximum(forward * jnp.exp(sides * band) - period.cash, 1e-300)
        band = jnp.where(after > forward - period.cash, limits, sides * jnp.log(edges / after))
        return (after, jnp.clip(band, 0.0, limits)), mesh

    start = origin, jnp.zeros((2, *origin.shape))
    return lax.scan(follow, start, jnp.arange(len(timeline.dates) - 1))[1]


def _fit(period: Period, before: Array, after: Array, band: Array, floor: Array, grounded: Array) -> Mesh:
    """The mesh of a period in which the forward goes from `before` to `after`."""
    spread = band.min(axis=0) / _DEVIATIONS
    band = jnp.maximum(band, _DEVIATIONS * NARROWEST)
    drift = jnp.log(after / before)
    barrier = (floor > 0) & (jnp.minimum(before, after) * jnp.exp(-band[0]) <= floor)
    crossed = jnp.where(barrier, drift, jnp.clip(drift, -_DRIFT * spread, _DRIFT * spread))
    lower = after * jnp.exp(-band[0] - jnp.maximum(crossed, 0.0))
    upper = after * jnp.exp(band[1] - jnp.minimum(crossed, 0.0))
    centre = after * jnp.exp(-crossed / 2)
    lower = jnp.where(barrier | grounded | (band[0] > REACH), 0.0, lower)
    shift = jnp.maximum(0.3 * centre * jnp.exp(-2 * spread) - jnp.maximum(lower, floor), 0.0)
    width = _EVEN * jnp.hypot(jnp.maximum(spread, NARROWEST), crossed / 2) * centre / (centre + shift)
    width = jnp.where(grounded, jnp.maximum(width, 0.1), width)
    growth = jnp.where(period.length > 0, (drift - crossed) / period.length, 0.0)
    return Mesh(lower, upper, centre, shift, width, growth, spread > 0.03 * NARROWEST)


def boundary_meshes(c: Contracts, timeline: Timeline) -> Mesh:
    """One still mesh for every period, which spans all prices and is densest where exercise begins."""
    strike = jnp.where(c.strike > 0, c.strike, 1.0)

    def add(index: Array, totals: Array) -> Array:
        period = timeline.period(c, jnp.full(strike.shape, index))
        time = (period.start + period.end) / 2
        rate = period.rate + jnp.where(c.sign > 0, period.model.hazard(c.now + time, strike), 0.0)
        levels = jnp.stack([rate, period.dividend_yield, _return_variance(c, period, time, strike)])
        return totals + levels * (period.length + 1e-12 * (index == 0))

    rate, paid, variance = lax.fori_loop(0, len(timeline.dates) - 1, add, jnp.zeros((3, *strike.shape)))
    # Interest and yield balance at this distance from the strike. With negative rates it is the far boundary.
    balance = jnp.where(rate * paid > 0, jnp.log(rate / paid), 0.0)
    balance = jnp.where(c.american & (c.sign * balance > 0), jnp.clip(balance, -REACH, REACH), 0.0)
    half = jnp.where(rate < 0, balance / 2, 0.0)
    centre = jnp.maximum(strike * jnp.exp(balance - half), c.model.floor)
    width = jnp.hypot(jnp.clip(jnp.sqrt(variance), 10 * NARROWEST, 1.0), half)
    zero = jnp.zeros_like(centre)
    upper = jnp.maximum(centre, strike) * jnp.exp(REACH)
    mesh = Mesh(zero, upper, centre, 0.1 * centre * jnp.exp(-abs(half)), width, zero, variance > 0)
    return Mesh(*(jnp.broadcast_to(x, (len(timeline.dates) - 1, *x.shape)) for x in mesh))


def mesh_of(c: Contracts, meshes: Mesh, index: Array) -> Mesh:
    """A period's mesh. Its lowest node follows the model's floor, so that prices are differentiable in it."""
    mesh = pick(meshes, index)
    return mesh._replace(lower=jnp.where(mesh.lower <= c.model.floor, c.model.floor, mesh.lower))
