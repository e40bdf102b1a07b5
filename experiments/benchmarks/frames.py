"""A million rows in a data frame, beside the same rows as arrays."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import jaxprice as jp
from experiments.benchmarks import harness


def main() -> None:
    book = harness.draw(1_000_000)
    inputs, columns = harness.inputs(book), book | {"kind": np.where(book["kind"] > 0, "call", "put")}
    frames = {"pandas": pd.DataFrame(columns), "Polars": pl.DataFrame(columns), "Arrow": pa.table(columns)}
    works = {"Arrays": lambda: {"price": jp.price(*inputs)}}
    works |= {name: lambda frame=frame: [jp.Book(frame).price()] for name, frame in frames.items()}
    for cores in (2, 1):  # XLA sizes its pool of threads on first use.
        harness.announce("`Book(frame).price()` on a million rows", cores)
        timings = harness.side_by_side(works)
        arrays, rows = timings.pop("Arrays"), []
        for name, timing in timings.items():
            difference = abs(np.asarray(timing.result[0]["price"]) - arrays.result["price"]).max()
            rows.append(
                [name, f"{timing.seconds:.2f}", f"{timing.seconds / arrays.seconds:.2f}", f"{difference:.0e}"]
            )
        harness.table(["Frame", "Seconds", "÷ `price` on arrays", "Largest difference"], rows)


if __name__ == "__main__":
    main()
