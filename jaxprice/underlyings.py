"""An index, a currency and a future, each in its own terms (Kim and Oh, section 4).

Each stands wherever a `Market` does, and `Greeks.market` is then one of the same kind.
"""

from typing import Any, ClassVar, Self

from jaxprice.market import Market
from jaxprice.record import Numbers, Record, default
from jaxprice.schedules import Curve, NumbersOrCurve


class Underlying(Record):
    """Something whose price moves like that of a stock with a dividend yield."""

    rate: NumbersOrCurve

    roles: ClassVar[tuple[str, str]]
    """The fields that play the spot and the dividend yield."""

    def market(self) -> Market:
        """The equivalent stock."""
        spot, paid = (getattr(self, name) for name in self.roles)
        return Market.unchecked(spot=spot, rate=self.rate, dividend_yield=paid, dividends=None)

    def sensitivities(self, by_market: Market) -> tuple[Self, Any]:
        """The sensitivity to each field, and to a yield that is free to move, from those of `market()`."""
        own = dict(zip(self.roles, (by_market.spot, by_market.dividend_yield), strict=True))
        return self.unchecked(rate=by_market.rate, **own), by_market.dividend_yield


class Index(Underlying):
    """A stock index. It stands wherever a `Market` does.

    Attributes:
        level: Its price today.
        rate: The interest rate, as a decimal a year and continuously compounded; or a `Curve`.
        dividend_yield: Likewise: what its members together pay.
    """

    level: Numbers
    dividend_yield: NumbersOrCurve = default(0.0)

    roles: ClassVar[tuple[str, str]] = ("level", "dividend_yield")


class Currency(Underlying):
    """A foreign currency. It stands wherever a `Market` does.

    Attributes:
        spot: The domestic price of one foreign unit.
        rate: The domestic rate, as a decimal a year and continuously compounded; or a `Curve`.
        foreign_rate: Likewise.
    """

    spot: Numbers
    foreign_rate: NumbersOrCurve

    roles: ClassVar[tuple[str, str]] = ("spot", "foreign_rate")


class Future(Underlying):
    """A futures contract, which has no drift. It stands wherever a `Market` does.

    Attributes:
        price: The futures price today. Rho holds it still.
        rate: The interest rate, as a decimal a year and continuously compounded; or a `Curve`.
    """

    price: Numbers

    roles: ClassVar[tuple[str, str]] = ("price", "rate")

    def sensitivities(self, by_market: Market) -> tuple[Self, Any]:
        rate, paid = by_market.rate, by_market.dividend_yield
        if isinstance(rate, Curve):
            rho, paid = (
                Curve.unchecked(times=rate.times, values=rate.values + paid.values),
                paid.values.sum(-1),
            )
        else:
            rho = rate + paid
        return self.unchecked(price=by_market.spot, rate=rho), 0.0 * abs(paid)
