"""The front doors: prices, Greeks, boundaries, bounds, implied volatility, credit and calibration."""
