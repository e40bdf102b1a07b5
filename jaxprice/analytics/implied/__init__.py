"""Implied volatility."""

from jaxprice.analytics.implied.vol import ImpliedVol, implied_vol

__all__ = ["ImpliedVol", "implied_vol"]
