"""The fields of a book, the names that files give them, and the words that their cells may hold."""

import dataclasses
import functools
import re
import unicodedata

import numpy as np

from jaxprice.models.registry import MODELS
from jaxprice.option import AMERICAN, BERMUDAN, CALL, EUROPEAN, PUT
from jaxprice.tables.vendors import STOCKS, USUAL_NAMES, VENDORS

MODEL_FIELDS = {
    name: tuple(field.name for field in dataclasses.fields(model))  # type: ignore[arg-type]
    for name, model in MODELS.items()
}
PARAMETERS = tuple(dict.fromkeys(field for fields in MODEL_FIELDS.values() for field in fields))
NUMBERS = ("spot", "strike", "maturity", "rate", "dividend_yield", *PARAMETERS)
QUOTES = ("price", "bid", "ask")
SIZES = ("quantity", "multiplier", "direction")
DATES = ("date", "expiry")
LISTS = ("dividends", "exercise_times")
READ = ("kind", "exercise", "settlement", "model", "future", *NUMBERS, *QUOTES, *DATES, *LISTS)
LIKE_PERCENT = {"vol": 5.0, "rate": 1.0, "dividend_yield": 1.0, "hazard_base": 1.0}
"""The fields that may be in percent, each with the size above which that is more likely than not."""

_UNIT = re.compile(r"\((usd|eur|gbp|years?|yrs?|pct|percent)\)|[ _](pct|percent)$")


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name or a word, less its letter case, punctuation and unit."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", unicodedata.normalize("NFKC", name).strip().casefold()))


def says_percent(name: str) -> bool:
    return any(mark in name.lower() for mark in ("%", "pct", "percent"))


def keys_of(names: str) -> list[str]:
    return [key(name) for name in names.split()]


def _names(field: str) -> list[str]:
    lists = (field, USUAL_NAMES.get(field, ""), *(vendor.names.get(field, "") for vendor in VENDORS))
    return keys_of(" ".join(lists))


NAMES = {field: _names(field) for field in ("model", *NUMBERS, *USUAL_NAMES)}
"""Each field's own name, then its other names, as keys."""
FIELD_OF = {name: field for field, names in reversed(NAMES.items()) for name in names}


def _spellings(*meanings: tuple[float, str]) -> dict[str, float]:
    return {word: code for code, words in meanings for word in words.split()}


_WORDS = {
    "kind": _spellings((CALL, "call calls c ce"), (PUT, "put puts p pe")),
    "exercise": _spellings(
        (AMERICAN, "american amer a"), (EUROPEAN, "european euro e"), (BERMUDAN, "bermudan b")
    ),
    "settlement": _spellings((1.0, "am a open opening true y"), (0.0, "pm p close closing false n")),
    "direction": _spellings((1.0, "long buy bought l b"), (-1.0, "short sell sold s")),
    "future": _spellings((1.0, "true yes y future"), (0.0, "false no n")),
    "model": {key(name): float(code) for code, name in enumerate(MODELS)},
}
CHOICES = {
    "kind": "put or call",
    "exercise": "american, european or bermudan",
    "settlement": "am or pm",
    "direction": "long or short",
    "future": "true or false",
    "model": "one of " + ", ".join(MODELS),
}
"""The fields that hold a word, with the choices as a message gives them."""


def is_stock(word: str) -> bool:
    return key(word) in STOCKS.split()


def code(field: str, word: str) -> float:
    """The number that stands for a word, or NaN. A model's is its position in the registry."""
    if re.fullmatch(r"[+-]?[01](\.0*)?", word):
        numbered = field not in ("exercise", "model") and float(word) in _WORDS[field].values()
        return float(word) if numbered else np.nan
    return _WORDS[field].get(key(word), np.nan)
