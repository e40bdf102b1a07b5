"""The state of the market."""

from jaxprice.record import Numeric, Record
from jaxprice.schedules import Dividends


class Market(Record):
    """The spot, with a continuously compounded `rate` and `dividend_yield`, each a number or a `Curve`."""

    spot: Numeric
    rate: Numeric
    dividend_yield: Numeric = 0.0
    dividends: Dividends | None = None
