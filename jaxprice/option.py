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
    """Puts and calls. Every field broadcasts.

    Attributes:
        kind: "put" or "call", in any letter case or by the first letter. An array is stored as −1 and +1.
        strike: In currency.
        maturity: The time left, in years or as a duration. With inf the option is perpetual.
        exercise: "american", "european" or "bermudan", spelt likewise. An array is stored as 1, 0 and 2.
        exercise_times: When a Bermudan may be exercised before maturity, in years and on the last axis.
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
