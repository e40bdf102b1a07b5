"""A batch pricer for American options, written in JAX."""

import os

import jax

from jaxprice.bounds import bounds
from jaxprice.calibration import Calibration, CDSQuotes, calibrate
from jaxprice.credit import DefaultSplit, cds_spread, default_split, survival_probability
from jaxprice.decompositions import decomposition, european_decomposition
from jaxprice.exchange import Exchange
from jaxprice.greeks import Greeks, greeks
from jaxprice.implied import ImpliedVol, implied_vol
from jaxprice.market import Market
from jaxprice.methods.allegretto_barone_adesi_elliott import AllegrettoBaroneAdesiElliott
from jaxprice.methods.barone_adesi_whaley import BaroneAdesiWhaley
from jaxprice.methods.binomial import Binomial
from jaxprice.methods.finite_difference import FiniteDifference
from jaxprice.methods.first_passage import (
    CJM,
    Constant,
    Exponential,
    ExponentialConstant,
    FirstPassage,
    Polynomial,
    RootPolynomial,
)
from jaxprice.methods.geske_johnson import GeskeJohnson
from jaxprice.methods.integral import IntegralEquation
from jaxprice.methods.johnson import Johnson
from jaxprice.methods.multipiece_exponential import MultipieceExponential
from jaxprice.methods.parkinson import Parkinson
from jaxprice.methods.recursive_integration import RecursiveIntegration
from jaxprice.models.absorbing_gaussian import AbsorbingGaussian
from jaxprice.models.absorbing_lognormal import AbsorbingLognormal
from jaxprice.models.black_scholes import BlackScholes
from jaxprice.models.cev import CEV
from jaxprice.models.jdcev import JDCEV
from jaxprice.models.local_volatility import LocalVolatility
from jaxprice.models.residual_volatility import ResidualVolatility
from jaxprice.option import Option
from jaxprice.passage import ExercisePolicy, first_passage
from jaxprice.pricing import ExerciseRegion, Valuation, exercise_boundary, price, valuation
from jaxprice.schedules import Curve, Dividends
from jaxprice.stages import explain
from jaxprice.status import Status
from jaxprice.underlyings import Currency, Future, Index

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__all__ = [
    "CEV",
    "CJM",
    "JDCEV",
    "AbsorbingGaussian",
    "AbsorbingLognormal",
    "AllegrettoBaroneAdesiElliott",
    "BaroneAdesiWhaley",
    "Binomial",
    "BlackScholes",
    "CDSQuotes",
    "Calibration",
    "Constant",
    "Currency",
    "Curve",
    "DefaultSplit",
    "Dividends",
    "Exchange",
    "ExercisePolicy",
    "ExerciseRegion",
    "Exponential",
    "ExponentialConstant",
    "FiniteDifference",
    "FirstPassage",
    "Future",
    "GeskeJohnson",
    "Greeks",
    "ImpliedVol",
    "Index",
    "IntegralEquation",
    "Johnson",
    "LocalVolatility",
    "Market",
    "MultipieceExponential",
    "Option",
    "Parkinson",
    "Polynomial",
    "RecursiveIntegration",
    "ResidualVolatility",
    "RootPolynomial",
    "Status",
    "Valuation",
    "bounds",
    "calibrate",
    "cds_spread",
    "decomposition",
    "default_split",
    "european_decomposition",
    "exercise_boundary",
    "explain",
    "first_passage",
    "greeks",
    "implied_vol",
    "price",
    "survival_probability",
    "valuation",
]
