"""What a fit aims at, option quotes or default swap spreads, and the model's values and Jacobian for them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.batching import Batch, row_jacobian
from jaxprice.calibration.unknowns import Unknowns
from jaxprice.methods.base import Method, SweepingMethod
from jaxprice.methods.contracts import Contracts
from jaxprice.numerics.sums import row_gradient
from jaxprice.option import EUROPEAN
from jaxprice.record import Numeric, numeric, own_axes
from jaxprice.stages import MethodStage


@dataclass(frozen=True)
class Slopes(MethodStage):
    """The price, and then its derivative in each entry of the `active` leaves."""

    active: tuple[int, ...] = ()

    def compute(self, rows: Contracts) -> tuple[list[Array], Array]:
        prepared, (leaves, tree) = self.method.prepare(lax.stop_gradient(rows)), jax.tree.flatten(rows)

        method, sweeps = self.method, isinstance(self.method, SweepingMethod)
        reverse = (method.reverse_mode or sweeps) and sum(leaves[i][..., 0].size for i in self.active) > 1

        def both(contracts: Contracts) -> Array:
            if isinstance(method, SweepingMethod):
                return jnp.stack(method.read(contracts, method.sweep(contracts, prepared, reverse)))
            return jnp.stack(method.price(contracts, prepared))

        def price(values: dict[int, Array]) -> tuple[Array, Array]:
            out = both(jax.tree.unflatten(tree, [values.get(i, leaf) for i, leaf in enumerate(leaves)]))
            return out[0], out

        if reverse:
            by_leaf, out = row_gradient(price, {i: leaves[i] for i in self.active})
            return [out[0], *by_leaf.values()], out[1] > 0
        out, slopes = row_jacobian(both, rows, self.active)
        return [out[0], *(slope[..., 0, :] for slope in slopes)], out[1] > 0


class Targets(NamedTuple):
    """Rows that the same methods value. The residual of a row is `factor` × its price − its quote."""

    batch: Batch
    methods: tuple[Method, ...]
    quotes: np.ndarray
    weights: np.ndarray
    fit: np.ndarray
    sizes: np.ndarray
    """The scale against which the methods' accuracy is stated."""
    factor: np.ndarray

    def evaluate(self, unknowns: Unknowns, x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted residuals of some rows, and their Jacobian."""
        stages = tuple(Slopes(method, unknowns.active) for method in self.methods)
        out = unknowns.place(self.batch, rows, x[self.fit[rows]]).run(stages, 2 + x.shape[1])
        out = np.where(np.isfinite(out).all(axis=0), out * self.factor[rows], np.nan)
        return (out[1] - self.quotes[rows]) * self.weights[rows], (out[2:] * self.weights[rows]).T


@dataclass(frozen=True, kw_only=True, eq=False)
class CDSQuotes:
    """Par spreads for `calibrate` to fit beside the options, on the terms of `cds_spread`.

    Under the default `weight`, a miss of one basis point counts as a weighted option residual of one.
    With several fits, `by` labels the fit of each spread; without it, every fit has them all.
    """

    maturity: Numeric
    spread: Numeric
    recovery: Numeric = 0.4
    weight: Numeric = 1e4
    frequency: float = 4
    by: Any = None

    def columns(self, labels: np.ndarray) -> list[np.ndarray]:
        """The fit, maturity, spread, recovery and weight of each swap."""
        names = ("maturity", "spread", "recovery", "weight")
        values = [np.asarray(numeric(name, getattr(self, name)), float) for name in names]
        maturity, spread, recovery, weight = values
        checks = {
            "maturity must be a finite number above zero": (maturity > 0) & (maturity < np.inf),
            "spread must be a finite number, zero or more": (spread >= 0) & (spread < np.inf),
            "recovery must be from 0 up to, but not including, 1": (recovery >= 0) & (recovery < 1),
            "weight must be a finite number above zero": (weight > 0) & (weight < np.inf),
        }
        for message, holds in checks.items():
            if not holds.all():
                raise ValueError(f"each CDS {message}")
        if self.by is None:
            values = [x.ravel() for x in np.broadcast_arrays(*values)]
            fit = np.arange(len(labels))[:, None]
        else:
            by, places = np.asarray(self.by), {label: i for i, label in enumerate(labels.tolist())}
            if strays := [label for label in by.ravel().tolist() if label not in places]:
                raise ValueError(f"a CDS belongs to {strays[0]!r}, but no option does")
            fit = np.array([places[label] for label in by.ravel().tolist()], int).reshape(by.shape)
        return [x.ravel() for x in np.broadcast_arrays(fit, *values)]


def swaps(
    options: Targets, usable: np.ndarray, methods: tuple[Method, ...], columns: list[np.ndarray]
) -> Targets:
    """Each swap takes the market of its fit's first usable option to expire after it, or else of the last."""
    fit, maturity, spread, recovery, weight = columns
    batch = options.batch
    terms = batch.rows(np.arange(batch.size))
    order = np.lexsort((terms.maturity, ~usable, options.fit))
    keys = options.fit + np.where(usable, 0.5 - 0.5 / (1 + terms.maturity), 0.75)
    first, beyond = (np.searchsorted(keys[order], fit + offset) for offset in (0.0, 0.6))
    after = np.searchsorted(keys[order], fit + 0.5 - 0.5 / (1 + maturity))
    rows = order[np.maximum(np.minimum(after, beyond - 1), first)]
    changes = {"maturity": maturity, "exercise": np.array([EUROPEAN])}
    leaves = [
        changes.get(name, leaf if len(leaf) == 1 else leaf[rows])
        for (name, _), leaf in zip(own_axes(terms), batch.leaves, strict=True)
    ]
    placed = dataclasses.replace(batch, leaves=leaves, shape=(len(fit),))
    return Targets(placed, methods, spread, weight, fit, np.full(len(fit), 0.01), 1 - recovery)
