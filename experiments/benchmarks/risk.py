"""A revaluation under 21 shifts in the spot beside a separate price, and the memory of a large run."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import QuantLib as ql

import jaxprice as jp
from experiments.benchmarks import harness
from experiments.benchmarks.streaming import COMMAND

_SHIFTS = np.linspace(-0.2, 0.2, 21)
_PEER_POSITIONS = 20


def ladders(size: int) -> None:
    harness.announce(f"{size:,} positions under 21 shifts in the spot")
    book, rows = harness.draw(size), []
    beta = {"beta": np.random.default_rng(1).uniform(-1, 3, size)}
    for model, own in ((jp.BlackScholes, book), (jp.CEV, book | beta)):
        table = pa.table(own | {"id": np.arange(size)})
        apart = {name: x.repeat(21) for name, x in (own | {"at_spot": book["spot"]}).items()}
        apart["spot"] = (book["spot"][:, None] * (1 + _SHIFTS)).ravel()
        inputs = harness.inputs(apart, model)
        works = {
            "apart": lambda inputs=inputs: jp.price(*inputs),
            "risk": lambda table=table: jp.Book(table).risk(spot=_SHIFTS),
        }
        if model is jp.BlackScholes:
            peer = harness.head(apart, 21 * _PEER_POSITIONS)
            works["QuantLib"] = lambda peer=peer: harness.measure_quantlib(peer, _accurate)
        timings = harness.side_by_side(works, 9)
        each = jp.Book(table).risk(spot=_SHIFTS, by="id")
        values = each["value"].to_numpy()[np.argsort(each["id"].to_numpy().astype(int), kind="stable")]
        direct = np.asarray(timings["apart"].result)
        for name, timing in timings.items():
            count = len(timing.result) if name == "QuantLib" else len(direct)
            found = {"apart": direct, "risk": values}.get(name, timing.result)
            ratio = timing.seconds / count / (timings["apart"].seconds / len(direct))
            figures = (
                f"{1e6 * timing.seconds / count:.2f}",
                f"{ratio:.2f}",
                f"{abs(found - direct[:count]).max():.0e}",
            )
            rows.append([model.__name__, name, *figures, f"{timing.compile_seconds:.0f}"])
    harness.table(["Model", "Way", "µs each", "÷ apart", "Largest difference", "Compile, s"], rows)


def _accurate(process: object, _: int) -> object:
    return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())


def memory(sizes: tuple[int, ...]) -> None:
    harness.announce("`jaxprice risk` under 1,000 scenarios", cores=2)
    shifts, rows = ["--shift=spot=-20%:20%:25", "--shift=vol=-0.05:0.05:10", "--shift=days=0,1,7,30"], []
    with tempfile.TemporaryDirectory() as folder:
        for size in (1_000, *sizes):  # The first fills the cache.
            pq.write_table(pa.table(harness.draw(size)), path := Path(folder, "book.parquet"))
            line, start = [sys.executable, "-c", COMMAND, "risk", path, *shifts], time.perf_counter()
            done = subprocess.run([*line, "-o", Path(folder, "risk.csv")], check=True, capture_output=True)
            rows.append(
                [f"{size:,}", f"{time.perf_counter() - start:.0f}", f"{int(done.stdout) / 2**20:.2f}"]
            )
    harness.table(["Positions", "Seconds", "Peak GB"], rows[1:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["ladders", "memory"], help="of ladders and memory")
    parts = parser.parse_args().parts
    if "ladders" in parts:
        ladders(4_000)
    if "memory" in parts:
        memory((10_000, 100_000))
