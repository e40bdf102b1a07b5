"""The fields of a book, the names that files give them, and the words that their cells may hold."""

import dataclasses
import re
import unicodedata

import numpy as np

from jaxprice.models.registry import MODELS
from jaxprice.option import AMERICAN, BERMUDAN, CALL, EUROPEAN, PUT

MODEL_FIELDS = {
    name: tuple(field.name for field in dataclasses.fields(model))  # type: ignore[arg-type]
    for name, model in MODELS.items()
}
PARAMETERS = tuple(dict.fromkeys(field for fields in MODEL_FIELDS.values() for field in fields))
NUMBERS = ("spot", "strike", "maturity", "rate", "dividend_yield", *PARAMETERS)
QUOTES = ("price", "bid", "ask")
DATES = ("date", "expiry")
LISTS = ("dividends", "exercise_times")
READ = ("kind", "exercise", "model", "future", *NUMBERS, *QUOTES, *DATES, *LISTS)
LIKE_PERCENT = {"vol": 5.0, "rate": 1.0, "dividend_yield": 1.0, "hazard_base": 1.0}
"""The fields that may be in percent, each with the size above which that is more likely than not."""

_OTHER_NAMES = {  # In order of preference.
    "kind": "option_type cp_flag call_put put_call right type cp opt_type option_kind contract_type side",
    "exercise": "exercise_style exercise_type style option_style type",
    "future": "is_future",
    "spot": "spot_price underlying_price underlying_last stock_price und_price underlying_close "
    "active_underlying_price s0 s underlying",
    "strike": "strike_price exercise_price k",
    "maturity": "time_to_maturity time_to_expiry time_to_expiration maturity_years t_years years ttm tte "
    "tau t tenor",
    "days": "days_to_expiry days_to_expiration days_to_maturity maturity_days dte t_days",
    "expiry": "expiration expiration_date expiry_date expire_date exdate exp_date maturity_date expires exp "
    "last_trade_date_or_contract_month",
    "date": "valuation_date quote_datetime quote_readtime quote_date as_of as_of_date pricing_date data_date "
    "timestamp datetime",
    "time": "quote_time",
    "rate": "risk_free_rate interest_rate risk_free rf r",
    "dividend_yield": "div_yield dividend_rate yield q",
    "vol": "volatility sigma implied_vol implied_volatility impl_volatility iv",
    "dividends": "cash_dividends",
    "exercise_times": "exercise_dates",
    "price": "option_price market_price mid mid_price midpoint mark quote premium",
    "last": "last_price last_sale close settle settlement",
    "bid": "best_bid bid_price",
    "ask": "best_offer best_ask ask_price offer",
    "symbol": "contract_symbol option_symbol occ_symbol local_symbol",
    "ticker": "underlying_symbol root secid underlying symbol",
}
_UNIT = re.compile(r"\((usd|eur|gbp|years?|yrs?|pct|percent)\)|[ _](pct|percent)$")


def key(name: str) -> str:
    """A name or a word, less its letter case, punctuation and unit."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", unicodedata.normalize("NFKC", name).strip().casefold()))


def says_percent(name: str) -> bool:
    return any(mark in name.lower() for mark in ("%", "pct", "percent"))


NAMES = {
    field: [key(name) for name in (field, *_OTHER_NAMES.get(field, "").split())]
    for field in ("model", *NUMBERS, *_OTHER_NAMES)
}
"""Each field's own name, then its other names, as keys."""
FIELD_OF = {name: field for field, names in reversed(NAMES.items()) for name in names}


def _spellings(*meanings: tuple[float, str]) -> dict[str, float]:
    return {word: code for code, words in meanings for word in words.split()}


_WORDS = {
    "kind": _spellings((CALL, "call calls c ce"), (PUT, "put puts p pe")),
    "exercise": _spellings(
        (AMERICAN, "american amer a"), (EUROPEAN, "european euro e"), (BERMUDAN, "bermudan b")
    ),
    "future": _spellings((1.0, "true yes y future"), (0.0, "false no n")),
    "model": {key(name): float(code) for code, name in enumerate(MODELS)},
}
CHOICES = {
    "kind": "put or call",
    "exercise": "american, european or bermudan",
    "future": "true or false",
    "model": "one of " + ", ".join(MODELS),
}
"""The fields that hold a word, with the choices as a message gives them."""


def code(field: str, word: str) -> float:
    """The number that stands for a word, or NaN. A model's is its position in the registry."""
    if re.fullmatch(r"[+-]?[01](\.0*)?", word):
        return (
            float(word) if field in ("kind", "future") and float(word) in _WORDS[field].values() else np.nan
        )
    return _WORDS[field].get(key(word), np.nan)
