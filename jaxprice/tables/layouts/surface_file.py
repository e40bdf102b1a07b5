"""Surfaces as the market of a book."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxprice.analytics.surface.files import read_surfaces
from jaxprice.analytics.surface.surface import Surface, restored
from jaxprice.messages import InputError
from jaxprice.schedules import ByExpiry, Curve

GIVEN = ("spot", "rate", "dividend_yield", "vol")
"""The numbers that a surface gives each row."""


class SurfaceFile(NamedTuple):
    name: str
    by: tuple[str, ...]
    """The columns that tell the surfaces apart, if there are several."""
    surfaces: Mapping[tuple[str, ...], Surface]

    @classmethod
    def read(cls, path: str) -> "SurfaceFile":
        by, stored = read_surfaces(path)
        return cls(path, by, {labels: restored(each) for labels, each in stored.items()})

    @property
    def rate_curves(self) -> list[Curve]:
        """Those that are followed through time. They differ at most in their times, by their dates."""
        rates = [surface.market.rate for surface in self.surfaces.values()]
        curves = [rate for rate in rates if isinstance(rate, Curve) and not isinstance(rate, ByExpiry)]
        if curves and (
            len(curves) < len(rates) or not all(np.array_equal(x.values, curves[0].values) for x in curves)
        ):
            raise InputError(f"The surfaces in {self.name} have different rate curves; price on each apart.")
        return curves
