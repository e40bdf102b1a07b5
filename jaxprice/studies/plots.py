"""A study's two figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxprice.tabular import printable

_LEAST = 1e-10
"""Smaller errors are drawn here, since the scales are logarithmic."""
_MARKERS = "osD^v"


def error_distribution(errors: Mapping[str, np.ndarray]) -> Any:
    """For each method, the share of contracts within each absolute percentage error."""
    figure, axes = _figure("Absolute error (%)", "Share of contracts within it")
    lines = {}
    for i, (label, percent) in enumerate(errors.items()):
        if len(percent):
            ranked, shares = (
                np.sort(np.maximum(abs(percent), _LEAST)),
                np.arange(1, len(percent) + 1) / len(percent),
            )
            style = ("-", "--", ":", "-.")[i // 10 % 4]
            lines[label] = axes.step(ranked, shares, where="post", color=f"C{i % 10}", linestyle=style)[0]
    return _with_legend(figure, lines)


def error_against_time(statistics: list[dict[str, Any]]) -> Any:
    """One line for each series of settings."""
    figure, axes = _figure("CPU time for each contract (µs)", "RMSE")
    axes.set_yscale("log")
    lines, priced = {}, [row for row in statistics if row["compared"]]
    for i, series in enumerate(dict.fromkeys(row["series"] for row in priced)):
        points = [
            (row["cpu_microseconds"], max(row["rmse"], _LEAST)) for row in priced if row["series"] == series
        ]
        style = {"marker": _MARKERS[i // 10 % 5], "color": f"C{i % 10}", "linestyle": "-" if i < 10 else "--"}
        lines[series] = axes.plot(*zip(*points, strict=True), **style)[0]
    return _with_legend(figure, lines)


def _figure(across: str, up: str) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.5), layout="constrained")
    axes = figure.add_subplot(xlabel=across, ylabel=up, xscale="log")
    axes.grid(alpha=0.3)
    return figure, axes


def _with_legend(figure: Any, lines: Mapping[str, Any]) -> Any:
    """Labels are the user's text, so a dollar sign in one must not start a formula."""
    if lines:
        labels = [printable(label).replace("$", r"\$") for label in lines]
        columns = 1 + len(lines) // 32
        figure.legend(
            list(lines.values()), labels, loc="outside right upper", fontsize=8, ncols=columns, frameon=False
        )
    return figure
