"""Black-Scholes with cash dividends, Bermudan dates and curves, on no grid."""

from jaxprice.methods.periods.method import PeriodByPeriod, ladder
from jaxprice.methods.periods.still import StillPath

__all__ = ["PeriodByPeriod", "StillPath", "ladder"]
