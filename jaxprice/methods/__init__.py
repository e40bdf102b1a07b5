"""The pricing methods, one file or folder each."""

from jaxprice.methods.base import Method
from jaxprice.methods.integral import IntegralEquation

METHODS: dict[str, type[Method]] = {
    "integral": IntegralEquation,
}
"""Each method by its name on the command line and in a study."""
