"""Inputs that hold a list in each row: term structures and cash dividends."""

from collections.abc import Callable
from typing import Any, ClassVar

from jaxprice.record import Numeric, Record
from jaxprice.status import Rule


class Curve(Record):
    """A term structure: `values[..., i]` is the average from now until `times[..., i]`."""

    times: Numeric
    values: Numeric

    own_axes: ClassVar[dict[str, int]] = {"times": 1, "values": 1}


class Dividends(Record):
    """Cash dividends: the spot drops by `amounts[..., i]` at `times[..., i]`, but not below zero."""

    times: Numeric
    amounts: Numeric

    own_axes: ClassVar[dict[str, int]] = {"times": 1, "amounts": 1}


def rules_for(check: Callable[[str, Any], Rule], name: str, value: Any) -> list[Rule]:
    """Apply `check` to a field that is either a constant or a curve."""
    return [check(name, value.values if isinstance(value, Curve) else value)]


def dividend_rules(dividends: Dividends | None) -> list[Rule]:
    return []


def exercise_rules(bermudan: Any, exercise_times: Any) -> list[Rule]:
    return []
