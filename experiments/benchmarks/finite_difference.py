"""Finite differences beside QuantLib's 200 × 400 grid."""

import argparse

import QuantLib as ql

import jaxprice as jp
from experiments.benchmarks import harness

_PEER_ROWS = 200
_HEADER = ["Engine", "ms each", "Speed-up", "RMSE", "Worst row", "Compile s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1000)
    book = harness.draw(parser.parse_args().size)
    harness.announce(f"Finite differences on {len(book['spot']):,} Black-Scholes contracts")
    shared = harness.head(book, _PEER_ROWS)
    peer = harness.measure_quantlib(
        shared, lambda process, _: ql.FdBlackScholesVanillaEngine(process, 200, 400)
    )
    ours = harness.measure(lambda: jp.price(*harness.inputs(book), jp.FiniteDifference()), 2)
    truth, rows = jp.price(*harness.inputs(shared), jp.IntegralEquation(accuracy="high")), []
    for name, timing in {"QuantLib, 200 × 400": peer, "`FiniteDifference()`": ours}.items():
        each = timing.seconds / len(timing.result)
        speed_up, errors = (
            peer.seconds / len(truth) / each,
            harness.errors(timing.result[: len(truth)], truth),
        )
        rows.append([name, f"{1e3 * each:.2f}", f"{speed_up:.1f}", *errors, f"{timing.compile_seconds:.1f}"])
    harness.table(_HEADER, rows)


if __name__ == "__main__":
    main()
