"""A method's worst contracts within the ranges of a sample."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from jaxprice.studies.measuring import priced
from jaxprice.studies.sample import Sample, page_of
from jaxprice.studies.settings import Entry
from jaxprice.tables.pages import groups

_ROUNDS = 40
_STRIDES = np.array([0.25, 1.0, 3.0])
"""Along the gradient, as multiples of a climber's reach."""
_INSIDE = 1e-9


def worst_contracts(sample: Sample, entry: Entry, yardstick: Entry, starts: np.ndarray) -> pa.Table:
    """Where a climb from each of those rows ends, the worst first. A row keeps its kind."""
    drawn = [sample.points(range(row, row + 1)) for row in starts]
    points = {name: np.concatenate([x[name] for x in drawn]) for name in drawn[0]}
    moving = [name for name in points if name != "kind"]

    def table_at(places: np.ndarray) -> pa.Table:
        """They have the shape (trials, climbers, coordinates)."""
        flat = {name: np.tile(x, len(places)) for name, x in points.items()}
        flat |= {name: places[..., i].ravel() for i, name in enumerate(moving)}
        return pa.table(sample.columns(flat, len(places) * len(starts)))

    def compared(table: pa.Table) -> dict[str, np.ndarray]:
        chosen = list(groups(page_of(table)))
        own, true = (priced(x, chosen, len(table)) for x in (entry, yardstick))
        return {
            "price": own.prices,
            "yardstick": true.prices,
            "error": abs(own.prices - true.prices) - true.doubt,
        }

    def heights(places: np.ndarray) -> np.ndarray:
        return compared(table_at(places))["error"].reshape(places.shape[:2])

    first = np.reshape([points[name] for name in moving], (-1, len(starts))).T
    at_start = heights(first[None])[0]
    table = table_at(_climbed(heights, first, at_start)[None] if moving else first[None])
    columns = compared(table) | {"error_at_start": at_start, "start": starts + 1}
    for name, values in columns.items():
        table = table.append_column(name, pa.array(values.clip(0) if name.startswith("error") else values))
    return table.sort_by([("error", "descending")])


def _climbed(heights: Callable[[np.ndarray], np.ndarray], places: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Uphill in the unit cube from the heights `best`, by central differences over each climber's reach.

    Derivatives would not do: a method's are those of the true price as far as it can tell, and its error
    jumps wherever it changes scheme. Each trial is a candidate, so a climber can follow such an edge.
    """
    reach, axes = np.full(len(places), 0.05), np.eye(places.shape[1])[:, None]
    random, climbers = np.random.default_rng(0), np.arange(len(places))
    for _ in range(_ROUNDS):
        sides = (places + reach[:, None] * np.concatenate([axes, -axes])).clip(_INSIDE, 1 - _INSIDE)
        around = heights(sides)
        slope = np.nan_to_num(np.subtract(*np.split(around, 2))).T
        slope *= ((places > _INSIDE) | (slope > 0)) & ((places < 1 - _INSIDE) | (slope < 0))
        uphill = slope / (np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300)
        moves = _STRIDES[:, None, None] * uphill, random.normal(size=(4, *places.shape)) / 2
        ahead = (places + reach[:, None] * np.concatenate(moves)).clip(_INSIDE, 1 - _INSIDE)
        found = np.nan_to_num(np.concatenate([best[None], around, heights(ahead)]), nan=-np.inf)
        chosen = found.argmax(axis=0)
        places, best = np.concatenate([places[None], sides, ahead])[chosen, climbers], found.max(axis=0)
        reach = np.minimum(reach * np.where(chosen > 0, 1.3, 0.5), 0.2)
    return places
