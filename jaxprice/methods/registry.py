"""The methods by name."""

import inspect
import typing
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from jaxprice.checks import choose
from jaxprice.messages import InputError, Message, Setting
from jaxprice.methods.auto import Auto
from jaxprice.methods.base import Method
from jaxprice.methods.classical.allegretto_barone_adesi_elliott import AllegrettoBaroneAdesiElliott
from jaxprice.methods.classical.barone_adesi_whaley import BaroneAdesiWhaley
from jaxprice.methods.classical.binomial import Binomial
from jaxprice.methods.classical.geske_johnson import GeskeJohnson
from jaxprice.methods.classical.johnson import Johnson
from jaxprice.methods.classical.multipiece_exponential import MultipieceExponential
from jaxprice.methods.classical.parkinson import Parkinson
from jaxprice.methods.classical.recursive_integration import RecursiveIntegration
from jaxprice.methods.finite_difference import FiniteDifference
from jaxprice.methods.first_passage import FirstPassage
from jaxprice.methods.integral import IntegralEquation

METHODS: dict[str, type[Method]] = {
    "auto": Auto,
    "integral": IntegralEquation,
    "first-passage": FirstPassage,
    "finite-difference": FiniteDifference,
    "allegretto-barone-adesi-elliott": AllegrettoBaroneAdesiElliott,
    "barone-adesi-whaley": BaroneAdesiWhaley,
    "binomial": Binomial,
    "geske-johnson": GeskeJohnson,
    "johnson": Johnson,
    "multipiece-exponential": MultipieceExponential,
    "parkinson": Parkinson,
    "recursive-integration": RecursiveIntegration,
}
"""Each method by its name on the command line and in a study."""

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def settings_of(kind: Callable[..., Any]) -> dict[str, tuple[Any, ...]]:
    """The settings that a method takes, each with the types that it may have."""
    parameters = inspect.signature(kind).parameters
    return {name: typing.get_args(x.annotation) or (x.annotation,) for name, x in parameters.items()}


def build(kind: Callable[..., Any], settings: Mapping[str, Any]) -> Any:
    """The method with these settings. One that is given as text is read by its type."""
    types = settings_of(kind)
    return kind(**{name: _read(x, types[name]) if isinstance(x, str) else x for name, x in settings.items()})


def method_named(name: str, written: Mapping[str, Any]) -> Method | None:
    """The method with those of the settings that are not None. Plain "auto" is no method at all."""
    name = choose(name, METHODS, "a method")
    known, what = settings_of(METHODS[name]), Message("a setting of ", Setting("method", name))
    settings = {choose(key, known, what): value for key, value in written.items() if value is not None}
    if name == "auto" and not settings:
        return None
    try:
        return build(METHODS[name], settings)
    except (TypeError, ValueError) as error:
        raise InputError(Setting("method", name), f": {error}.") from None


def _read(text: str, types: tuple[Any, ...]) -> Any:
    """Text that fits none of the types stays as it is, and the method then refuses it by name."""
    word = text.strip().lower()
    if type(None) in types and word == "none":
        return None
    if bool in types and word in _SWITCHES:
        return _SWITCHES[word]
    for number in (int, float) if {bool, int, float}.intersection(types) else ():
        with suppress(ValueError):
            return number(word)
    return text
