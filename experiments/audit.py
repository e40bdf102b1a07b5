"""The default engines against brackets, on very many rows; and a search for their worst contracts."""

import argparse

import numpy as np

import jaxprice as jp
from experiments.benchmarks.harness import table
from jaxprice.studies.sample import page_of
from jaxprice.studies.search import worst_contracts
from jaxprice.studies.settings import read_settings
from jaxprice.tables.pages import whole_group

RANGES = {
    "kind": ["put", "call"],
    "maturity": {"log": [0.002, 10]},
    "vol": {"log": [0.03, 1.5]},
    "spot": {"log": [50, 200]},
    "rate": [-0.01, 0.12],
    "dividend_yield": [0, 0.12],
}
MODELS = {"black_scholes": {"size": 10_000_000}, "cev": {"size": 1_000_000, "beta": [-2, 4]}}
_CHUNK, _STARTS = 100_000, {"black_scholes": 32, "cev": 4}


def audit(model: str, share: float, seed: int) -> list:
    """Errors are shares of the greater of the spot and the strike. A certain one is outside the bracket."""
    drawn = (
        RANGES | MODELS[model] | {"model": model, "seed": seed, "size": int(share * MODELS[model]["size"])}
    )
    settings = read_settings(
        {"sample": drawn, "yardstick": {"method": "bracket"}, "methods": [{"method": "auto"}]}
    )
    sample, parts = settings.contracts, []
    for start in range(0, sample.size, _CHUNK):
        _, option, market, model_ = whole_group(
            page_of(sample.table(range(start, min(start + _CHUNK, sample.size))))
        )
        price, ends = jp.valuation(option, market, model_).price, jp.bracket(option, market, model_)
        parts.append(np.array([price, ends.lower, ends.upper]) / np.maximum(market.spot, 100))
    price, lower, upper = np.hstack(parts)
    certain = np.maximum(price - upper, lower - price)
    possible = np.maximum(upper - price, price - lower)
    print(
        f"{model}: {(certain > 1e-6).sum()} rows beyond 1e-6, and the worst {np.nanmax(certain):.1e}",
        flush=True,
    )
    starts = np.argsort(-certain)[: _STARTS[model]]
    climbed = worst_contracts(sample, settings.entries[0], settings.yardstick, starts).to_pandas()
    climbed["share"] = climbed.error / np.maximum(climbed.spot, 100)
    print(climbed.nlargest(5, "share").to_string(), end="\n\n", flush=True)
    return [
        model,
        f"{sample.size:,}",
        np.isnan(price).sum(),
        np.isnan(lower).sum(),
        f"{np.nanmedian(upper - lower):.1e}",
        f"{np.mean(possible < 1e-6):.2%}",
        (certain > 1e-6).sum(),
        f"{np.nanmax(certain):.1e}",
        f"{climbed.share.max():.1e}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--share", type=float, default=1.0, help="of the rows")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    header = [
        "Model",
        "Rows",
        "Not priced",
        "No bracket",
        "Median width",
        "Shown within 1e-6",
        "Shown beyond",
        "Worst",
        "After a search",
    ]
    table(header, [audit(model, given.share, given.seed) for model in given.models])
