"""An option, a market and a model joined into the one value that methods work on."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array

from jaxprice.market import Market
from jaxprice.models.base import Model
from jaxprice.option import AMERICAN, BERMUDAN, EUROPEAN, EXERCISES, KINDS, Option
from jaxprice.record import Record
from jaxprice.schedules import Curve, Dividends, dividend_rules, exercise_rules, rules_for
from jaxprice.status import Rule, finite, non_negative

_STILL = 1e-8
"""A price that moves by less than this fraction over the option's life is taken as deterministic."""


class Contracts(Record):
    """Inside a method every leaf has the rows on its last axis; a schedule has shape (entries, rows)."""

    sign: Any
    """+1 for a call, −1 for a put."""
    strike: Any
    maturity: Any
    """The time still to run."""
    exercise: Any
    exercise_times: Any
    spot: Any
    rate: Any
    dividend_yield: Any
    dividends: Dividends | None
    model: Any
    now: Any
    """Zero. Schedules and local volatilities read their clock from it, so that theta can move it."""

    own_axes: ClassVar[dict[str, int]] = {"exercise_times": 1}

    @classmethod
    def of(cls, option: Option, market: Market, model: Model) -> Self:
        for value, kind in ((option, Option), (market, Market), (model, Model)):
            if not isinstance(value, kind):
                raise TypeError(
                    f"expected {kind.__name__} but got {type(value).__name__}: the order is option, market, model"
                )
        if not (market.dividends is None or isinstance(market.dividends, Dividends)):
            raise TypeError("dividends must be a Dividends(times=..., amounts=...)")
        return cls.unchecked(
            sign=KINDS[option.kind] if isinstance(option.kind, str) else option.kind,
            strike=option.strike,
            maturity=option.maturity,
            exercise=EXERCISES[option.exercise] if isinstance(option.exercise, str) else option.exercise,
            exercise_times=option.exercise_times,
            spot=market.spot,
            rate=market.rate,
            dividend_yield=market.dividend_yield,
            dividends=market.dividends,
            model=model,
            now=0.0,
        )

    def rules(self) -> list[Rule]:
        """What makes a row valid."""
        styles = (self.exercise == AMERICAN) | (self.exercise == EUROPEAN) | (self.exercise == BERMUDAN)
        return [
            Rule(abs(self.sign) == 1, "kind must be put or call"),
            Rule(styles, "exercise must be american, european or bermudan"),
            non_negative("spot", self.spot),
            non_negative("strike", self.strike),
            Rule(self.maturity >= 0, "maturity must be a number, zero or more"),
            *rules_for(finite, "rate", self.rate),
            *rules_for(finite, "dividend_yield", self.dividend_yield),
            *dividend_rules(self.dividends),
            *exercise_rules(self.exercise == BERMUDAN, self.exercise_times),
            *self.model.rules(self.spot, self.least_carry),
        ]

    def plain_rules(self) -> list[Rule]:
        """What a method needs if it knows neither cash dividends nor Bermudan exercise."""
        remedy = "which this method cannot price; use FiniteDifference, or leave the method out"
        rules = [Rule(self.exercise != BERMUDAN, f"exercise is bermudan, {remedy}")]
        if self.dividends is not None:
            paid = (self.dividends.amounts > 0) & (self.dividends.times <= self.maturity)
            rules.append(Rule(~paid, f"dividends has a cash dividend before expiry, {remedy}"))
        return rules

    def one_boundary_rule(self) -> Rule:
        return Rule(
            ~(self.american & (self.earned < 0) & (self.forgone < self.earned)),
            "rate and dividend_yield give two exercise boundaries, which this method cannot price; "
            "use FiniteDifference, or leave the method out",
        )

    @property
    def has_curves(self) -> bool:
        return any(isinstance(x, Curve) for x in (self.rate, self.dividend_yield, *vars(self.model).values()))

    @property
    def least_carry(self) -> Any:
        """rate − dividend_yield; for curves, a lower bound over the pillars."""
        rate = self.rate.values.min(axis=0) if isinstance(self.rate, Curve) else self.rate
        paid = self.dividend_yield
        return rate - (paid.values.max(axis=0) if isinstance(paid, Curve) else paid)

    @property
    def american(self) -> Any:
        return self.exercise == AMERICAN

    @property
    def earned(self) -> Any:
        """The rate earned on what exercise delivers: the rate for a put, the yield for a call."""
        return (self.sign < 0) * self.rate + (self.sign > 0) * self.dividend_yield

    @property
    def forgone(self) -> Any:
        """The rate lost on what exercise gives up."""
        return (self.sign > 0) * self.rate + (self.sign < 0) * self.dividend_yield

    @property
    def exercises_early(self) -> Any:
        """Whether exercise before maturity can ever pay, with constant rates and no cash dividends."""
        return self.american & ((self.earned > 0) | (self.forgone < self.earned))

    @property
    def payoff(self) -> Array:
        return jnp.maximum(self.sign * (self.spot - self.strike), 0.0)

    @property
    def expiry_boundary(self) -> Array:
        """The exercise boundary just before maturity, in rows that exercise early (Kim and Yu, section 2)."""
        shifted = (self.forgone > self.earned) & (self.earned > 0)
        return self.strike * jnp.where(shifted, self.rate, 1.0) / jnp.where(shifted, self.dividend_yield, 1.0)

    @property
    def local_vol(self) -> Array:
        """The volatility of returns at the spot, now. Not for contracts with curves."""
        return jnp.sqrt(self.model.variance(self.now, self.spot, self.rate - self.dividend_yield)) / self.spot

    @property
    def degenerate(self) -> Any:
        """Rows whose price needs no probabilities, in plain operators. Not for contracts with curves."""
        variance = self.model.variance(self.now, self.spot, self.rate - self.dividend_yield)
        moves = variance * self.maturity > (_STILL * self.spot) ** 2
        return ~(moves & (self.spot > self.model.floor) & (self.strike > 0))
