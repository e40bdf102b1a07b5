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
    rough_digits: int
    """Asked instead of a law with no closed form, from one point of the boundary to another."""
    tolerance: float
    """The largest estimated error that a row may have, as a fraction of the strike."""
    adaptive: bool = False
    """Whether nodes and points follow each row's own time scales, and end where its boundary does."""
    spread: bool = False
    """Whether the points are drawn toward the middle, which on six to nine of them saves one."""


# Each preset is a ladder: a row climbs to the next rung only if it fails the check on this one.
PRESETS = {
    "fast": (
        Scheme(5, 4, 2, 12, 6, 5, 5e-5),
        Scheme(8, 10, 16, 16, 6, 6, 5e-5, adaptive=True),
        Scheme(24, 32, 40, 48, 9, 9, 5e-5, adaptive=True),
    ),
    "default": (
        Scheme(8, 7, 3, 24, 7, 5, 1e-6, spread=True),
        Scheme(10, 9, 20, 18, 8, 7, 1e-6, adaptive=True, spread=True),
        Scheme(24, 32, 40, 48, 9, 9, 1e-6, adaptive=True),
    ),
    "high": (
        Scheme(14, 16, 5, 48, 9, 9, 3e-8),
        Scheme(24, 32, 40, 48, 10, 10, 1e-7, adaptive=True),
        # On so many nodes Newton's method sometimes fails to settle where a boundary ends.
        Scheme(18, 20, 30, 48, 10, 10, 1e-7, adaptive=True),
    ),
}
