"""From American quotes to the carry of each expiry, and to a surface that is free of arbitrage."""

from jaxprice.analytics.surface.carry import ImpliedCarry, implied_carry
from jaxprice.analytics.surface.fitting import fit_surface
from jaxprice.analytics.surface.surface import Surface, SurfaceQuotes

__all__ = ["ImpliedCarry", "Surface", "SurfaceQuotes", "fit_surface", "implied_carry"]
