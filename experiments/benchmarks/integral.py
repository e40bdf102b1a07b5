"""The default engine beside QuantLib's American engines, and beside the cost of its special functions.

python -m experiments.benchmarks.integral [quantlib] [beside] [greeks] [models] [futures] [fresh]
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
from jaxprice.methods.integral.scheme import PRESETS
from jaxprice.models.registry import MODELS
from jaxprice.numerics.bessel_process import bessel_tails
from jaxprice.numerics.normal import normal_cdf
from jaxprice.xla.elementary import quick_exp
from jaxprice.xla.fusion import materialise
from jaxprice.xla.kernels import cpu_kernel
from tests.books import by_model, reference, select

SIZE, CHECKED, PEER_ROWS = 100_000, 300, 2000
FAST, HIGH = jp.IntegralEquation(accuracy="fast"), jp.IntegralEquation(accuracy="high")
GRID = jp.FiniteDifference(nodes=1000, steps=400, tolerance=np.inf)
BOOKS = ("cev_puts", "cev_calls", "jdcev", "absorbing")


def book_for(model: type, size: int = SIZE, seed: int = 0) -> harness.Book:
    """Distinct contracts, with each model's own parameters drawn as in the reference books."""
    book, uniform = draw(size, seed), np.random.default_rng(seed + 1).uniform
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
        "JDCEV, default": partial(jp.price, *inputs(book_for(jp.JDCEV), jp.JDCEV)),
    }
    timings, truth = (
        side_by_side(works, rounds=5),
        peer(head(book, CHECKED), engine.highPrecisionScheme()).result,
    )
    costs = {name: timing.seconds / len(timing.result) for name, timing in timings.items()}
    rows = [
        [
            name,
            f"{costs[name] * 1e6:.3g}",
            f"{costs['QuantLib, accurate'] / costs[name]:.1f}",
            *(
                book_errors(getattr(jp, name.partition(",")[0]))
                if "CEV" in name
                else errors(timing.result[:CHECKED], truth)
            ),
            f"{timing.compile_seconds:.0f}",
        ]
        for name, timing in timings.items()
    ]
    table(["Engine", "µs each", "× QuantLib accurate", "RMSE", "Worst", "Compile, s"], rows)
    return costs


def other_models(size: int = 10_000) -> None:
    models = jp.AbsorbingGaussian, jp.AbsorbingLognormal, jp.ResidualVolatility
    works = {
        model: partial(jp.price, *inputs(book_for(model, size), model))
        for model in (jp.BlackScholes, *models)
    }
    timings = side_by_side(works, rounds=7)
    rows = [
        [
            model.__name__,
            f"{timings[model].seconds / size * 1e6:.1f}",
            f"{timings[model].seconds / timings[jp.BlackScholes].seconds:.1f}",
            *book_errors(model),
            f"{timings[model].compile_seconds:.0f}",
        ]
        for model in models
    ]
    table(["Model", "µs each", "÷ Black-Scholes", "RMSE", "Worst", "Compile, s"], rows)


def repeated(count: int, values: tuple) -> list[jax.Array]:
    return [jp.price(*values) for _ in range(count)]


def beside_the_price() -> None:
    """Greeks, implied volatility and small batches."""
    rows, scheme = [], ql.QdFpAmericanEngine.accurateScheme()
    for model, size in ((jp.BlackScholes, SIZE), (jp.CEV, SIZE // 5)):
        book = book_for(model, size)
        values = inputs(book, model)
        prices = jp.price(*values)
        singles = [inputs({name: float(x[row]) for name, x in book.items()}, model) for row in range(500)]
        works = {
            "price": partial(jp.price, *values),
            "greeks": partial(jp.greeks, *values),
            "implied": partial(jp.implied_vol, *values, prices),
            "few": partial(repeated, size // 1250, inputs(head(book, 1250), model)),
            "alone": lambda singles=singles: [jp.price(*one) for one in singles],
            "peer": partial(peer, head(book, len(singles)), scheme),
        }
        price, greeks, implied, few, alone, theirs = side_by_side(works, rounds=15).values()
        ratios = [f"{timing.seconds / price.seconds:.2f}" for timing in (greeks, implied, few)]
        one = f"{alone.seconds / len(singles) * 1e6:.0f}", f"{alone.seconds / theirs.seconds:.2f}"
        rows.append([model.__name__, *ratios, *one, f"{greeks.compile_seconds:.0f}"])
    header = ["Model", "Greeks ÷ price", "Implied vol ÷ price", "Cost of a row, among 1,250 ÷ among many"]
    table([*header, "One contract, µs", "÷ QuantLib accurate", "Greeks' compile, s"], rows)


def greeks_against_quantlib(size: int = 200) -> None:
    """Its accurate engine has no Greeks, so it takes central differences in five inputs: eleven prices."""
    book, scheme = book_for(jp.BlackScholes), ql.QdFpAmericanEngine.accurateScheme()
    steps = {"spot": 0.1, "vol": 1e-4, "rate": 1e-4, "dividend_yield": 1e-4, "maturity": 1 / 365}
    few = head(book, size)

    def bumped() -> harness.Timing:
        moves = [{name: few[name] + side * step} for name, step in steps.items() for side in (1, -1)]
        runs = [peer(few | move, scheme) for move in (*moves, {})]
        delta = (runs[0].result - runs[1].result) / (2 * steps["spot"])
        return harness.Timing(delta, sum(run.seconds for run in runs), 0.0)

    works = {"QuantLib, bumped": bumped, "`greeks`": lambda: jp.greeks(*inputs(book)).delta}
    fine = ql.QdFpAmericanEngine.highPrecisionScheme()
    up, down = (peer(few | {"spot": few["spot"] + move}, fine).result for move in (0.01, -0.01))
    rows = [
        [name, f"{x.seconds / len(x.result) * 1e6:.1f}", *errors(x.result[:size], (up - down) / 0.02)]
        for name, x in side_by_side(works).items()
    ]
    table(["Price and all Greeks", "µs each", "RMSE of delta", "Worst"], rows)


def fresh_rows() -> None:
    """The default against `high`, on draws that no constant or network was fitted to."""
    rows = []
    for model, size in ((jp.BlackScholes, 1_000_000), (jp.CEV, 200_000)):
        values = inputs(book_for(model, size, seed=2026), model)
        usual, high = (np.asarray(jp.price(*values, method)) for method in (None, HIGH))
        rows.append([model.__name__, f"{size:,}", np.isnan(usual - high).sum(), *errors(usual, high)])
    table(["Model", "Rows", "Failed", "RMSE", "Worst"], rows)


def floor(costs: dict[str, float]) -> None:
    """The points of one step and the price, times the cost of both tails at one, in a loop of their own."""
    scheme, half, turns = PRESETS["default"][0], np.full(64, 0.5), 500
    start = np.random.default_rng(0).normal(size=(64, 64))

    def normal(x: jax.Array) -> jax.Array:
        density = materialise(quick_exp(-0.5 * x * x))
        return materialise(normal_cdf(x, scheme.digits, density)) - normal_cdf(
            x + 0.2, scheme.digits, density
        )

    def bessel(x: jax.Array) -> jax.Array:
        tails = bessel_tails(half, None, 0.1 + 0.2 * x * x, x, scheme.for_model(jp.CEV).equation_digits)
        return tails.plain - tails.weighted

    rows = []
    for model, tails in ((jp.BlackScholes, normal), (jp.CEV, bessel)):
        name, sizes = model.__name__, scheme.for_model(model)
        points = scheme.nodes * (sizes.points + 1) + sizes.price_points + 1
        run = partial(jax.lax.fori_loop, 0, turns, lambda _, x, tails=tails: x + 1e-9 * materialise(tails(x)))
        loop = jax.jit(cpu_kernel(run, (start,)).loaded())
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
    "beside": beside_the_price,
    "greeks": greeks_against_quantlib,
    "models": other_models,
    "futures": cev_on_futures,
    "fresh": fresh_rows,
}

if __name__ == "__main__":
    harness.announce("The integral engine")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
