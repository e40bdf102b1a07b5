"""Which methods a batch goes through, and in what order."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxprice.methods.base import Method
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.finite_difference import (
    Coupled,
    CoupledFiner,
    CoupledFinest,
    Finer,
    Finest,
    FiniteDifference,
)
from jaxprice.methods.fourier import Fourier
from jaxprice.methods.integral import IntegralEquation
from jaxprice.methods.limits.deterministic import Deterministic
from jaxprice.methods.limits.perpetual import Perpetual
from jaxprice.methods.limits.still_path import StillPath
from jaxprice.methods.periods import has_long_schedules, refinements
from jaxprice.option import EUROPEAN
from jaxprice.status import Rule, all_hold
from jaxprice.xla.transfer import is_on_host


@dataclass(frozen=True)
class Auto(Method):
    """For each row, the fastest method that reaches an accuracy. It is what no method at all means.

    Attributes:
        accuracy: "fast", "default" or "high". For a plain contract they allow an estimated error of 5e-5,
            1e-6 and 1e-7 of the strike, or of the spot if that is more. The default allows 3e-6 with dates or
            curves under Black-Scholes, and 1e-5 on a grid.
    """

    accuracy: str = "default"

    def __post_init__(self) -> None:
        IntegralEquation(accuracy=self.accuracy)


class _Scheduled(FiniteDifference):
    """Takes only rows with cash dividends or Bermudan dates, so others are priced alike in every batch."""

    def rules(self, contracts: Contracts) -> list[Rule]:
        return [*super().rules(contracts), Rule(~all_hold(contracts.plain_rules()), "")]


def plan(contracts: Contracts, method: Method | None, *, boundary: bool = True) -> tuple[Method, ...]:
    """Each method gets the rows that it supports and that those before it have left unsolved.

    Without `boundary`, a method that gives no exercise boundary may be among them.
    """
    methods = tuple(x for x in _methods(contracts, method, boundary) if x.serves(contracts.model))
    maturity = contracts.maturity
    # Under a caller's `jit` every stage is compiled, whether a row needs it or not.
    if isinstance(maturity, float):
        finite = maturity != np.inf
    else:
        finite = is_on_host(maturity) and not np.isinf(np.asarray(maturity)).any()
    if not (finite or contracts.model.signed):
        return methods
    return methods[0], *[x for x in methods[1:] if not isinstance(x, Perpetual)]


def _methods(contracts: Contracts, method: Method | None, boundary: bool) -> tuple[Method, ...]:
    if not (method is None or isinstance(method, Method)):
        raise TypeError(f"method must be a method such as IntegralEquation(), not {method!r}")
    if not contracts.model.is_diffusion:
        return _coupled(contracts, method)
    curved = contracts.has_curves
    has_formulas = contracts.model.has_law and not curved
    if method is None or isinstance(method, Auto):
        scheduled = contracts.has_dates
        accuracy = "default" if method is None else method.accuracy
        if contracts.model.lognormal and (scheduled or curved):
            return _lognormal(
                accuracy, curved, scheduled or contracts.model.closes, has_long_schedules(contracts), boundary
            )
        return _automatic(accuracy, has_formulas, scheduled)
    method.check(contracts)
    return _with_fallbacks(method, has_formulas)


def _coupled(contracts: Contracts, method: Method | None) -> tuple[Method, ...]:
    """For jumps or a second factor: Fourier inversion where no exercise is early, and else the grid."""
    grid = Coupled if contracts.model.factors > 1 else CoupledFiner
    if method is not None and not isinstance(method, Auto):
        if isinstance(method, FiniteDifference) and not isinstance(method, Coupled):
            method = grid(**vars(method))
        method.check(contracts)
        return _with_fallbacks(method, False)
    grid().check(contracts)
    fourier = _with_fallbacks(Fourier(), False)
    if method == Auto("high"):
        return *fourier, CoupledFinest()
    # The first stage sees every row, so it should be the one that most of them need.
    if isinstance(contracts.exercise, int | float) and contracts.exercise != EUROPEAN:
        return grid(before_fourier=True), *fourier, *grid().retries()
    return *fourier, grid(), *grid().retries()


def _with_fallbacks(method: Method, has_formulas: bool) -> tuple[Method, ...]:
    limits = (Deterministic(), Perpetual()) if has_formulas else ()
    if method.handles_limits:
        return (method, *limits, *method.retries())
    return (method, *method.retries(), *limits)


@functools.cache
def _lognormal(
    accuracy: str, curved: bool, scheduled: bool, long: bool, boundary: bool
) -> tuple[Method, ...]:
    """Black-Scholes with a schedule: the grid takes only what the integral equations leave."""
    periods, still = refinements(accuracy, curved, scheduled, long), (StillPath(),) * (not boundary)
    formulas = () if curved else _with_fallbacks(IntegralEquation(accuracy), True)
    return *formulas[:1], *periods, *formulas[1:], *still, *_last_resorts(accuracy)


@functools.cache
def _automatic(accuracy: str, has_formulas: bool, scheduled: bool) -> tuple[Method, ...]:
    formulas = _with_fallbacks(IntegralEquation(accuracy), True) if has_formulas else ()
    # Under a caller's `jit` every stage is compiled, so a batch with formulas and no dates skips a grid.
    grids = (_Scheduled(),) * scheduled if has_formulas else (FiniteDifference(),)
    return *formulas, *grids * (accuracy != "high"), *_last_resorts(accuracy)


def _last_resorts(accuracy: str) -> tuple[Method, ...]:
    return Finer(tolerance=1e-6) if accuracy == "high" else Finer(), Finest()
