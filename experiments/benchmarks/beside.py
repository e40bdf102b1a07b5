"""The default engines beside those of another checkout, such as the last release."""

import argparse
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import jaxprice as jp
from experiments.benchmarks import harness
from experiments.benchmarks.integral import book_for
from jaxprice.studies import sample

_CHECKED = 2000
_SERVER = """
import pickle, sys, time, numpy as np, jaxprice as jp
while sys.stdin.buffer.peek():
    book, accuracy = pickle.load(sys.stdin.buffer)
    of = lambda *names: {name: book[name] for name in names}
    cash = jp.Dividends(**of("times", "amounts")) if "times" in book else None
    option = jp.Option(**of("kind", "strike", "maturity"))
    market = jp.Market(**of("spot", "rate", "dividend_yield"), dividends=cash)
    model = jp.BlackScholes(**of("vol"))
    model = jp.CEV(**of("vol", "beta"), at_spot=book["spot"]) if "beta" in book else model
    start = time.perf_counter()
    prices = np.asarray(jp.price(option, market, model, jp.Auto(accuracy)))
    pickle.dump((prices, time.perf_counter() - start), sys.stdout.buffer)
    sys.stdout.flush()
"""


def timed(server: Any, book: harness.Book, accuracy: str = "default") -> harness.Timing:
    pickle.dump((book, accuracy), server.stdin)
    server.stdin.flush()
    return harness.Timing(*pickle.load(server.stdout), 0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the other commit's files")
    folders = {"this": Path(__file__).parents[2], "other": parser.parse_args().folder}
    harness.announce("Beside another checkout")
    books = {
        "Black-Scholes": harness.draw(300_000),
        "CEV": book_for(jp.CEV, 30_000),
        "Cash dividends": sample.listed(20_000, 0),
    }
    line, pipes = [sys.executable, "-c", _SERVER], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    servers, rows = {side: subprocess.Popen(line, cwd=x, **pipes) for side, x in folders.items()}, []
    for name, book in books.items():
        truth = timed(servers["this"], harness.head(book, _CHECKED), "high").result
        timings = harness.side_by_side({side: partial(timed, x, book) for side, x in servers.items()}, 15)
        for side, (prices, seconds, _) in timings.items():
            speed = f"{1e6 * seconds / len(prices):.2f}", f"{timings['other'].seconds / seconds:.2f}"
            rows.append([name, side, *speed, *harness.errors(prices[:_CHECKED], truth)])
    for server in servers.values():
        server.communicate()
    harness.table(["Book", "Checkout", "µs each", "× the other", "RMSE", "Worst"], rows)


if __name__ == "__main__":
    main()
