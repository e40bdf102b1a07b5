"""Two prices between which the true one lies."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.analytics.failures import reasons
from jaxprice.analytics.results import Result, result
from jaxprice.analytics.stages import ContractStage, MethodStage, Screen, filled
from jaxprice.batching import Batch, Traits, run, where_inputs_are
from jaxprice.market import Market
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.integral import IntegralEquation
from jaxprice.methods.limits.deterministic import Deterministic
from jaxprice.models.base import Model
from jaxprice.option import Option
from jaxprice.status import Rule, all_hold

_WIDEST = (2e-6, 1e-4, np.inf)
"""For each scheme in turn, as a fraction of the strike. A wider bracket is sought again by the next."""


class Bracket(Result):
    """Bounds on each contract's true price, in currency.

    Attributes:
        lower: The price is no less.
        upper: And no more.
        status: Each row's `Status`. The other fields are NaN where it is not zero.
    """

    lower: Array
    upper: Array
    status: Array


@where_inputs_are
def bracket(option: Option, market: Market, model: Model) -> Bracket:
    """A lower and an upper bound on each true price, from the residual of its exercise boundary.

    It serves the rows that `IntegralEquation` does. Any other is `UNSUPPORTED`.

    Args:
        option: The contracts.
        market: The spot and the rates.
        model: How the spot moves.

    Returns:
        Arrays with the shape of the inputs, which also print as a table.

    Examples:
        >>> import jaxprice as jp
        >>> option = jp.Option(kind="put", strike=110.0, maturity=1.0)
        >>> found = jp.bracket(option, jp.Market(spot=100.0, rate=0.05), jp.BlackScholes(vol=0.25))
        >>> print(f"{found.lower:.4f} {found.upper:.4f}")
        13.7429 13.7429
    """
    contracts = Contracts.of(option, market, model)
    status, ends = run(_stages(contracts), Batch.of(contracts))
    return result(Bracket, status, **ends._asdict())


def causes(rows: Contracts) -> np.ndarray:
    """Why each of these rows, in NumPy, was given no bracket."""
    found = reasons(rows, _stages(rows))
    return np.where(found == "", "no boundary was found that gives a bracket", found)


class _Ends(NamedTuple):
    lower: Array
    upper: Array


def _stages(contracts: Contracts) -> tuple[ContractStage, ...]:
    method = IntegralEquation("high")
    schemes: Any = method, *method.retries()
    stages = *map(_Bracketing, schemes, _WIDEST), _Exact(Deterministic())
    if contracts.model.has_law and not contracts.has_curves:
        return stages
    cause = "a curve or a calendar" if contracts.model.has_law else "a model with no transition law"
    return (Screen(stages[0], f"{cause} leaves no bracket"),)


@dataclass(frozen=True)
class _Bracketing(MethodStage):
    method: IntegralEquation
    widest: float

    def support(self, contracts: Contracts) -> list[Rule]:
        c = contracts
        return [
            Rule(c.maturity < np.inf, "a perpetual option has no bracket"),
            Rule(all_hold(c.plain_rules()), "a dividend, an event or a Bermudan date leaves no bracket"),
            Rule(c.one_boundary_rule().holds, "two exercise boundaries leave no bracket"),
            *super().support(c),
        ]

    def traits(self, rows: Contracts) -> Traits:
        return super().traits(rows)._replace(single_precision=False)

    def blank(self, rows: Contracts) -> _Ends:
        return filled(_Ends, rows.spot)

    def compute(self, rows: Contracts) -> tuple[_Ends, Array]:
        ends = _Ends(*self.method.bracket(rows, self.method.prepare(lax.stop_gradient(rows))))
        return ends, ends.upper - ends.lower < self.widest * rows.scale


@dataclass(frozen=True)
class _Exact(MethodStage):
    """A limit, which stands for any price that moves by under 1e-8 of itself."""

    def blank(self, rows: Contracts) -> _Ends:
        return filled(_Ends, rows.spot)

    def compute(self, rows: Contracts) -> tuple[_Ends, Array]:
        price, converged = self.method.price(rows, None)
        margin = lax.stop_gradient(1e-8 * rows.size * (rows.maturity > 0))
        return _Ends(jnp.where(price > margin, price - margin, 0.0), price + margin), converged
