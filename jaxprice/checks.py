"""Checks on static settings. Each raises a ValueError that names the setting."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxprice.messages import InputError, quoted


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f", {least} or more" if most == math.inf else f" from {least} to {most}"
        raise ValueError(f"{name} must be a whole number{span}, not {_shown(value)}")


def check_positive(name: str, value: Any, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        limit = "" if most == math.inf else f" and up to {most}"
        raise ValueError(f"{name} must be a number above zero{limit}, not {_shown(value)}")


def check_switch(name: str, value: Any) -> None:
    """Any word would pass for true, even "no"."""
    if not (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
        raise ValueError(f"{name} must be true or false, not {_shown(value)}")


def _shown(value: Any) -> str:
    return str(value) if isinstance(value, numbers.Real) else quoted(value)


def choose(word: str, choices: Iterable[str], what: str) -> str:
    """The choice that a word names, with hyphens for underscores if the user likes."""
    choices = list(choices)
    for choice in choices:
        if choice.replace("_", "-") == word.strip().lower().replace("_", "-"):
            return choice
    nearest = difflib.get_close_matches(word.lower(), choices, 1)
    hint = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(choices) or 'none'}."
    raise InputError(f"{quoted(word)} is not ", what, f"; {hint}")
