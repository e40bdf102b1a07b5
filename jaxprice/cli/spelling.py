"""Settings and methods as the command line writes them."""

from jaxprice.messages import MethodName, Setting
from jaxprice.methods.registry import METHODS


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def in_flags(mention: Setting | MethodName) -> str:
    if isinstance(mention, MethodName):
        names = {method.__name__: f"--method {name}" for name, method in METHODS.items()}
        return names.get(mention.written.removesuffix("()"), mention.written)
    name, value = mention
    if isinstance(value, dict):
        return " ".join(f"{flag(name)} {key}={text}" for key, text in value.items())
    return flag(name) if value is None or value is True else f"{flag(name)} {value}"
