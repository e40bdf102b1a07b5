"""The search for the volatility of a whole batch.

The search runs outside the engine, and each trial goes through the very programs that `price` uses. So it
compiles no engine of its own, and its answer reprices. On a CPU the host keeps only the rows that are still
searching, and on a card the search stays there. Under a transformation it is one JAX primitive, whose
derivative comes from the implicit function theorem.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.analytics.implied.first_trial import FirstTrial, Quoted, begin
from jaxprice.analytics.implied.scan import TRIALS, Scan
from jaxprice.analytics.implied.search import SEARCHING, Inversion, Search, advance, resolution
from jaxprice.analytics.pricing import price_stages
from jaxprice.analytics.results import Result, array_namespace, result
from jaxprice.analytics.stages import ContractStage, Screen
from jaxprice.batching import Batch, CardChunk, Outcome, Routine, Target, run, unknown_where, where_inputs_are
from jaxprice.market import Market
from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Model
from jaxprice.option import Option
from jaxprice.record import Numeric, leaves_at
from jaxprice.status import Status

_PART = 8192


class ImpliedVol(Result):
    """Each quote's volatility.

    Attributes:
        vol: A decimal a year, or NaN.
        status: Each row's `Status`, which says why it is NaN.
    """

    vol: Array
    status: Array


@where_inputs_are
def implied_vol(
    option: Option, market: Market, model: Model, prices: Numeric, method: Method | None = None
) -> ImpliedVol:
    """The volatility at which `price` gives each quote.

    Args:
        option: The quoted contracts.
        market: The spot, the rates and any cash dividends.
        model: Its other parameters are held. Its own `vol` is ignored.
        prices: The quotes, for one unit of the underlying.
        method: How to price. By default each row gets the fastest method that is accurate for it.

    Returns:
        Each `vol` as a decimal a year, or NaN and the reason in `status`.

    Examples:
        >>> import jaxprice as jp
        >>> option = jp.Option(kind="put", strike=[90.0, 110.0], maturity=1.0)
        >>> market, model = jp.Market(spot=100.0, rate=0.05), jp.BlackScholes(vol=0.25)
        >>> print(jp.implied_vol(option, market, model, [4.5, 13.0]).vol.round(4))
        [0.2673 0.2295]
    """
    if isinstance(model, Model) and (model.vol_field is None or callable(getattr(model, model.vol_field))):
        raise ValueError(f"{type(model).__name__} has no vol to imply: use calibrate to fit its parameters")
    if prices is None:
        raise ValueError("prices must be a number or an array of numbers")
    contracts = Contracts.of(option, market, model.with_vol(1.0) if isinstance(model, Model) else model)
    status, vol = Searching(price_stages(contracts, method))(
        Batch.of(Quoted(contracts=contracts, prices=prices))
    )
    return result(ImpliedVol, status, vol=vol)


@dataclass(frozen=True)
class Searching(Routine):
    """From `Quoted` rows to their volatilities."""

    stages: tuple[ContractStage, ...]

    def blank(self, rows: Quoted) -> Any:
        return rows.prices

    def price(self, quoted: Batch, vol: Any) -> Outcome:
        """The status and the price of each row at `vol`."""
        status, priced = run(self.stages, quoted.map(lambda rows: rows.contracts.with_vol(vol)))
        return Outcome(status, priced.price)

    def on_host(self, batch: Batch) -> Outcome:
        with np.errstate(all="ignore"):
            whole, search = begin(run((FirstTrial(),), batch))
            status, vol = answers = _answer(search)
            pending, count = _Pending(np.arange(batch.size), whole, search).unfinished(), 0
            while len(rows := pending.rows):
                trial = self.price(batch if len(rows) == batch.size else batch.take(rows), pending.search.vol)
                pending, count = pending.advanced(count, trial, answers), count + 1
            if _may_fall(batch) and len(rows := np.flatnonzero(_out_of_bounds(status))):
                given = Outcome(status[rows], vol[rows]), Inversion(*(x[rows] for x in whole))
                status[rows], vol[rows] = self._scanned(batch.take(rows), *given, _while_loop)
        return Outcome(status, vol)

    def _scanned(self, batch: Batch, outcome: Outcome, inversion: Inversion, while_loop: Callable) -> Outcome:
        """With a volatility for those quotes that seemed out of bounds only because the price can fall."""
        xp, wanted = array_namespace(outcome), _out_of_bounds(outcome.status)

        def step(state: tuple[Any, Scan]) -> tuple[Any, Scan]:
            count, scan = state
            price = self.price(batch, xp.where(wanted, scan.trial(count, inversion.cap), np.nan)).values
            return count + 1, scan.advance(count, price - inversion.quote)

        _, scan = while_loop(
            lambda state: wanted.any() & (state[0] < TRIALS), step, (0, Scan.begin(inversion.cap))
        )
        vol = scan.answer(inversion.cap, 1e3 * resolution(inversion.scale))
        found = wanted & (vol > 0)
        return Outcome(xp.where(found, Status.OK, outcome.status), xp.where(found, vol, outcome.values))

    def on_card(self, chunk: CardChunk) -> Array:
        return jnp.stack(self._in_jax(chunk.batch(), _while_loop))

    def traced(self, batch: Batch, target: Target) -> Outcome:
        return self._in_jax(batch, lax.while_loop)

    def _in_jax(self, batch: Batch, while_loop: Callable) -> Outcome:
        # A finished row gets no volatility, so a screen finds it invalid and it costs nothing more.
        trials = (
            self if isinstance(self.stages[0], Screen) else Searching((Screen(self.stages[0]), *self.stages))
        )

        def step(state: _State) -> _State:
            return _advanced(state, trials.price(batch, state.trial))

        last = while_loop(lambda state: state.going, step, _begun(run((FirstTrial(),), batch)))
        return (
            trials._scanned(batch, last.answer, last.inversion, while_loop)
            if _may_fall(batch)
            else last.answer
        )

    def jvp(self, batch: Batch, moves: dict[int, Array]) -> tuple[Outcome, Array]:
        """The price stays equal to the quote, so vega × d vol makes up for what the inputs' moves do."""
        status, vol = outcome = self(batch)

        def miss(vol: Array, leaves: dict[int, Array]) -> Array:
            moved = batch.with_leaves(leaves)
            return self.price(moved, vol).values - moved.inputs.prices

        _, linear = jax.linearize(miss, vol, leaves_at(batch.leaves, moves))
        zero = jnp.zeros(batch.size, batch.dtype)
        vega = linear(zero + 1, {i: jnp.zeros(move.shape, batch.dtype) for i, move in moves.items()})
        # Masking keeps a row with no answer from reaching a gradient in which it has no weight.
        usable = (status == Status.OK) & (vega != 0)
        changes = jnp.where(usable, -linear(zero, moves), 0.0) / jnp.where(usable, vega, 1.0)
        return outcome, unknown_where(~usable, changes, list(moves.values()))


def _while_loop(going: Callable, step: Callable, state: Any) -> Any:
    while going(state):
        state = step(state)
    return state


def _may_fall(batch: Batch) -> bool:
    return batch.inputs.contracts.model.has_floor


def _out_of_bounds(status: Any) -> Any:
    return (status == Status.BELOW_LOWER_BOUND) | (status == Status.ABOVE_UPPER_BOUND)


class _State(NamedTuple):
    """Of a search in JAX. It holds all that the loop reads, so that one program makes each state."""

    inversion: Inversion
    search: Search
    trials: Array
    trial: Array
    """The next volatility, or NaN."""
    going: Array
    answer: Outcome

    @classmethod
    def of(cls, inversion: Inversion, search: Search, trials: Any) -> "_State":
        going = search.status == SEARCHING
        return cls(
            inversion, search, trials, jnp.where(going, search.vol, np.nan), going.any(), _answer(search)
        )


@jax.jit
def _begun(first_trial: Outcome) -> _State:
    return _State.of(*begin(first_trial), 0)


@jax.jit
def _advanced(state: _State, trial: Outcome) -> _State:
    inversion, search, trials = state[:3]
    return _State.of(inversion, advance(inversion, search, trials, *trial), trials + 1)


class _Pending(NamedTuple):
    """The rows that a host is still searching."""

    rows: np.ndarray
    inversion: Inversion
    search: Search

    def unfinished(self) -> "_Pending":
        going = np.flatnonzero(self.search.status == SEARCHING)
        return self if len(going) == len(self.rows) else jax.tree.map(itemgetter(going), self)

    def advanced(self, count: int, trial: Outcome, answers: Outcome) -> "_Pending":
        """It fills in the `answers`. A hundred operations take half the time on parts that fit a cache."""

        def part(start: int) -> _Pending:
            own, priced = jax.tree.map(itemgetter(slice(start, start + _PART)), (self, trial))
            search = advance(own.inversion, own.search, count, *priced)
            answers.status[own.rows], answers.values[own.rows] = _answer(search)
            return own._replace(search=search).unfinished()

        return jax.tree.map(lambda *x: np.concatenate(x), *map(part, range(0, len(self.rows), _PART)))


def _answer(search: Search) -> Outcome:
    return Outcome(
        search.status, array_namespace(search).where(search.status == Status.OK, search.vol, np.nan)
    )
