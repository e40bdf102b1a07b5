"""Survival probabilities, default swap spreads, and what default adds to a put."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.batching import Batch
from jaxprice.credit.recovery import AtMaturity, BeforeBoundary, OnGrid
from jaxprice.credit.survival import DefaultProbability, ParSpread, sources
from jaxprice.market import Market
from jaxprice.methods.auto import plan
from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.models.base import Model
from jaxprice.option import Option
from jaxprice.pricing import price_stages
from jaxprice.record import Numeric, Result, numeric
from jaxprice.stages import as_result, as_status, warn_of_failures


def credit_terms(market: Market, model: Model, maturity: Numeric) -> Contracts:
    """Contracts that stand for a claim on default alone."""
    return Contracts.of(Option(kind="put", strike=1.0, maturity=maturity, exercise="european"), market, model)


def spread_plan(contracts: Contracts, method: Method | None, frequency: float) -> tuple[Method, ...]:
    """The methods that give the par spread at zero recovery."""
    if not frequency >= 1:
        raise ValueError(f"frequency is the premiums in a year, 1 or more or inf, not {frequency!r}")
    return tuple(ParSpread(grid, float(frequency)) for grid in sources(contracts, method))


def survival_probability(
    market: Market, model: Model, maturity: Numeric, method: Method | None = None
) -> Array:
    """The risk-neutral probability that the price neither jumps to zero nor is absorbed by `maturity`."""
    contracts = credit_terms(market, model, maturity)
    batch, methods = Batch.of(contracts), tuple(map(DefaultProbability, sources(contracts, method)))
    out = batch.run(price_stages(methods), 4)
    warn_of_failures(batch, methods, out[0])
    return as_result(1 - out[1])


def cds_spread(
    market: Market,
    model: Model,
    maturity: Numeric,
    method: Method | None = None,
    *,
    recovery: Numeric = 0.4,
    frequency: float = 4,
) -> Array:
    """The par spread of a credit default swap, as a decimal a year.

    The swap pays 1 − `recovery` at default. Premiums come `frequency` times a year, in arrears and accrued
    to default; inf makes them continuous.
    """
    recovery = numeric("recovery", recovery)
    if not isinstance(recovery, jax.core.Tracer):
        recovery = recovery if isinstance(recovery, float) else np.asarray(recovery)
        if np.any((recovery < 0) | (recovery > 1)):
            raise ValueError("recovery must be between 0 and 1")
    contracts = credit_terms(market, model, maturity)
    batch, methods = Batch.of(contracts), spread_plan(contracts, method, frequency)
    out = batch.run(price_stages(methods), 4)
    warn_of_failures(batch, methods, out[0])
    # The mask keeps a failed row out of the gradient in a recovery that rows share.
    xp: Any = np if isinstance(out, np.ndarray) and not isinstance(recovery, jax.core.Tracer) else jnp
    return as_result(xp.where(out[0] == 0, (1 - recovery) * xp.where(out[0] == 0, out[1], 0.0), np.nan))


class DefaultSplit(Result):
    """`price` is `no_default` + `recovery`: what is paid on paths that have not defaulted, and that have."""

    price: Array
    no_default: Array
    recovery: Array
    status: Array


def default_split(option: Option, market: Market, model: Model, method: Method | None = None) -> DefaultSplit:
    """A put's value in two parts (Nunes, 53). A call recovers nothing."""
    contracts = Contracts.of(option, market, model)
    batch, methods, ways = Batch.of(contracts), plan(contracts, method), sources(contracts, method)
    parts: list[Method] = [OnGrid(grid) for grid in ways if grid]
    if ways[0] is None:
        parts = [AtMaturity(), *(BeforeBoundary(m) for m in methods if not m.handles_limits), *parts]
    part, whole = batch.run(price_stages(tuple(parts)), 4), batch.run(price_stages(methods), 4)
    xp: Any = np if isinstance(whole, np.ndarray) else jnp
    status = xp.where(whole[0] == 0, part[0], whole[0])
    price, recovery = (xp.where(status == 0, out[1], np.nan) for out in (whole, part))
    return DefaultSplit(
        price=as_result(price),
        no_default=as_result(price - recovery),
        recovery=as_result(recovery),
        status=as_status(status),
    )
