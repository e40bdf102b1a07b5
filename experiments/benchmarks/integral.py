"""The default engine beside QuantLib's American engines, and beside the cost of its special functions.

python -m experiments.benchmarks.integral [quantlib] [greeks] [models] [futures]
"""

import contextlib
import sys
from functools import partial

import jax
import numpy as np
import QuantLib as ql

import jaxprice as jp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import (
    draw,
    errors,
    head,
    inputs,
    measure,
    measure_quantlib,
    side_by_side,
    table,
)
from jaxprice.batching.cache import compile_once
from jaxprice.methods.integral.scheme import PRESETS
from jaxprice.models.registry import MODELS
from jaxprice.numerics.bessel_process import bessel_tails
from jaxprice.numerics.normal import normal_cdf
from jaxprice.xla.elementary import quick_exp
from jaxprice.xla.fusion import materialise
from tests.books import by_model, reference, select

SIZE, CHECKED, PEER_ROWS = 100_000, 300, 2000
FAST, HIGH = jp.IntegralEquation(accuracy="fast"), jp.IntegralEquation(accuracy="high")
GRID = jp.FiniteDifference(nodes=1000, steps=400, tolerance=np.inf)
BOOKS = ("cev_puts", "cev_calls", "jdcev", "absorbing")


def book_for(model: type, size: int = SIZE) -> harness.Book:
    """Distinct contracts, with each model's own parameters drawn as in the reference books."""
    book, uniform = draw(size), np.random.default_rng(1).uniform
    book |= {
        "beta": uniform(0, 2 if model is jp.JDCEV else 4, size),
        "hazard_base": uniform(0, 0.05, size),
        "hazard_slope": uniform(0, 1, size),
        "barrier": uniform(20, 67, size),
        "residual_variance": uniform(10, 900, size),
    }
    if model is jp.ResidualVolatility:
        book["dividend_yield"] = book["rate"] * uniform(0, 1, size)
    return book


def peer(book: harness.Book, scheme: object) -> harness.Timing:
    return measure_quantlib(book, lambda process, _: ql.QdFpAmericanEngine(process, scheme))


def book_errors(model: type) -> tuple[str, str]:
    """On that model's rows of the reference books."""
    books = [
        part for name in BOOKS for part in by_model(reference(name)) if MODELS[part["model"][0]] is model
    ]
    pairs = [(jp.price(*inputs(book, model)), book["reference_american"]) for book in books]
    return errors(*map(np.concatenate, zip(*pairs, strict=True)))


def against_quantlib() -> dict[str, float]:
    book, engine = book_for(jp.BlackScholes), ql.QdFpAmericanEngine
    works = {
        "QuantLib, accurate": partial(peer, head(book, PEER_ROWS), engine.accurateScheme()),
        "QuantLib, fast": partial(peer, head(book, PEER_ROWS), engine.fastScheme()),
        "BlackScholes, default": partial(jp.price, *inputs(book)),
        "BlackScholes, fast": partial(jp.price, *inputs(book), FAST),
        "BlackScholes, high": partial(jp.price, *inputs(head(book, PEER_ROWS * 5)), HIGH),
        "CEV, default": partial(jp.price, *inputs(book_for(jp.CEV), jp.CEV)),
    }
    timings, truth = side_by_side(works), peer(head(book, CHECKED), engine.highPrecisionScheme()).result
    costs = {name: timing.seconds / len(timing.result) for name, timing in timings.items()}
    rows = [
        [
            name,
            f"{costs[name] * 1e6:.1f}",
            f"{costs['QuantLib, accurate'] / costs[name]:.1f}",
            *(book_errors(jp.CEV) if "CEV" in name else errors(timing.result[:CHECKED], truth)),
            f"{timing.compile_seconds:.0f}",
        ]
        for name, timing in timings.items()
    ]
    table(["Engine", "µs each", "× QuantLib accurate", "RMSE", "Worst", "Compile, s"], rows)
    return costs


def other_models(size: int = 10_000) -> None:
    bases = dict.fromkeys(
        (jp.AbsorbingGaussian, jp.AbsorbingLognormal, jp.ResidualVolatility), jp.BlackScholes
    )
    bases[jp.JDCEV] = jp.CEV
    works = {
        model: partial(jp.price, *inputs(book_for(model, size), model))
        for model in (jp.BlackScholes, *bases, jp.CEV)
    }
    timings = side_by_side(works, rounds=7)
    rows = [
        [
            model.__name__,
            f"{timings[model].seconds / size * 1e6:.1f}",
            f"{timings[model].seconds / timings[base].seconds:.2f} × {base.__name__}",
            *book_errors(model),
            f"{timings[model].compile_seconds:.0f}",
        ]
        for model, base in bases.items()
    ]
    table(["Model", "µs each", "Cost", "RMSE", "Worst", "Compile, s"], rows)


def repeated(count: int, values: tuple) -> list[jax.Array]:
    return [jp.price(*values) for _ in range(count)]


def greeks_and_small_batches() -> None:
    rows = []
    for model, size in ((jp.BlackScholes, SIZE), (jp.CEV, SIZE // 10)):
        book = book_for(model, size)
        one = {name: float(column[0]) for name, column in book.items()}
        works = {
            "price": partial(jp.price, *inputs(book, model)),
            "greeks": partial(jp.greeks, *inputs(book, model)),
            "few": partial(repeated, size // 1250, inputs(head(book, 1250), model)),
            "one": partial(repeated, 500, inputs(one, model)),
        }
        price, greeks, few, alone = side_by_side(works, rounds=5).values()
        ratios = [f"{timing.seconds / price.seconds:.2f}" for timing in (greeks, few)]
        rows.append(
            [model.__name__, *ratios, f"{alone.seconds / 500 * 1e6:.0f}", f"{greeks.compile_seconds:.0f}"]
        )
    table(
        ["Model", "Greeks ÷ price", "1,250 rows ÷ many, each", "One contract, µs", "Greeks' compile, s"], rows
    )


def floor(costs: dict[str, float]) -> None:
    """The points of the first pass, times the cost of both tails at one point in a loop of their own."""
    scheme, half, turns = PRESETS["default"][0], np.full(64, 0.5), 500
    points = scheme.steps * scheme.nodes * (scheme.points + 1) + scheme.price_points + 1
    start = np.random.default_rng(0).normal(size=(64, 64))

    def normal(x: jax.Array) -> jax.Array:
        density = materialise(quick_exp(-0.5 * x * x))
        return materialise(normal_cdf(x, scheme.digits, density)) - normal_cdf(
            x + 0.2, scheme.digits, density
        )

    def bessel(x: jax.Array) -> jax.Array:
        tails = bessel_tails(half, half, 0.1 + 0.2 * x * x, x, scheme.rough_digits)
        return tails.plain - tails.weighted

    rows = []
    for name, tails in (("BlackScholes", normal), ("CEV", bessel)):
        run = partial(jax.lax.fori_loop, 0, turns, lambda _, x, tails=tails: x + 1e-9 * materialise(tails(x)))
        loop = compile_once(lambda wrap, run=run: wrap(run), (start,), name, jax.devices()[:1])
        each = measure(partial(loop, start), repeats=9).seconds / (turns * start.size)
        distance = costs[f"{name}, default"] / (points * each)
        rows.append([name, points, f"{each * 1e9:.1f}", f"{points * each * 1e6:.1f}", f"{distance:.1f}"])
    table(["Model", "Points", "ns a point", "Floor, µs", "Cost ÷ floor"], rows)


def cev_on_futures() -> None:
    """QuantLib's CEV engine has no drift, so it applies where the rate equals the yield."""
    book = book_for(jp.CEV, 5000)
    book["dividend_yield"], book["beta"] = book["rate"], book["beta"] / 2

    def engine(process: ql.BlackScholesMertonProcess, row: int) -> ql.PricingEngine:
        spot, power = book["spot"][row], book["beta"][row] / 2
        return ql.FdCEVVanillaEngine(
            spot, book["vol"][row] * spot ** (1 - power), power, process.riskFreeRate(), 200, 400
        )

    def accepted(row: int) -> bool:
        with contextlib.suppress(RuntimeError):
            return measure_quantlib(select(book, [row]), lambda process, _: engine(process, row)) is not None
        return False

    kept = [row for row in range(100) if accepted(row)]
    works = {
        f"QuantLib FdCEVVanillaEngine, 200 × 400; it raises on {100 - len(kept)} of 100 rows": partial(
            measure_quantlib, select(book, kept), lambda process, row: engine(process, kept[row])
        ),
        "CEV, default": partial(jp.price, *inputs(select(book, [*kept, *range(100, 5000)]), jp.CEV)),
    }
    truth = jp.price(*inputs(select(book, kept), jp.CEV), GRID)
    rows = [
        [name, f"{x.seconds / len(x.result) * 1e6:.0f}", *errors(x.result[: len(kept)], truth)]
        for name, x in side_by_side(works).items()
    ]
    table(["Engine, r = q and beta < 2", "µs each", "RMSE", "Worst"], rows)


PARTS = {
    "quantlib": lambda: floor(against_quantlib()),
    "greeks": greeks_and_small_batches,
    "models": other_models,
    "futures": cev_on_futures,
}

if __name__ == "__main__":
    harness.announce("The integral engine")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
