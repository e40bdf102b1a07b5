"""Survival probabilities, default swap spreads, and what default adds to a put."""

from jaxprice.analytics.credit.pricing import DefaultSplit, cds_spread, default_split, survival_probability

__all__ = ["DefaultSplit", "cds_spread", "default_split", "survival_probability"]
