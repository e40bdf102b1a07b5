"""Kim and Yu's integral equation as a method, for any model with a law."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxprice.messages import Message, MethodName
from jaxprice.methods.base import Method, Solution, at_least, check_law, exercise_region, never_exercised
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.integral import errors
from jaxprice.methods.integral.boundary import DEEPEST, Boundary, Coordinates
from jaxprice.methods.integral.equation import implicit
from jaxprice.methods.integral.premium import premium
from jaxprice.methods.integral.residual import Sampling, slack
from jaxprice.methods.integral.scheme import PRESETS, Scheme
from jaxprice.methods.integral.signed import coordinates_of
from jaxprice.methods.integral.solver import SolvedBoundary, solve_adaptive, solve_fixed
from jaxprice.models.base import Model
from jaxprice.status import Rule
from jaxprice.xla.fusion import materialise

_ROUNDING = 1e-9
"""What a law may leave in a price, as a share of the spot or the strike."""


@dataclass(frozen=True)
class IntegralEquation(Method):
    """Kim and Yu's equation for the exercise boundary. A row that fails its check is solved more finely.

    Attributes:
        accuracy: "fast", "default" or "high". They allow an estimated error of 5e-5, 1e-6 and 1e-7 of the
            strike, or of the spot if that is more.
    """

    accuracy: str = "default"

    reverse_mode: ClassVar[bool] = True
    single_precision: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.accuracy not in PRESETS:
            raise ValueError(f"unknown accuracy {self.accuracy!r}: use {', '.join(map(repr, PRESETS))}")

    @property
    def _scheme(self) -> Scheme:
        return PRESETS[self.accuracy][0]

    def _for(self, contracts: Contracts) -> Scheme:
        return self._scheme.for_model(contracts.model)

    @property
    def solves_equation(self) -> bool:
        """The finest schemes differentiate twice instead, for rows with too little variance to divide by."""
        return self._scheme.nodes < 16

    def block(self, contracts: Contracts) -> int:
        if self._scheme.adaptive or not contracts.model.closed_form:
            return 8
        return 128 if self._scheme.nodes < 8 else 24

    def retries(self) -> tuple[Method, ...]:
        return tuple(_Retry(self.accuracy, scheme) for scheme in PRESETS[self.accuracy][1:])

    def check(self, contracts: Contracts) -> None:
        check_law(MethodName(type(self).__name__), contracts, any_sign=True)

    def rules(self, contracts: Contracts) -> list[Rule]:
        reachable = ~contracts.american | (contracts.strike > contracts.model.floor)
        return [
            *super().rules(contracts),
            Rule(reachable, Message("strike is not above the barrier; use ", MethodName("FiniteDifference"))),
        ]

    def prepare(self, contracts: Contracts, whole: bool = False) -> SolvedBoundary:
        coordinates, needed = coordinates_of(_exercisable(contracts)), contracts.exercises_early
        if (scheme := self._for(contracts)).adaptive:
            return solve_adaptive(coordinates, scheme, needed, whole)
        return solve_fixed(coordinates, scheme, needed)

    def solve(self, contracts: Contracts, prepared: SolvedBoundary) -> Solution:
        return self._solve(contracts, prepared, self._for(contracts))[0]

    def _solve(self, c: Contracts, prepared: SolvedBoundary, scheme: Scheme) -> tuple[Solution, Array]:
        """The solution, and the premium of holding on."""
        coordinates, boundary = _differentiable(c, prepared, scheme)
        law, digits = c.model.law(c.rate, c.dividend_yield), scheme.european_digits
        european = held = law.european(c.sign, c.maturity, c.spot, c.strike, digits)
        if c.model.has_floor:
            # Where an absorbed price stops growing, Kim and Yu's formula starts from the plain tails.
            held = law.payoff_on_tails(c.sign, c.maturity, c.spot, c.strike, digits)
        european, held = materialise((at_least(european, 0.0), held))
        gain, roughness = premium(coordinates, boundary, c.spot, scheme)
        critical = _critical(c, coordinates, boundary, jnp.ones_like(c.spot))
        exercise = c.sign * (c.spot - c.strike)
        american = jnp.where(c.sign * (c.spot - critical) >= 0, exercise, held + gain)
        american = at_least(american, jnp.maximum(exercise, european))
        smooth = errors.premium_is_smooth(materialise(roughness), c, scheme)
        error = jnp.maximum(prepared.error, self._left_out(lax.stop_gradient(c), prepared.boundary))
        converged = ~c.exercises_early | ((materialise(error) < scheme.tolerance) & smooth)
        values = materialise((jnp.where(c.exercises_early, american, european), european, critical))
        return Solution(*values, converged, ~c.exercises_early | self._is_located(prepared)), gain

    def bracket(self, contracts: Contracts, prepared: SolvedBoundary) -> tuple[Array, Array]:
        """Bounds on the true price, however poor the boundary. They move with the price that it gives."""
        c, scheme = lax.stop_gradient(contracts), replace(self._for(contracts), digits=11)
        coordinates, boundary = coordinates_of(_exercisable(c)), prepared.boundary
        sampling = Sampling(3 * scheme.nodes, scheme.points + 4, self._scheme.digits)
        below, above = slack(coordinates, boundary, c.spot, sampling)
        solution, gain = self._solve(contracts, prepared, scheme)
        # The price's own sum is checked against a shorter one.
        shorter = replace(scheme, price_points=3 * scheme.price_points // 4)
        unsummed = abs(lax.stop_gradient(gain) - premium(coordinates, boundary, c.spot, shorter)[0])
        stopped = c.sign * (c.spot - lax.stop_gradient(solution.critical_spot)) >= 0
        below, above = below + unsummed, above + jnp.where(stopped, below, unsummed)
        below, above = (jnp.where(c.exercises_early, x, 0.0) + _ROUNDING * c.size for x in (below, above))
        return at_least(solution.price - below, jnp.where(c.american, c.payoff, 0.0)), solution.price + above

    def _left_out(self, c: Contracts, boundary: Boundary) -> Array | float:
        """Its coordinates carry no derivative. A kernel computes what they share with the price's once."""
        if not self._scheme.coarseness:
            return 0.0
        return self._scheme.coarseness * errors.beside_boundary(
            coordinates_of(_exercisable(c)), boundary, c.spot
        )

    def _is_located(self, solved: SolvedBoundary) -> Array:
        return solved.move < 10 * self._scheme.tolerance**0.5

    def boundary(
        self, contracts: Contracts, prepared: SolvedBoundary, times: Array
    ) -> tuple[Array, Array, Array]:
        """The last part of a boundary is that of a shorter option, whose nodes resolve it better."""
        left, tolerance = contracts.maturity - times, self._scheme.tolerance

        def refine(critical: Array, share: Array) -> tuple[Array, Array]:
            c = contracts.replace(maturity=share * contracts.maturity)
            solved = self.prepare(lax.stop_gradient(c), whole=True)
            finer = _critical(
                c, *_differentiable(c, solved, self._for(c)), jnp.sqrt(jnp.clip(left / c.maturity, 1e-30, 1))
            )
            used = left <= c.maturity
            converged = (solved.error < tolerance) & self._is_located(solved)
            return jnp.where(used, finer, critical), converged | ~used.any(axis=0)

        critical, converged = lax.scan(
            refine, jnp.zeros_like(left), jnp.array([1, 2**-5, 2**-10], left.dtype)
        )
        # A row takes the same scheme as for its price, so that the two agree.
        converged &= self._left_out(lax.stop_gradient(contracts), prepared.boundary) < tolerance
        return *exercise_region(contracts, critical), converged.all(axis=0) | ~contracts.exercises_early


@dataclass(frozen=True)
class _Retry(IntegralEquation):
    scheme: Scheme = PRESETS["default"][0]

    single_precision: ClassVar[bool] = False

    @property
    def _scheme(self) -> Scheme:
        return self.scheme

    def serves(self, model: Model) -> bool:
        return (
            not self.scheme.gentle if model.can_default else self.scheme.closed_form or not model.closed_form
        )

    def rules(self, contracts: Contracts) -> list[Rule]:
        c, rules = contracts, super().rules(contracts)
        if c.model.can_default and self.scheme.coarseness:
            return [*rules, Rule(errors.survival_is_resolved(c), "")]
        if not self.scheme.gentle or c.model.elasticity is None:
            return rules
        return [*rules, Rule(errors.law_is_gentle(c) & (c.sign * c.model.elasticity <= 0), "")]

    def effort(self, contracts: Contracts) -> Any:
        """Newton's method is slowest for a put whose boundary ends where default is all but certain."""
        c = contracts
        if (slope := getattr(c.model, "hazard_slope", None)) is None or c.model.elasticity is None:
            return None
        variance = c.model.variance(c.now, c.strike, c.rate - c.dividend_yield) / c.strike**2
        steepness = c.model.elasticity * slope * variance * c.maturity
        return -c.sign * steepness / (abs(c.rate) + 0.01)

    def expected(self, contracts: Contracts) -> bool:
        return self.scheme == PRESETS[self.accuracy][1] and not contracts.model.closed_form


def _differentiable(c: Contracts, prepared: SolvedBoundary, scheme: Scheme) -> tuple[Coordinates, Boundary]:
    terms = _exercisable(c)
    return coordinates_of(terms), implicit(terms, prepared.boundary, scheme)


def _exercisable(c: Contracts) -> Contracts:
    """What the boundary depends on: not the spot. Rows with none get rates that keep them finite."""
    early = c.exercises_early
    return c.replace(
        spot=c.strike,
        rate=jnp.where(early, c.rate, 0.05),
        dividend_yield=jnp.where(early, c.dividend_yield, 0.05),
    )


def _critical(c: Contracts, coordinates: Coordinates, boundary: Boundary, root_time: Array) -> Array:
    level = coordinates.level_at(boundary, root_time)
    ended = abs(level - coordinates.start) > 0.99 * DEEPEST
    critical = jnp.where(ended, never_exercised(c), coordinates.spot(level))
    return jnp.where(c.exercises_early, jnp.maximum(critical, c.model.floor), never_exercised(c))
