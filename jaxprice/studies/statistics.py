"""The statistics of Nunes's Table 4, with the RMSE and the worst error."""

from collections.abc import Callable
from typing import Any

import numpy as np

_SUMMARIES: dict[str, Callable[[np.ndarray], Any]] = {
    "mean": np.mean,
    "max": np.max,
    "min": np.min,
    "p99": lambda errors: np.percentile(errors, 99),
    "p1": lambda errors: np.percentile(errors, 1),
}


def percentage_errors(prices: np.ndarray, yardstick: np.ndarray, min_price: float) -> np.ndarray:
    """Over the contracts that both sides priced, and that the yardstick values at `min_price` or more."""
    counted = np.isfinite(prices) & (yardstick >= min_price)
    return 100 * (prices[counted] / yardstick[counted] - 1)


def error_statistics(prices: np.ndarray, yardstick: np.ndarray, min_price: float) -> dict[str, float]:
    """`rmse` and `worst` are in currency, over every contract that both sides priced."""
    errors = (prices - yardstick)[np.isfinite(prices) & np.isfinite(yardstick)]
    percent = percentage_errors(prices, yardstick, min_price)

    def summary(name: str, values: np.ndarray) -> float:
        return float(_SUMMARIES[name](values)) if len(values) else np.nan

    return {
        "compared": len(errors),
        "rmse": summary("mean", errors**2) ** 0.5,
        "worst": summary("max", abs(errors)),
        "compared_pct": len(percent),
        **{f"{name}_pct": summary(name, percent) for name in _SUMMARIES},
        **{f"{name}_abs_pct": summary(name, abs(percent)) for name in _SUMMARIES if name != "p1"},
    }
