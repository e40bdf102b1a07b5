"""Many spots against one contract. The boundary does not depend on the spot, so it is solved once."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.analytics.stages import ContractStage, MethodStage
from jaxprice.batching import Batch, Outcome, Stage, Traits, run
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.integral import IntegralEquation
from jaxprice.record import Numbers, Record
from jaxprice.status import all_hold

_RUNGS = 32
"""A longer ladder is cut into rows of this many spots, so that one program serves every length."""
_UNSOLVED = -1.0


class _Ladders(Record):
    contracts: Contracts
    spots: Numbers
    count: Numbers

    own_axes: ClassVar[dict[str, int]] = {"spots": 1}


@dataclass(frozen=True)
class _Climbing(Stage):
    """Each spot's price by one scheme, or `_UNSOLVED` wherever that scheme would have passed it on."""

    stage: MethodStage

    def blank(self, rows: _Ladders) -> Any:
        return rows.spots

    def traits(self, rows: _Ladders) -> Traits:
        return self.stage.traits(rows.contracts)

    def __call__(self, rows: _Ladders) -> Outcome:
        method, prepared = self.stage.method, self.stage.method.prepare(rows.contracts)

        def rung(i: Array, prices: Array) -> Array:
            c = rows.contracts.replace(spot=rows.spots[i])
            price, converged = method.price(c, prepared)
            sound = converged & all_hold([*c.rules(), *self.stage.support(c)]) & (price >= 0)
            return lax.dynamic_update_index_in_dim(prices, jnp.where(sound, price, _UNSOLVED), i, 0)

        prices = lax.fori_loop(0, rows.count[0].astype(int), rung, jnp.zeros_like(rows.spots))
        return Outcome(jnp.zeros_like(rows.count), prices)


def ladder_axes(contracts: Contracts, batch: Batch, stages: tuple[ContractStage, ...]) -> list[int]:
    """The axes of a concrete batch along which only the spot changes, if its engine can gain from that."""
    if (
        not batch.shape
        or not np.ndim(contracts.spot)
        or batch.traced
        or batch.dtype != np.float64
        or not batch.size
    ):
        return []
    if contracts.has_dates or not isinstance(getattr(stages[0], "method", None), IntegralEquation):
        return []
    others = Batch.shape_of(contracts.replace(spot=0.0))
    lacking = len(batch.shape) - len(others)
    return [i for i, size in enumerate(batch.shape) if i < lacking or others[i - lacking] < size]


def on_ladders(
    batch: Batch, stages: tuple[ContractStage, ...], contracts: Contracts, axes: list[int]
) -> Outcome:
    """What `run` would give as the status and the price."""
    last = list(range(-len(axes), 0))
    spots = np.moveaxis(np.broadcast_to(contracts.spot, batch.shape), axes, last)
    length = math.prod(spots.shape[-len(axes) :])
    pieces = -(-length // _RUNGS)
    count = -(-length // pieces)
    # The last spot fills up the last piece.
    places = np.minimum(
        np.arange(pieces)[:, None] * count + np.minimum(np.arange(_RUNGS), count - 1), length - 1
    )
    rungs = spots.reshape(-1, length)[:, places].reshape(-1, _RUNGS)
    each = Batch.of(contracts.replace(spot=np.ones(1)))

    prices, rows = np.full((len(rungs), count), _UNSOLVED), np.arange(len(rungs))
    # The last scheme is so rare that it is not worth a program of its own.
    for stage in stages[:2]:
        if len(rows) and isinstance(stage, MethodStage):
            ladders = _Ladders(contracts=each.take(rows // pieces).inputs, spots=rungs[rows], count=count)
            found = run((_Climbing(stage),), Batch.of(ladders)).values[:, :count]
            first = stage is stages[0]
            prices[rows] = found if first else np.where(prices[rows] == _UNSOLVED, found, prices[rows])
            rows = rows[(prices == _UNSOLVED).any(axis=1)[rows]]
            rows = rows[_wanted(stage, each.rows(rows // pieces), rungs[rows, 0])] if len(rows) else rows
    whole = prices.reshape(-1, pieces * count)[:, :length].reshape(spots.shape)
    whole = np.ascontiguousarray(np.moveaxis(whole, last, axes))

    status, (left,) = np.zeros(batch.shape), np.nonzero(whole.ravel() == _UNSOLVED)
    if len(left):
        status.flat[left], priced = run(stages, batch.take(left))
        whole.flat[left] = priced.price
    return Outcome(status, whole)


def _wanted(stage: MethodStage, contracts: Contracts, spot: np.ndarray) -> np.ndarray:
    """Rows that no scheme takes must not have the next one compiled."""
    with np.errstate(all="ignore"):
        c = contracts.replace(spot=spot)
        return np.broadcast_to(all_hold([*c.rules(), *stage.support(c)]), spot.shape)
