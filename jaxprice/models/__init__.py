"""The models, one file each."""

from jaxprice.models.base import Model
from jaxprice.models.black_scholes import BlackScholes

MODELS: dict[str, type[Model]] = {
    "black_scholes": BlackScholes,
}
"""Each model by its name in files."""
