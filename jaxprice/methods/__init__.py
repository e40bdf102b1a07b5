"""The pricing methods, one file or folder each."""

from jaxprice.methods.allegretto_barone_adesi_elliott import AllegrettoBaroneAdesiElliott
from jaxprice.methods.barone_adesi_whaley import BaroneAdesiWhaley
from jaxprice.methods.base import Method
from jaxprice.methods.binomial import Binomial
from jaxprice.methods.finite_difference import FiniteDifference
from jaxprice.methods.first_passage import FirstPassage
from jaxprice.methods.geske_johnson import GeskeJohnson
from jaxprice.methods.integral import IntegralEquation
from jaxprice.methods.johnson import Johnson
from jaxprice.methods.multipiece_exponential import MultipieceExponential
from jaxprice.methods.parkinson import Parkinson
from jaxprice.methods.recursive_integration import RecursiveIntegration

METHODS: dict[str, type[Method]] = {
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
