"""How finely the periods are solved, and how much each term counts in the check."""

from dataclasses import dataclass, replace
from typing import NamedTuple

MANY_DATES = 100


@dataclass(frozen=True, kw_only=True)
class PeriodScheme:
    panels: int
    """Polynomials that hold the value on each date. With none, the whole life is one period."""
    order: int = 8
    """Nodes in each panel."""
    joined: bool = False
    """Whether neighbouring panels share a node. Such a scheme takes only rows with over `MANY_DATES`.

    That costs some accuracy. But when the price moves far less than a panel's width in a period, no inner
    node feels the next panel, and over hundreds of periods the gaps between panels grow without bound.
    """
    deviations: float = 0.0
    """How far the panels reach beyond each kink."""
    below_cap: float = 0.0
    """And how far, in ln S, below the price at which the stock cannot pay its next dividend."""
    cap_width: float = 0.0
    """The standard deviation of a kink that would draw the panels as that price does."""
    nodes: int
    """Times in a period at which the exercise boundary is solved for."""
    points: int
    """Quadrature points behind each of those."""
    panel_points: int = 0
    """Quadrature points for the premium at a panel's node."""
    price_points: int
    """Quadrature points for the premium at the spot."""
    steps: int
    """The most Newton steps."""
    degree: int
    """Of the polynomial that stands for a curve's forward level within a period."""
    plain: bool = True
    """Whether it takes rows that have curves but no dates."""
    pillar_step: float = 0.0
    """A period ends at a pillar where a forward level steps by more than this fraction."""
    neglect: float = 0.0
    """About what may be lost by a shortcut: a boundary that is skipped, or prices too low to be followed."""
    block: int
    """Rows at a time. A scheme that few rows need has small blocks, which waste less on padding."""
    tolerance: float
    """The largest estimated error that a row may have. This and `neglect` are fractions of the strike."""


WHOLE_LIFE = PeriodScheme(
    panels=0, nodes=10, points=8, price_points=24, steps=6, degree=7, block=64, tolerance=3e-6
)
WHOLE_LIFE_AGAIN = replace(
    WHOLE_LIFE, nodes=18, points=16, price_points=40, steps=12, degree=11, block=32, tolerance=3e-6
)
USUAL = PeriodScheme(
    panels=5,
    deviations=4.3,
    below_cap=2.0,
    cap_width=1.5,
    nodes=7,
    points=6,
    panel_points=10,
    price_points=20,
    steps=6,
    degree=3,
    plain=False,
    pillar_step=0.15,
    neglect=1e-6,
    block=16,
    tolerance=3e-6,
)
FINE = PeriodScheme(
    panels=12,
    deviations=5.0,
    below_cap=4.0,
    cap_width=0.25,
    nodes=12,
    points=12,
    panel_points=20,
    price_points=40,
    steps=20,
    degree=3,
    pillar_step=0.005,
    neglect=1e-7,
    block=8,
    tolerance=3e-6,
)
JOINED = replace(FINE, joined=True)

# A row goes on to the next scheme only if it fails the check on this one.
_DEFAULT = (WHOLE_LIFE, WHOLE_LIFE_AGAIN, USUAL, JOINED, FINE)
PRESETS = {
    "fast": tuple(replace(scheme, tolerance=5e-5) for scheme in _DEFAULT),
    "default": _DEFAULT,
    "high": tuple(replace(x, pillar_step=0.0, neglect=1e-8, tolerance=3e-7) for x in (JOINED, FINE)),
}


class PeriodFactors(NamedTuple):
    """Fitted by `experiments.constants period-check`, and raised for what `experiments.stress` finds."""

    wild: float = 6.0
    turns: float = 2.0
    unresolved_boundary: float = 0.04
    thin_layer: float = 0.1
    drift: float = 1.3
    away: float = 0.7
    climbing: float = 400.0
    leap: float = 0.7
    rough_premium: float = 0.01
    small_steps: float = 0.014
    large_steps: float = 0.9
    nearest_steps: float = 0.25
    close_steps: float = 0.3
    second_boundary: float = 0.4
    near_zero: float = 0.3
    cap: float = 0.02
    last_terms: float = 0.01
    slow_terms: float = 0.05
    narrow_law: float = 1.0
    gaps: float = 0.015
    narrow_gaps: float = 1.0
    outer_gaps: float = 0.5
    payoff_gap: float = 0.05
    late_opening: float = 0.05


FACTORS = PeriodFactors()
