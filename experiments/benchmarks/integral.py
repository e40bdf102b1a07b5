"""The default engine beside QuantLib's American engines, and beside the cost of its special functions."""

from functools import partial

import jax
import jax.numpy as jnp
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
from jaxprice.batching.executables import compile_once
from jaxprice.methods.integral.scheme import PRESETS
from jaxprice.numerics.bessel_process import bessel_tails
from jaxprice.numerics.normal import normal_cdf

SIZE, CHECKED, PEER_ROWS = 100_000, 300, 2000
FAST, HIGH = jp.IntegralEquation(accuracy="fast"), jp.IntegralEquation(accuracy="high")
GRID = jp.FiniteDifference(nodes=2000, steps=1000, tolerance=np.inf)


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


def against_quantlib() -> dict[str, float]:
    plain, engine = book_for(jp.BlackScholes), ql.QdFpAmericanEngine
    works = {
        f"QuantLib, {name}": partial(peer, head(plain, PEER_ROWS), scheme)
        for name, scheme in (("accurate", engine.accurateScheme()), ("fast", engine.fastScheme()))
    }
    for name, method in (("default", None), ("fast", FAST), ("high", HIGH)):
        works[f"BlackScholes, {name}"] = partial(jp.price, *inputs(plain), method)
    truths = dict.fromkeys(works, peer(head(plain, CHECKED), engine.highPrecisionScheme()).result)
    for model in (jp.CEV, jp.JDCEV, jp.AbsorbingGaussian, jp.AbsorbingLognormal, jp.ResidualVolatility):
        name, book = f"{model.__name__}, default", book_for(model)
        works[name] = partial(jp.price, *inputs(book, model))
        truths[name] = jp.price(*inputs(head(book, CHECKED // 3), model), GRID)

    timings = side_by_side(works)
    costs = {name: timing.seconds / len(timing.result) for name, timing in timings.items()}
    rows = [
        [
            name,
            f"{costs[name] * 1e6:.1f}",
            f"{costs['QuantLib, accurate'] / costs[name]:.1f}",
            *errors(timing.result[: len(truths[name])], truths[name]),
            f"{timing.compile_seconds:.0f}",
        ]
        for name, timing in timings.items()
    ]
    table(["Engine", "µs each", "× QuantLib accurate", "RMSE", "Worst", "Compile, s"], rows)
    return costs


def repeated(count: int, values: tuple) -> list[jax.Array]:
    return [jp.price(*values) for _ in range(count)]


def greeks_and_small_batches() -> None:
    rows = []
    for model, size in ((jp.BlackScholes, SIZE), (jp.CEV, SIZE // 5)):
        book = book_for(model, size)
        one = {name: float(column[0]) for name, column in book.items()}
        works = {
            "price": partial(jp.price, *inputs(book, model)),
            "greeks": partial(jp.greeks, *inputs(book, model)),
            "few": partial(repeated, size // 1250, inputs(head(book, 1250), model)),
            "one": partial(repeated, 1000, inputs(one, model)),
        }
        price, greeks, few, alone = side_by_side(works, rounds=5).values()
        ratios = [f"{timing.seconds / price.seconds:.2f}" for timing in (greeks, few)]
        rows.append([model.__name__, *ratios, f"{alone.seconds * 1e3:.0f}", f"{greeks.compile_seconds:.0f}"])
    table(
        ["Model", "Greeks ÷ price", "1,250 rows ÷ many, each", "One contract, µs", "Greeks' compile, s"], rows
    )


def floor(costs: dict[str, float]) -> None:
    """Calls of the special function in the first pass, times its cost in a loop of its own."""
    scheme = PRESETS["default"][0]
    points = scheme.steps * scheme.nodes * (scheme.points + 1) + scheme.price_points + 1
    half = jnp.full(64, 0.5)

    def bessel(x: jax.Array) -> jax.Array:
        tails = bessel_tails(half, half, 0.1 + 0.2 * x * x, x, scheme.rough_digits)
        return tails.plain + tails.weighted

    rows = []
    for name, calls, function in (
        ("BlackScholes", 2 * points, lambda x: normal_cdf(x, scheme.digits)),
        ("CEV", points, bessel),
    ):
        x = jax.device_put(np.random.default_rng(0).normal(size=(100, 64, 64)))
        loop = compile_once(
            lambda wrap, f=function: partial(jax.lax.map, wrap(f)), (x,), name, jax.devices()[:1]
        )
        each = measure(partial(loop, x), repeats=25).seconds / x.size
        distance = costs[f"{name}, default"] / (calls * each)
        rows.append([name, calls, f"{each * 1e9:.1f}", f"{calls * each * 1e6:.1f}", f"{distance:.1f}"])
    table(["Model", "Calls", "ns a call", "Floor, µs", "Cost ÷ floor"], rows)


def cev_on_futures() -> None:
    """QuantLib's CEV engine has no drift, so it applies where the rate equals the yield."""
    book = book_for(jp.CEV, 5000)
    book["dividend_yield"], book["beta"] = book["rate"], book["beta"] / 2

    def engine(process: ql.BlackScholesMertonProcess, row: int) -> ql.PricingEngine:
        spot, power = book["spot"][row], book["beta"][row] / 2
        return ql.FdCEVVanillaEngine(
            spot, book["vol"][row] * spot ** (1 - power), power, process.riskFreeRate(), 200, 400
        )

    truth, values = jp.price(*inputs(head(book, 100), jp.CEV), GRID), inputs(book, jp.CEV)
    theirs, ours = measure_quantlib(head(book, 100), engine), measure(lambda: jp.price(*values))
    rows = [
        [name, f"{timing.seconds / len(timing.result) * 1e6:.0f}", *errors(timing.result[:100], truth)]
        for name, timing in (("QuantLib FdCEVVanillaEngine, 200 × 400", theirs), ("CEV, default", ours))
    ]
    table(["Engine, r = q and beta < 2", "µs each", "RMSE", "Worst"], rows)


def main() -> None:
    harness.announce("The integral engine")
    costs = against_quantlib()
    greeks_and_small_batches()
    floor(costs)
    cev_on_futures()


if __name__ == "__main__":
    main()
