"""The classical methods against QuantLib's: python -m experiments.benchmarks.classical [SCALE]"""

import sys
from functools import partial

import QuantLib as ql

import jaxprice as jp
from experiments.benchmarks import harness

CASES = [
    (
        jp.BaroneAdesiWhaley(),
        262_144,
        2000,
        lambda process, _: ql.BaroneAdesiWhaleyApproximationEngine(process),
    ),
    (jp.Binomial(1000), 512, 128, lambda process, _: ql.BinomialVanillaEngine(process, "jr", 1000)),
    (jp.AllegrettoBaroneAdesiElliott(), 32_768, 2000, None),
    (jp.GeskeJohnson(), 4096, 2000, None),
    (jp.MultipieceExponential(), 2048, 2000, None),
    (jp.RecursiveIntegration(), 2048, 2000, None),
    (jp.Parkinson(), 512, 512, None),
]
"""A method, the rows timed, the first rows on which it is judged, and QuantLib's engine for it."""


def main(scale=1.0):
    harness.announce("The classical methods")
    book = harness.draw(max(case[1] for case in CASES))
    truth = jp.price(*harness.inputs(harness.head(book, 2000)))
    rows = []
    for method, timed, judged, engine in CASES:
        timed, judged = max(round(timed * scale), 1), max(round(judged * scale), 1)
        inputs = harness.inputs(harness.head(book, timed))
        works = {"ours": partial(jp.price, *inputs, method)}
        if engine:
            works["peer"] = partial(harness.measure_quantlib, harness.head(book, judged), engine)
        ours, *peers = harness.side_by_side(works, rounds=5).values()
        each = ours.seconds / timed
        row = [
            type(method).__name__,
            f"{each * 1e6:.3g}",
            *harness.errors(ours.result[:judged], truth[:judged]),
        ]
        row.append(f"{ours.compile_seconds:.1f}")
        if engine is None:
            rows.append([*row, "", "", ""])
            continue
        (peer,) = peers
        theirs = peer.seconds / judged
        rows.append(
            [
                *row,
                f"{theirs * 1e6:.3g}",
                harness.errors(peer.result, truth[:judged])[0],
                f"{theirs / each:.0f} ×",
            ]
        )
    harness.table(
        ["Method", "µs", "RMSE", "Worst", "Compile, s", "QuantLib, µs", "Its RMSE", "Speed-up"], rows
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
