"""Implied volatility.

The search runs outside the engine, and each trial goes through the very programs that `price` uses. So it
compiles no engine of its own, and its answer reprices. With concrete inputs the host keeps only the rows
that are still searching. Under a transformation the search is one JAX primitive, whose derivative comes from
the implicit function theorem.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.interpreters import ad

from jaxprice.batching import Batch, Layout, rowwise_primitive
from jaxprice.implied import opening
from jaxprice.implied.opening import Opening, Quoted
from jaxprice.implied.search import SEARCHING, Aim, Search, advance
from jaxprice.market import Market
from jaxprice.methods.auto import plan
from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Model
from jaxprice.option import Option
from jaxprice.pricing import price_stages
from jaxprice.record import Numeric, Result, own_axes
from jaxprice.stages import as_result, as_status
from jaxprice.status import Status


class ImpliedVol(Result):
    """`vol` is NaN wherever `status` gives a reason."""

    vol: Array
    status: Array


def implied_vol(
    option: Option, market: Market, model: Model, prices: Numeric, method: Method | None = None
) -> ImpliedVol:
    """The model's `vol` at which `price` gives each of `prices`. The `vol` that the model has is ignored."""
    if isinstance(model, Model) and ("vol" not in vars(model) or callable(vars(model)["vol"])):
        raise ValueError(f"{type(model).__name__} has no vol to imply: use calibrate to fit its parameters")
    if prices is None:
        raise ValueError("prices must be a number or an array of numbers")
    contracts = Contracts.of(option, market, model.replace(vol=1.0) if isinstance(model, Model) else model)
    batch = Batch.of(Quoted(contracts=contracts, prices=prices))
    program = _Problem(
        plan(contracts, method, price_only=True),
        batch.layout,
        Layout(jax.tree.structure(contracts), batch.layout.shapes[:-1]),
        [name for name, _ in own_axes(contracts)].index("vol"),
        batch.dtype,
    )
    if batch.traced:
        out = _implied.bind(*batch.full_leaves(), program=program)
    else:
        out = _search_on_host(batch.leaves, batch.size, program)
    status, vol = out.reshape(2, *batch.shape)
    return ImpliedVol(vol=as_result(vol), status=as_status(status))


@dataclass(frozen=True)
class _Problem:
    """All but the numbers, which are the contracts' leaves and then the quote, each with the rows first."""

    methods: tuple[Method, ...]
    quoted: Layout
    contracts: Layout
    vol_leaf: int
    dtype: Any
    width: int = 2

    def open(self, leaves: Any, size: int) -> tuple[Aim, Search]:
        out = Batch(self.quoted, list(leaves), (size,), self.dtype).run((Opening(),), opening.WIDTH)
        return opening.unpack(out, leaves[-1].astype(self.dtype) + 0 * out[0])

    def price(self, leaves: Any, vol: Any, *first: Any) -> Any:
        """The status and the price of each row at `vol`."""
        leaves = [*leaves[: self.vol_leaf], vol, *leaves[self.vol_leaf + 1 : -1]]
        return Batch(self.contracts, leaves, vol.shape, self.dtype).run(
            (*first, *price_stages(self.methods)), 4
        )[:2]


def _search_on_host(leaves: Any, size: int, program: _Problem) -> np.ndarray:
    out, rows, count = np.empty((2, size), program.dtype), np.arange(size), 0
    with np.errstate(all="ignore"):
        aim, search = program.open(leaves, size)
        while True:
            out[:, rows] = search.status, np.where(search.status == Status.OK, search.vol, np.nan)
            if not len(going := np.flatnonzero(search.status == SEARCHING)):
                return out
            rows, aim, search = (
                rows[going],
                Aim(*(x[going] for x in aim)),
                Search(*(x[going] for x in search)),
            )
            outcome, price = program.price([x if len(x) == 1 else x[rows] for x in leaves], search.vol)
            search, count = advance(aim, search, count, outcome, price), count + 1


@dataclass(frozen=True)
class _Gate(Opening):
    """A first stage that passes on only the rows with a trial, so that finished rows cost nothing."""

    def __call__(self, rows: Any) -> Array:
        status = jnp.where(jnp.isnan(rows.model.vol), Status.INVALID_INPUT, Status.UNSUPPORTED)
        return jnp.stack([status.astype(rows.spot.dtype), *[jnp.nan * rows.spot] * 3])


def _search_traced(*leaves: Array, program: _Problem) -> Array:
    aim, search = program.open(leaves, len(leaves[0]))

    def step(state: tuple[Any, Search]) -> tuple[Any, Search]:
        count, search = state
        outcome, price = program.price(
            leaves, jnp.where(search.status == SEARCHING, search.vol, jnp.nan), _Gate()
        )
        return count + 1, advance(aim, search, count, outcome, price)

    _, search = lax.while_loop(lambda state: (state[1].status == SEARCHING).any(), step, (0, search))
    return jnp.stack([search.status, jnp.where(search.status == Status.OK, search.vol, jnp.nan)])


def _jvp(leaves: Any, tangents: Any, *, program: _Problem) -> tuple[Array, Array]:
    """price(vol, terms) = quote, so vega × d vol = d quote − the move that the terms give the price."""
    out = _implied.bind(*leaves, program=program)
    moves = {i: move for i, move in enumerate(tangents) if not isinstance(move, ad.Zero)}
    quote_move = moves.pop(len(leaves) - 1, 0.0)

    def price(vol: Array, moved: dict[int, Array]) -> Array:
        return program.price([moved.get(i, leaf) for i, leaf in enumerate(leaves)], vol)[1]

    _, linear = jax.linearize(price, out[1], {i: leaves[i] for i in moves})
    zero = jnp.zeros(out.shape[1], out.dtype)
    vega = linear(zero + 1, {i: jnp.zeros(leaves[i].shape, out.dtype) for i in moves})
    # Masking keeps a row with no answer out of every other row's gradient.
    usable = (out[0] == Status.OK) & (vega != 0)
    change = jnp.where(usable, quote_move - (linear(zero, moves) if moves else 0.0), 0.0)
    return out, jnp.stack([zero, change / jnp.where(usable, vega, 1.0)])


_implied = rowwise_primitive("implied_vol", _search_on_host, _search_traced, _jvp)
