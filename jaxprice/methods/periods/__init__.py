"""Black-Scholes with cash dividends, Bermudan dates and curves, on no grid."""

from jaxprice.methods.periods.method import PeriodByPeriod, has_long_schedules, ladder
from jaxprice.methods.periods.still import StillPath

__all__ = ["PeriodByPeriod", "StillPath", "has_long_schedules", "ladder"]
