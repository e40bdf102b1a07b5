"""Price a sample or a book by several methods and by a yardstick, and compare them."""

import json
import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from jaxprice.atomic import check_output, replacing
from jaxprice.batching import cores
from jaxprice.messages import InputError
from jaxprice.studies import plots
from jaxprice.studies.comparison import TABLES, Comparison
from jaxprice.studies.peer import QuantLib
from jaxprice.studies.settings import VERSION, Settings, read_settings
from jaxprice.studies.statistics import percentage_errors
from jaxprice.writing.writers import write_table

_FILES = (*(f"{name}.csv" for name in TABLES), "errors.png", "time.png", "regions.png", "study.json")


@dataclass(frozen=True)
class Study:
    """What `run_study` found.

    Attributes:
        results: A row for each contract, with each method's price and status.
        statistics: A row for each method, with its errors in currency and in percent, and its times in
            seconds.
        intervals: The confidence interval of each of those errors.
        regions: Each method's errors by moneyness, maturity and volatility.
        worst: The contracts that any search ended on.
        settings: Those that it was run with.
    """

    results: pa.Table
    statistics: pa.Table
    intervals: pa.Table
    regions: pa.Table
    worst: pa.Table
    settings: Settings

    def prices(self, label: str) -> np.ndarray:
        """One method's prices, or those of "yardstick"."""
        return self.results[label].to_numpy()

    def save(self, folder: str | Path) -> None:
        """Write the tables, the plots and a record of the settings."""
        *paths, record = _paths(folder, self.settings)
        yardstick, least = self.prices("yardstick"), self.settings.min_price
        percent = {
            e.label: percentage_errors(self.prices(e.label), yardstick, least) for e in self.settings.entries
        }
        peers = {entry.series for entry in self.settings.entries if isinstance(entry.pricer, QuantLib)}
        figures = (
            plots.error_distribution(percent),
            plots.error_against_time(self.statistics.to_pylist(), peers),
            plots.error_by_region(self.regions.to_pylist()),
        )
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, path in zip(TABLES, paths, strict=False):
            write_table(getattr(self, name), path)
        for figure, path in zip(figures, paths[len(TABLES) :], strict=True):
            with replacing(path) as file:
                figure.savefig(file, format="png", dpi=150)
        machine = {
            "python": platform.python_version(),
            "jax": jax.__version__,
            "device": jax.default_backend(),
        }
        content = {"version": VERSION, "settings": self.settings.written, **machine, "cores": cores()}
        with replacing(record) as file:
            file.write(json.dumps(content, indent=2, default=str).encode() + b"\n")


def run_study(
    settings: str | Path | Mapping[str, Any],
    folder: str | Path | None = None,
    *,
    progress: Callable[[str], None] = lambda line: None,
) -> Study:
    """Price a sample or a book by several methods, and compare each with a yardstick.

    Args:
        settings: The path of a TOML file, or a dict of the same shape.
        folder: Where to save the tables and the plots, if anywhere.
        progress: It is called with a line of text before each method.

    Returns:
        The prices and the statistics.

    Examples:
        >>> from jaxprice.studies import run_study
        >>> sample, methods = {"size": 50, "model": "black_scholes"}, [{"method": "barone-adesi-whaley"}]
        >>> study = run_study({"sample": sample, "yardstick": {"method": "auto"}, "methods": methods})
        >>> print(f"{study.statistics['rmse'][0].as_py():.2f}")
        0.18
    """
    checked = read_settings(settings)
    if folder is not None:
        _paths(folder, checked)
    comparison = Comparison(checked, progress)
    for i, entry in enumerate(checked.entries, 1):
        progress(f"{i} of {len(checked.entries)}: {entry.label}")
        comparison.add(entry)
    study = Study(**comparison.tables(), settings=checked)
    if folder is not None:
        study.save(folder)
    return study


def _paths(folder: str | Path, settings: Settings) -> list[Path]:
    """The output files, if they can be written and none is an input."""
    paths = [Path(folder) / name for name in _FILES]
    inputs = [path for path in (settings.path, settings.contracts) if isinstance(path, Path)]
    existing = next(place for place in Path(paths[0]).absolute().parents if place.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write in {folder}: {existing} is not a folder.")
    for path in paths:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        check_output(existing / path.name, *(inputs if Path(folder).is_dir() else ()))
    return paths
