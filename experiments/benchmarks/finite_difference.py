"""Finite differences beside QuantLib's 200 × 400 grid, and the cost of a batch that needs two engines."""

import argparse
from typing import Any

import numpy as np
import QuantLib as ql

import jaxprice as jp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import Book, Timing

_PEER_ROWS = 200
_HEADER = ["Engine", "ms each", "Speed-up", "RMSE", "Worst row", "Compile s"]
_YARDSTICK = jp.FiniteDifference(nodes=672, steps=240)


def with_dividends(book: Book) -> Book:
    """One to four cash dividends of 0.2 to 3 in place of the yield, on whole days as QuantLib needs."""
    random, size = np.random.default_rng(1), len(book["spot"])
    days = np.ceil(np.sort(random.uniform(size=(size, 4))) * np.round(book["maturity"][:, None] * 365))
    paid = random.permuted(np.arange(4) < random.integers(1, 5, (size, 1)), axis=1)
    paid &= days < np.round(book["maturity"][:, None] * 365)
    paid[:, 1:] &= days[:, 1:] > days[:, :-1]
    cash = paid * random.uniform(0.2, 3.0, (size, 4))
    return {**book, "dividend_yield": np.zeros(size), "days": days, "cash": cash}


def price(book: Book, method: Any = None) -> Any:
    option, market, model = harness.inputs(book)
    if "cash" in book:
        market = market.replace(dividends=jp.Dividends(times=book["days"] / 365, amounts=book["cash"]))
    return jp.price(option, market, model, method)


def compare(book: Book, method: Any, yardstick: Any, name: str) -> None:
    """Times are over the whole book for us, and errors over the rows that QuantLib prices too."""

    def engine(process: Any, row: int) -> Any:
        if "cash" not in book:
            return ql.FdBlackScholesVanillaEngine(process, 200, 400)
        pairs = zip(book["days"][row], book["cash"][row], strict=True)
        paid = [ql.FixedDividend(float(cash), harness.TODAY + int(day)) for day, cash in pairs if cash]
        return ql.FdBlackScholesVanillaEngine(process, paid, 200, 400)

    shared = harness.head(book, _PEER_ROWS)
    ours, peer = harness.measure(lambda: price(book, method), 2), harness.measure_quantlib(shared, engine)
    truth = price(shared, yardstick)

    def line(name: str, timing: Timing) -> list[Any]:
        each = timing.seconds / len(timing.result)
        speed_up = f"{peer.seconds / len(truth) / each:.1f}"
        errors = harness.errors(timing.result[: len(truth)], truth)
        return [name, f"{1e3 * each:.2f}", speed_up, *errors, f"{timing.compile_seconds:.1f}"]

    harness.table(_HEADER, [line("QuantLib, 200 × 400", peer), line(name, ours)])


def mixed(size: int) -> None:
    book = with_dividends(harness.draw(size))
    slow = np.arange(size) % 100 == 0
    book["cash"] *= slow[:, None]
    parts = [{name: column[rows] for name, column in book.items()} for rows in (~slow, slow)]
    del parts[0]["cash"]
    seconds = [harness.measure(lambda part=part: price(part), 2).seconds for part in (*parts, book)]  # type: ignore[misc]
    row = [*(f"{1e3 * x:.0f}" for x in seconds), f"{seconds[2] / sum(seconds[:2]):.2f}"]
    harness.table(["Ordinary rows, ms", "Rows with dividends, ms", "Together, ms", "Over the sum"], [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1000)
    size = parser.parse_args().size
    book = harness.draw(size)
    harness.announce(f"Finite differences on {size:,} Black-Scholes contracts")
    compare(book, jp.FiniteDifference(), jp.IntegralEquation(accuracy="high"), "`FiniteDifference()`")
    harness.announce(f"Cash dividends on {size:,} contracts")
    compare(with_dividends(book), None, _YARDSTICK, "No method named")
    harness.announce(f"One row in a hundred with cash dividends, of {20 * size:,}")
    mixed(20 * size)


if __name__ == "__main__":
    main()
