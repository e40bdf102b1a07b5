"""How finely the integral equation is solved."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    nodes: int
    """Times at which the boundary is solved for."""
    points: int
    """Quadrature points behind each node."""
    steps: int
    """Newton steps. An adaptive scheme stops sooner once it has converged."""
    price_points: int
    """Quadrature points in each panel of the price."""
    digits: int
    """Asked of the model's law."""
    tolerance: float
    """The largest estimated error that a row may have, as a fraction of the strike."""
    adaptive: bool = False
    """Whether nodes and points follow each row's own time scales, and end where its boundary does."""


# Each preset is a ladder: a row climbs to the next rung only if it fails the check on this one.
PRESETS = {
    "fast": (
        Scheme(5, 4, 2, 12, 6, 5e-5),
        Scheme(8, 10, 16, 16, 6, 5e-5, adaptive=True),
        Scheme(24, 32, 40, 48, 9, 5e-5, adaptive=True),
    ),
    "default": (
        Scheme(8, 7, 3, 24, 7, 1e-6),
        Scheme(12, 13, 20, 24, 7, 1e-6, adaptive=True),
        Scheme(24, 32, 40, 48, 9, 1e-6, adaptive=True),
    ),
    "high": (
        Scheme(14, 16, 5, 48, 9, 3e-8),
        Scheme(24, 32, 40, 48, 10, 1e-7, adaptive=True),
        # On so many nodes Newton's method sometimes fails to settle where a boundary ends.
        Scheme(18, 20, 30, 48, 10, 1e-7, adaptive=True),
    ),
}
