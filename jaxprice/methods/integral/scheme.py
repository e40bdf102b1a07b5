"""How finely the integral equation is solved."""

from dataclasses import dataclass, replace
from typing import Any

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
    """Asked of the model's law, for the price."""
    equation_digits: int
    """And from one point of the boundary to another."""
    tolerance: float
    """The largest estimated error that a row may have, as a fraction of the strike."""
    european_digits: int = 12
    """The schemes of a preset share them, so that its European does not depend on which one solved a row."""
    coarseness: float = 0.0
    """The factor of `errors.beside_boundary`, if the nodes and points are few enough for that to matter."""
    enough: float = 1.0
    """On fixed nodes, a row stops once its estimated error is under this share of the tolerance."""
    fitted: bool = True
    """Whether fixed nodes start from the fitted boundary, for a model that has one."""
    one_step: bool = False
    """Whether they then take a single step. Few rows gain by more, and a loop costs them all."""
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

    closed_form: bool = True
    """Whether it is for laws that have one, as well as for the others."""
    gentle: bool = False
    """Whether it is only for a gentle law with no default, whose volatility rises into the money."""
    lognormal: "Scheme | None" = None
    """What Black and Scholes's law takes instead."""
    by_quadrature: "Scheme | None" = None
    """And a law with no closed form."""

    def for_model(self, model: Model | type[Model]) -> "Scheme":
        own = self.lognormal if model.lognormal else None if model.closed_form else self.by_quadrature
        return own or self

    def varied(self, **changes: dict[str, Any]) -> "Scheme":
        """With those changes for each of the two kinds of law."""
        return replace(self, **{kind: replace(self, **own) for kind, own in changes.items()})  # type: ignore[arg-type]


_QUICK = Scheme(
    nodes=5,
    points=4,
    steps=2,
    price_points=12,
    digits=6,
    equation_digits=6,
    tolerance=5e-5,
    coarseness=2.5e-4,
    one_step=True,
)
_QUICK_AGAIN = replace(_QUICK, nodes=8, points=10, steps=16, price_points=16, coarseness=1e-5, adaptive=True)
_USUAL = Scheme(
    nodes=8,
    points=7,
    steps=3,
    price_points=20,
    digits=7,
    equation_digits=7,
    tolerance=1e-6,
    coarseness=5e-6,
    one_step=True,
    spread=True,
)
_USUAL_AGAIN = replace(
    _USUAL,
    nodes=12,
    points=11,
    coarseness=8e-7,
    steps=20,
    one_step=False,
    price_points=18,
    digits=8,
    equation_digits=8,
    adaptive=True,
    monotone=True,
)
_FINE = Scheme(
    nodes=14,
    points=16,
    steps=5,
    price_points=48,
    digits=9,
    equation_digits=9,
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
    equation_digits=10,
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
    equation_digits=9,
    tolerance=1e-6,
    stride=(0.3, -0.23),
)
_LAST = replace(_CAREFUL, nodes=31, points=36, stride=(0.2, -0.17))
"""It mostly gets through where the others do not, and is then more accurate than a grid."""

# A row goes on to the next scheme of a preset only if it fails the check on this one.
PRESETS = {
    "fast": (
        # A very short rule misses the skew of a law.
        _QUICK.varied(by_quadrature={"points": 5, "equation_digits": 5}),
        _QUICK_AGAIN,
        replace(_CAREFUL, tolerance=_QUICK.tolerance),
    ),
    "default": (
        _USUAL.varied(by_quadrature={"price_points": 24, "digits": 5, "equation_digits": 5}),
        replace(_USUAL_AGAIN, digits=7, equation_digits=5, closed_form=False, gentle=True),
        _USUAL_AGAIN.varied(
            lognormal={"points": 13, "price_points": 32, "steps": 4, "adaptive": False, "monotone": False},
            by_quadrature={"equation_digits": 7},
        ),
        _CAREFUL,
        replace(_LAST, closed_form=False),
    ),
    "high": (_FINE, _STRICT, replace(_STRICT, nodes=18, points=20, stride=(0.5, -0.33)), _LAST),
}
