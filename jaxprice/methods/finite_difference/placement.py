"""Where the nodes go. Each period has a mesh of its own, fitted to where the price can be by its end."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.events import Dated
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference.mesh import Mesh
from jaxprice.methods.finite_difference.signed import signed_boundary_meshes, signed_meshes
from jaxprice.methods.finite_difference.timeline import GridPeriod, Timeline
from jaxprice.schedules import Curve, forward_at, integrated

_DEVIATIONS = 5.4
"""A mesh spans this many standard deviations on each side of the forward."""
_EVEN = 0.75
"""Its nodes are about evenly spaced within this many."""
_CROSSED = 0.3
"""They move with whatever drift in ln S exceeds this, or one standard deviation, in a period."""
_REACH = 16.0
"""It ends at most this far above the forward in ln S, where one path in ten million gets."""
_NARROWEST = 1e-4
"""The least standard deviation that a mesh is built for: rounding would swamp gamma on a finer one."""
_ZOOM = 2 * np.pi
"""Irrational, so that no zoom falls on a contract's own date and shares its derivative."""
_ZOOMS, _SUBSTEPS = 5, 16


def _return_variance(c: Contracts, period: GridPeriod, time: Array, spot: Array) -> Array:
    return period.variance(c.now + time, spot) / spot**2


def origin_of(c: Contracts) -> Array:
    """The spot, unless it is so small beside the strike that differences around it would be rounding."""
    level = jnp.maximum(c.spot, 1e-4 * c.strike)
    return jnp.where(level > 0, level, 1.0)


def variance_today(c: Contracts, share: float = 1.0) -> Array:
    """That of returns, at a `share` of the spot."""
    at_start = GridPeriod.between(c, 0 * c.maturity, 1e-9 * c.maturity)
    return _return_variance(c, at_start, at_start.start, share * origin_of(c))


def zoom_dates(c: Contracts) -> Array:
    """Dates ever nearer to now, until one mesh can resolve both the drift and the spread up to that date.

    With a strong drift or a long life, exercise is decided in a layer much thinner than the final spread.
    """
    at_start, spot = GridPeriod.between(c, 0 * c.maturity, 1e-9 * c.maturity), origin_of(c)
    variance, drift = variance_today(c), at_start.carry + at_start.model.hazard(c.now, spot)
    if c.model.signed:
        variance, drift = variance * (spot / c.scale) ** 2, drift * c.spot / c.scale
    spans = c.maturity * (_ZOOM ** -np.arange(_ZOOMS))[:, None]
    return jnp.where((drift**2 * spans > variance) | (variance * spans > 1.0), spans / _ZOOM, 0.0)


def pricing_meshes(c: Contracts, timeline: Timeline) -> Array:
    """Each period's is around the forward price."""
    if c.model.signed:
        return signed_meshes(c, timeline)
    forwards, band = _follow(c, timeline, timeline.counts.max())
    return _fit(c, timeline, forwards, band, band.min(axis=0) / _DEVIATIONS)


def scaling_meshes(c: Contracts, timeline: Timeline, shared: Array) -> Array:
    """The same with the long tails of jumps and of a random variance.

    Where `shared`, one mesh serves all periods, and all spots within a factor e of the strike. It is densest
    between the strike and where exercise usually begins.
    """
    forwards, band = _follow(c, timeline, jnp.where(shared, 0, timeline.counts).max())
    years = jnp.where(shared, c.maturity, timeline.dates[:-1])
    drift = integrated(c.rate, c.now, c.maturity) - integrated(c.dividend_yield, c.now, c.maturity)
    away = 2 ** jnp.ceil(jnp.log2(jnp.maximum(abs(jnp.log(origin_of(c) / c.strike)), 1.0)))
    spread = jnp.where(shared, jnp.sqrt(c.total_variance + drift**2 / 4), band.min(axis=0) / _DEVIATIONS)
    band = jnp.where(shared, away + 3.4 * spread, band)
    if (process := c.model.variance_process) is not None:
        band += 3 * jnp.sqrt(years) * process.deviation(years)
    if (jumps := c.model.jumps) is not None:
        expected = jumps.rate * years
        most = jnp.where(expected > 0, 1 + expected + 3 * jnp.sqrt(expected), 0.0)
        band += abs(jumps.mean) * most + 4 * jumps.vol * jnp.sqrt(most)
        spread = jnp.sqrt(spread**2 + 0.1 * expected * (jumps.mean**2 + jumps.vol**2))
    forwards = jnp.where(shared, c.strike * jnp.exp(0.75 * c.sign * jnp.minimum(spread, 0.4)), forwards)
    c = c.replace(spot=jnp.where(shared, c.strike, c.spot))
    return _fit(c, timeline, forwards, jnp.minimum(band, _REACH), 0.9 * spread)


def _follow(c: Contracts, timeline: Timeline, count: Array) -> tuple[Array, Array]:
    """The forward at each period's start and end, and the band below and above it in ln S at the end.

    That widens with the volatility met inside it.
    """
    floor, origin = c.model.floor, origin_of(c)
    sides, limits = np.array([[-1.0], [1.0]]), np.array([[2 * _REACH], [_REACH]])

    def follow(done: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, band, table = state
        period = timeline.period(c, count - 1 - done)

        def advance(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            forward, band = state
            time = period.start + period.length * ((i + 0.5) / _SUBSTEPS) ** 2
            step = period.length * (2 * i + 1) / _SUBSTEPS**2
            probes = jnp.maximum(forward * jnp.exp(np.array([0.5 * sides, sides]) * band), floor)
            variance = jnp.fmax(*_return_variance(c, period, time, probes))
            band = jnp.fmin(jnp.sqrt(band**2 + _DEVIATIONS**2 * variance * step), limits)
            drift = period.carry + period.model.hazard(c.now + time, forward)
            return jnp.maximum(forward * jnp.exp(jnp.clip(drift * step, -4.0, 4.0)), floor), band

        forward, band = lax.fori_loop(0, _SUBSTEPS, advance, (before, band))
        table = table.at[:, count - 1 - done].set(jnp.stack([before, forward, *band]))
        if c.dividends is None:
            return forward, band, table
        cash, forward = period.drop.cash, jnp.maximum(period.drop._replace(cash=0.0).after(forward), floor)
        # Cash moves the band down whole. If it takes most of the forward, follow what survives.
        edges = jnp.maximum(forward * jnp.exp(sides * band) - cash, 1e-300)
        surviving = jnp.maximum(jnp.minimum(cash, edges[1] - floor) / 4, 1e-3 * (forward - floor))
        after = jnp.maximum(forward - cash, floor + surviving)
        moved = jnp.where(
            edges[1] > after,
            sides * jnp.log(edges / after),
            jnp.where(after > forward - cash, limits, 0.0),
        )
        return after, jnp.where(cash > 0, jnp.clip(moved, 0.0, limits), band), table

    start = origin, jnp.zeros((2, *origin.shape)), jnp.ones((4, *timeline.dates[1:].shape))
    table = lax.fori_loop(0, count, follow, start)[2]
    return table[:2], table[2:]


def _depth_near_zero(c: Contracts) -> Array:
    """How far below the forward, in ln S, a mesh that reaches zero needs ever smaller cells.

    If the variance of returns grows there as S^−p, an American put has a term in S^p. Even cells follow that
    poorly unless p is near 2 or more, which matters once much of the law gets there.
    """
    variance = variance_today(c)
    power = jnp.nan_to_num(jnp.log(variance_today(c, np.exp(-4)) / variance) / 4, nan=2.0)
    return _REACH * jnp.clip(1.7 - power, 0.0, 1.0) * ((c.sign < 0) & (variance * c.maturity > 1))


def _fit(c: Contracts, timeline: Timeline, forwards: Array, band: Array, spread: Array) -> Array:
    """Meshes that span the `band` around the `forwards`, and are densest within the `spread`."""
    floor, raised, length = c.model.floor, origin_of(c) > c.spot, timeline.dates[:-1] - timeline.dates[1:]
    (before, after), (below, above) = forwards, jnp.maximum(band, _DEVIATIONS * _NARROWEST)
    drift = jnp.log(after / before)
    # Nodes cannot move if one of them has to stay on a barrier.
    barrier = (floor > 0) & (raised | (jnp.minimum(before, after) * jnp.exp(-below) <= floor))
    allowed = jnp.where(barrier, jnp.inf, jnp.minimum(spread, _CROSSED))
    if c.model.lognormal and isinstance(variance := c.model.term_variance, Curve):
        # Across still nodes, a drift with no diffusion would be smeared.
        levels = jax.vmap(lambda time: forward_at(variance, time))(c.now + timeline.dates[1:] + length / 2)
        allowed = jnp.where(levels * c.maturity < 0.01 * c.total_variance, 0.0, allowed)
    crossed = jnp.clip(drift, -allowed, allowed)
    depth = jnp.maximum(2 * spread, jnp.where(below > _REACH, _depth_near_zero(c), 0.0))
    offsets = [-below - jnp.maximum(crossed, 0), above - jnp.minimum(crossed, 0), -crossed / 2, -depth]
    lower, upper, centre, small = after * jnp.exp(jnp.stack(offsets))
    grounded = barrier | raised | (below > _REACH) | (lower <= floor)
    lower = jnp.where(grounded, floor, lower)
    # The shift keeps a mesh that reaches zero from spending its nodes on ever smaller prices.
    shift = jnp.maximum(0.6 * small - lower, 0.0)
    width = jnp.sqrt(jnp.maximum(spread, jnp.where(raised, 0.3, _NARROWEST)) ** 2 + crossed**2 / 4)
    growth = jnp.where(length > 0, (drift - crossed) / length, 0.0)
    diffuses = spread > 0.03 * _NARROWEST
    mesh = Mesh(
        0,
        0,
        centre + shift,
        shift,
        _EVEN * width * centre / (centre + shift),
        growth,
        1.0 * grounded,
        1.0 * diffuses,
    )
    return mesh.spanning(c.sign, lower, upper)


def boundary_meshes(c: Contracts, timeline: Timeline) -> Array:
    """One still mesh for every period, which spans all prices and is densest where exercise begins."""
    if c.model.signed:
        return signed_boundary_meshes(c, timeline)
    floor, strike = c.model.floor, jnp.where(c.strike > 0, c.strike, 1.0)

    def add(index: Array, totals: Array) -> Array:
        period = timeline.period(c, index)
        time = (period.start + period.end) / 2
        rate = period.rate + jnp.where(c.sign > 0, period.model.hazard(c.now + time, strike), 0.0)
        levels = jnp.stack([rate, period.dividend_yield, _return_variance(c, period, time, strike)])
        return totals + levels * (period.length + 1e-12 * (index == 0))

    rate, paid, variance = lax.fori_loop(0, timeline.counts.max(), add, jnp.zeros((3, *strike.shape)))
    # Interest and yield balance at this distance from the strike. With negative rates it is the far boundary.
    balance = jnp.clip(jnp.log(rate / paid), -_REACH, _REACH)
    balance = jnp.where(c.american & (rate * paid > 0) & (c.sign * balance > 0), balance, 0.0)
    half = jnp.where(rate < 0, balance / 2, 0.0)
    centre = jnp.maximum(strike * jnp.exp(balance - half), floor)
    shift = 0.1 * centre * jnp.exp(-abs(half))
    width = jnp.sqrt(jnp.clip(variance, (10 * _NARROWEST) ** 2, 1.0) + half**2)
    mesh = Mesh(0, 0, centre + shift, shift, width, 0.0, 1.0, 1.0 * (variance > 0))
    stored = mesh.spanning(c.sign, floor + 0 * centre, jnp.maximum(centre, strike) * np.exp(_REACH / 2))
    return jnp.broadcast_to(stored, (len(timeline.dates) - 1, *stored.shape))


def curvature_steps(c: Contracts) -> Contracts:
    """A second derivative jumps as an American boundary crosses a node. These steps move it about a cell."""

    def steps(value: Any, least: float = 0.0) -> Any:
        found = jax.tree.map(lambda x: jnp.maximum(abs(x) / 30, least), value)
        listed = isinstance(value, Curve | Dated)
        return found.unchecked(**vars(found) | {"times": 0 * value.times}) if listed else found

    model = c.model.unchecked(**{name: x if callable(x) else steps(x) for name, x in vars(c.model).items()})
    rates = {name: steps(getattr(c, name), 1e-3) for name in ("rate", "dividend_yield")}
    # The expiry must not pass another date.
    dates = [x.times for x in (*c.curves, *c.dated)]
    dates += [] if c.exercise_times is None else [c.exercise_times]
    maturity = jnp.concatenate([c.maturity[None] / 30, *(abs(x - c.maturity) / 2 for x in dates)]).min(axis=0)
    still = jax.tree.map(jnp.zeros_like, c)
    found = still.replace(model=model, dividends=steps(c.dividends), maturity=maturity, **rates)
    earned = jnp.where(c.sign < 0, forward_at(c.rate, c.now), forward_at(c.dividend_yield, c.now))
    return jax.tree.map(lambda x: jnp.where(c.american & ((earned > 0) | c.model.signed), x, 0.0), found)
