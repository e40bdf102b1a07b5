"""The part of a put's value that default pays.

An American put is paid on default only if it has not been exercised: Nunes's 53, which his 56 overstates.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.analytics.credit.survival import DefaultProbability, discount
from jaxprice.analytics.stages import MethodStage, ValueStage
from jaxprice.batching import Traits
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference import FiniteDifference
from jaxprice.numerics import chebyshev, linear
from jaxprice.numerics.quadrature import root_rule
from jaxprice.status import Rule
from jaxprice.xla.elementary import exp, log

_NODES, _POINTS, _DIGITS = 12, 32, 7
_TOLERANCE = 5e-6
"""As a fraction of the strike."""


def _paid(c: Contracts) -> Array:
    return jnp.where(c.sign < 0, jnp.maximum(c.strike - c.model.floor, 0.0), 0.0)


@dataclass(frozen=True)
class AtMaturity(DefaultProbability):
    """For rows that are never exercised early, and for calls, which recover nothing."""

    def support(self, contracts: Contracts) -> list[Rule]:
        waits = Rule((contracts.sign > 0) | ~contracts.exercises_early, "")
        return [*super().support(contracts), waits]

    def value(self, contracts: Contracts, reverse: bool = False) -> tuple[Array, Array]:
        c, (defaulted, converged) = contracts, self.by(contracts, contracts.maturity[None])
        value = jnp.where(c.sign < 0, _paid(c) * discount(c.rate, c.maturity) * defaulted[0], 0.0)
        return value, converged


@dataclass(frozen=True)
class BeforeBoundary(MethodStage, ValueStage):
    """Given a method's exercise boundary B, the part is

        U(S, τ) = ∫ e^{−rt} (K E[hazard(S_t); S_t > B(τ − t)] − density(t, S, B(τ − t)) w(τ − t)) dt,

    where the sink w makes U vanish on the boundary. That is a linear equation for w, solved at every other
    node. By the maximum principle, what is left at the nodes between bounds the error.
    """

    def traits(self, rows: Contracts) -> Traits:
        return Traits(block=8)

    def value(self, contracts: Contracts, reverse: bool = False) -> tuple[Array, Array]:
        c, law = contracts, contracts.model.law(contracts.rate, contracts.dividend_yield)
        prepared = self.method.prepare(lax.stop_gradient(c))
        # The boundary at each node, and then the spot today, are the starting points.
        root = np.append(chebyshev.lobatto_nodes(2 * _NODES), 1.0)[:, None]
        tau = c.maturity * root**2
        _, edge, converged = self.method.boundary(c, prepared, c.maturity - tau)
        start = edge.at[-1].set(c.spot)

        vol = jnp.sqrt(c.model.variance(c.now, start, c.rate - c.dividend_yield)) / start
        drift = abs(c.rate - c.dividend_yield + c.model.hazard(c.now, start))
        nearness = jnp.where(start > edge, vol / log(start / edge), 0.0)
        crowding = lax.stop_gradient(jnp.clip((drift / vol + vol + nearness) * jnp.sqrt(tau), 1.0, 1e3))
        elapsed, remaining, weights = root_rule(_POINTS, 2, tau.dtype, crowding)
        t, at = tau * elapsed**2, root * remaining
        weights = tau * weights * exp(-c.rate * t)
        _, past, _ = self.method.boundary(c, prepared, (c.maturity * (1 - at**2)).reshape(-1, len(c.spot)))
        tails = law.tails(t, log(start), log(past.reshape(t.shape)), 1.0, _DIGITS)

        source = _paid(c) * (weights * tails.hazard).sum(axis=0)
        kernel = (chebyshev.lagrange_basis(_NODES, at) * weights * tails.density).sum(axis=1).swapaxes(0, 1)
        left = source - (kernel * linear.solve(kernel[1::2], source[1::2])).sum(axis=1)
        value = jnp.where(c.spot > edge[-1], left[-1], 0.0)
        # If the boundary reaches the floor, prices diffuse to default too, which this equation leaves out.
        sound = (edge > c.model.floor).all(axis=0) & (abs(left[:-1]) <= _TOLERANCE * c.strike).all(axis=0)
        return value, converged & sound


@dataclass(frozen=True)
class OnGrid(ValueStage):
    """Exercise is optimal, so to first order a higher recovery changes the price only by being paid."""

    grid: FiniteDifference

    def traits(self, rows: Contracts) -> Traits:
        return Traits(block=8)

    def support(self, contracts: Contracts) -> list[Rule]:
        return self.grid.rules(contracts)

    def value(self, contracts: Contracts, reverse: bool = False) -> tuple[Array, Array]:
        c, prepared = contracts, self.grid.prepare(lax.stop_gradient(contracts))

        def price(extra: Array) -> tuple[Array, Array]:
            return self.grid.price_with_extra_recovery(c, prepared, extra)

        _, value, converged = jax.jvp(price, (jnp.zeros_like(c.spot),), (_paid(c),), has_aux=True)
        return value, converged
