"""How finely the integral equation is solved."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxprice.models.base import Model


@dataclass(frozen=True, kw_only=True)
class Scheme:
    nodes: int
    """Times at which the boundary is solved for."""
    points: int
    """Quadrature points behind each node."""
    steps: int
    """The most Newton steps that a row may take."""
    price_points: int
    """Quadrature points in each panel of the price."""
    digits: int
    """Asked of the model's law."""
    rough_digits: int
    """Asked instead of a law with no closed form, from one point of the boundary to another."""
    tolerance: float
    """The largest estimated error that a row may have, as a fraction of the strike."""
    european_digits: int = 12
    """The schemes of a preset share them, so that its European does not depend on which one solved a row."""
    coarseness: float = 0.0
    """The factor of `errors.beside_boundary`, if the nodes and points are few enough for that to matter."""
    rough_points: int = 0
    """So many more points are taken for a law with no closed form, whose skew a very short rule misses."""
    rough_price_points: int = 0
    """And so many more in the price, for its gamma."""
    enough: float = 1.0
    """On fixed nodes, a row stops once its estimated error is under this share of the tolerance."""
    fitted: bool = True
    """Whether fixed nodes start from the fitted boundary, for a model that has one."""
    adaptive: bool = False
    """Whether nodes and points follow each row's own time scales, and end where its boundary does."""
    spread: bool = False
    """Whether the points are drawn toward the middle, which on six to nine of them saves one."""
    monotone: bool = False
    """Whether each step ends by making the depth grow with the time left, as the true one does.

    Without that, a polynomial of many nodes can swing ever wider near where a boundary ends.
    """
    stride: tuple[float, float] = (2.0, -0.75)
    """The most that a step may add to a squared depth, and the least, as multiples of it."""

    def for_model(self, model: Model | type[Model]) -> "Sizes":
        if model.closed_form:
            return Sizes(self.points, self.digits, self.price_points)
        points, price_points = self.points + self.rough_points, self.price_points + self.rough_price_points
        return Sizes(points, self.rough_digits, price_points)


class Sizes(NamedTuple):
    """A scheme's, with what it adds for a law that has no closed form."""

    points: int
    digits: int
    """From one point of the boundary to another."""
    price_points: int


_QUICK = Scheme(
    nodes=5,
    points=4,
    steps=2,
    price_points=12,
    digits=6,
    rough_digits=5,
    tolerance=5e-5,
    coarseness=2.5e-4,
    rough_points=1,
)
_QUICK_AGAIN = replace(
    _QUICK,
    nodes=8,
    points=10,
    steps=16,
    price_points=16,
    rough_digits=6,
    rough_points=0,
    coarseness=1e-5,
    adaptive=True,
)
_USUAL = Scheme(
    nodes=8,
    points=7,
    steps=3,
    price_points=20,
    digits=7,
    rough_digits=5,
    tolerance=1e-6,
    coarseness=5e-6,
    rough_price_points=4,
    spread=True,
)
_USUAL_AGAIN = replace(
    _USUAL,
    nodes=12,
    points=11,
    coarseness=8e-7,
    steps=20,
    price_points=18,
    digits=8,
    rough_digits=7,
    rough_price_points=0,
    adaptive=True,
    monotone=True,
)
_FINE = Scheme(
    nodes=14,
    points=16,
    steps=5,
    price_points=48,
    digits=9,
    rough_digits=9,
    tolerance=3e-8,
    enough=1e-3,
    european_digits=15,
)
_STRICT = replace(
    _FINE,
    nodes=24,
    points=32,
    steps=40,
    digits=10,
    rough_digits=10,
    tolerance=1e-7,
    adaptive=True,
    monotone=True,
)
# Short strides keep a polynomial from swinging where a boundary runs far away.
_CAREFUL = replace(
    _STRICT,
    nodes=20,
    points=28,
    steps=49,
    european_digits=12,
    rough_digits=9,
    tolerance=1e-6,
    stride=(0.3, -0.23),
)

LAST_TRY = replace(_CAREFUL, nodes=31, points=36, stride=(0.2, -0.17))
"""For the few rows that defeat a preset. It mostly gets through, and is then more accurate than a grid."""

# A row goes on to the next scheme of a preset only if it fails the check on this one.
PRESETS = {
    "fast": (_QUICK, _QUICK_AGAIN, replace(_CAREFUL, tolerance=_QUICK.tolerance)),
    "default": (_USUAL, _USUAL_AGAIN, _CAREFUL),
    "high": (_FINE, _STRICT, replace(_STRICT, nodes=18, points=20, stride=(0.5, -0.33))),
}
