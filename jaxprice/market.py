"""The state of the market."""

from jaxprice.record import Numbers, Record, default
from jaxprice.schedules import Dividends, NumbersOrCurve


class Market(Record):
    """The spot, with a continuously compounded `rate` and `dividend_yield`, each a number or a `Curve`."""

    spot: Numbers
    rate: NumbersOrCurve
    dividend_yield: NumbersOrCurve = default(0.0)
    dividends: Dividends | None = None
