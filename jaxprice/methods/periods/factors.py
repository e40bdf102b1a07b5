"""The factor of each term in the check."""

from typing import NamedTuple


class PeriodFactors(NamedTuple):
    """Fitted by `experiments.constants period-check`. More is more careful."""

    wild: float = 6.0
    unresolved_boundary: float = 0.04
    rough_premium: float = 0.01
    small_steps: float = 0.007
    large_steps: float = 0.6
    nearest_steps: float = 0.25
    second_boundary: float = 0.4
    near_zero: float = 0.3
    cap: float = 0.001
    last_terms: float = 0.01
    slow_terms: float = 0.05
    narrow_law: float = 0.15
    gaps: float = 0.01
    narrow_gaps: float = 0.3
    outer_gaps: float = 0.5
    payoff_gap: float = 0.05
    late_opening: float = 0.05


FACTORS = PeriodFactors()
