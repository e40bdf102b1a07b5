"""Fitting a model to quotes."""

from jaxprice.analytics.calibration.fitting import calibrate
from jaxprice.analytics.calibration.result import Calibration
from jaxprice.analytics.calibration.targets import CDSQuotes

__all__ = ["CDSQuotes", "Calibration", "calibrate"]
