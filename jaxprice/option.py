"""The contract."""

from typing import Any, ClassVar, TypeAlias

import jax
import numpy as np

from jaxprice.record import Converted, Numbers, Numeric, OptionalNumbers, Record, Years, default, numeric
from jaxprice.schedules import padded

CALL, PUT = 1.0, -1.0
EUROPEAN, AMERICAN, BERMUDAN = 0.0, 1.0, 2.0
KINDS = {"call": CALL, "put": PUT}
EXERCISES = {"european": EUROPEAN, "american": AMERICAN, "bermudan": BERMUDAN}
CODED_FIELDS = ("kind", "sign", "exercise")
"""Numbers that stand for words. They have no say in the precision of a batch."""


Choice: TypeAlias = Converted[str | Numeric, Any]
"""A word, or an array of words or of their codes."""


class Option(Record):
    """A put or a call.

    `kind` is "put" or "call" and `exercise` is "american", "european" or "bermudan", in any letter case or
    by the first letter. Either may be an array, which is stored as numbers so that JAX can trace it: +1 call
    and −1 put; 0 European, 1 American and 2 Bermudan. `maturity` is in years or a duration, and `inf` is a
    perpetual option. A Bermudan may be exercised at `exercise_times` (on the last axis) and at maturity.
    """

    kind: Choice
    strike: Numbers
    maturity: Years
    exercise: Choice = default("american")
    exercise_times: OptionalNumbers = default(None)

    own_axes: ClassVar[dict[str, int]] = {"exercise_times": 1}
    time_fields: ClassVar[tuple[str, ...]] = ("maturity", "exercise_times")
    text_fields: ClassVar[tuple[str, ...]] = ("kind", "exercise")

    def __post_init__(self) -> None:
        object.__setattr__(self, "exercise_times", padded(self.exercise_times, lambda _: [np.inf]))
        super().__post_init__()
        object.__setattr__(self, "kind", _choice("kind", self.kind, KINDS))
        object.__setattr__(self, "exercise", _choice("exercise", self.exercise, EXERCISES))
        if isinstance(self.exercise, str) and (self.exercise == "bermudan") != (
            self.exercise_times is not None
        ):
            raise ValueError('exercise="bermudan" and exercise_times go together: give both or neither')


def _choice(name: str, value: Any, codes: dict[str, float]) -> Any:
    """One word stays a word; an array of words becomes their codes."""

    def known(word: Any) -> str:
        for full in codes:
            if str(word).strip().lower() in (full, full[0], f"{full}s"):
                return full
        raise ValueError(f"unknown {name} {str(word)!r}: use {' or '.join(map(repr, codes))}")

    if isinstance(value, str):
        return known(value)
    if isinstance(value, jax.Array | int | float):
        return numeric(name, value)
    words = np.asarray(value)
    if words.dtype.kind in "iuf":
        return numeric(name, words)
    coded = np.full(words.shape, np.nan)
    words = words.astype(str)
    while (rest := np.isnan(coded)).any():
        word = words.flat[rest.argmax()]
        coded[words == word] = codes[known(word)]
    return coded
