"""`jaxprice surface` beside `jaxprice implied-vol`, as whole commands on one chain with cash dividends."""

import argparse
import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import jaxprice as jp
from experiments.benchmarks import harness
from experiments.surface_accuracy import raw_svi, shares_inside


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chain", default=str(Path(__file__).parents[2] / "examples/desk/chain.csv"))
    chain = parser.parse_args().chain
    harness.use_cores(2)
    with tempfile.TemporaryDirectory() as folder:
        cash = Path(folder, "dividends.csv")
        cash.write_text("time,cash\n" + "".join(f"{(43 + 91 * i) / 365},0.26\n" for i in range(9)))

        def command(name: str, output: str) -> None:
            line = [name, chain, "--rate=0.04", f"--dividends={cash}", f"--output={folder}/{output}"]
            subprocess.run([sys.executable, "-m", "jaxprice", *line], check=True, capture_output=True)

        outputs = {"implied-vol": "vols.csv", "surface": "surface.json"}
        timings = harness.side_by_side(
            {x: functools.partial(command, x, out) for x, out in outputs.items()}, 5
        )
        book = jp.Book(chain, rate=0.04, dividends=cash)
        shares = {"jaxprice": shares_inside(book), "Raw SVI": shares_inside(book, raw_svi)}
    harness.announce(f"A surface of {Path(chain).name}, with nine dividends", cores=2)
    first = timings["implied-vol"].seconds
    rows = [
        [f"`{name}`", f"{x.seconds:.2f}", f"{x.seconds / first:.2f}", f"{x.compile_seconds:.0f}"]
        for name, x in timings.items()
    ]
    harness.table(["Command", "Warm, s", "÷ the first", "More on the first run, s"], rows)
    harness.table(
        ["Fit", "Inside their spreads", "Unseen strikes"],
        [[name, *(f"{x:.1%}" for x in own)] for name, own in shares.items()],
    )


if __name__ == "__main__":
    main()
