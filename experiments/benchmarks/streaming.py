"""The whole command on large files, beside the same pricing in memory; on a cluster; on a billion rows."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import jaxprice as jp
from experiments.benchmarks import harness
from jaxprice.writing.writers import open_writer

PIECE = 1_000_000
_AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}  # Or each start would compile the source again.
# The kernel's figure for a child's peak memory would start from this process's own.
COMMAND = """
import atexit, re, jaxprice.cli
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
jaxprice.cli.main()
"""


class Cost(NamedTuple):
    rows: int
    seconds: float
    cpu_seconds: float
    gigabytes: float
    share: float = float("nan")
    """Of the throughput in memory, on as many cores."""


def write_book(path: Path, rows: int) -> Path:
    with open_writer(path) as write:
        for start in range(0, rows, PIECE):
            book = harness.draw(min(PIECE, rows - start), seed=start)
            write(pa.table({**book, "kind": pa.array(["put", "call"]).take((book["kind"] > 0).astype(int))}))
    return path


def price(book: Path, rows: int, output: str, *flags: str) -> Cost:
    """The command as a process of its own, from start to exit, with a warm compilation cache."""
    path = book.with_name(output)
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    arguments = ["price", book, "--strict", "-o", path, *(flags or ("--device", "cpu"))]
    start, before = time.perf_counter(), os.times()
    line = [sys.executable, "-c", COMMAND, *arguments]
    done = subprocess.run(line, env=os.environ | _AS_INSTALLED, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    busy = sum(os.times()[2:4]) - sum(before[2:4])
    return Cost(rows, time.perf_counter() - start, busy, int(done.stdout) * 1024 / 1e9)


def repeated(book: Path, times: int) -> Path:
    """A folder of so many links to the book."""
    (folder := book.with_name(f"times-{times}")).mkdir()
    for number in range(times):
        (folder / f"{number}.parquet").hardlink_to(book)
    return folder


def has_gpu() -> bool:
    """Asked of another process, so that this one takes none of the card's memory."""
    command = [sys.executable, "-m", "jaxprice", "info", "--device", "gpu"]
    return subprocess.run(command, capture_output=True).returncode == 0


def files(book: Path, rows: int) -> None:
    in_memory = partial(jp.price, *harness.inputs(harness.draw(rows // 10)))
    expected = jp.price(*harness.inputs(harness.draw(min(PIECE, rows // 10))))

    def beside_memory(book: Path, count: int, output: str, cores: int = 2) -> Cost:
        """The machine's speed drifts, so the rows in memory are timed just before and just after."""
        harness.use_cores(cores)
        before, cost = harness.measure(in_memory, 1), price(book, count, output)
        each = (before.seconds + harness.measure(in_memory, 1).seconds) / 2 / (rows // 10)
        return cost._replace(share=each * count / cost.seconds)

    tiny, small = (write_book(book.with_stem(f"{count}"), count) for count in (10, rows // 10))
    costs = {
        "Parquet, start-up": price(tiny, 10, "out.parquet"),
        "Parquet, small": beside_memory(small, rows // 10, "out.parquet"),
    }
    error = harness.errors(pq.read_table(book.with_name("out.parquet"))["price"][:PIECE], expected)[1]
    costs |= {
        "Parquet, one core": beside_memory(book, rows, "out.parquet", 1),
        "Parquet": beside_memory(book, rows, "out.parquet"),
        "Parquet to a folder": beside_memory(book, rows, "parts"),
        "CSV": beside_memory(write_book(book.with_suffix(".csv"), rows), rows, "out.csv"),
    }
    if has_gpu():
        harness.use_cores(os.cpu_count() or 1)
        price(small, rows // 10, "gpu.parquet", "--device", "gpu")
        costs["Parquet to a folder, GPU"] = price(book, rows, "gpu", "--device", "gpu")
        cpu, gpu = (pq.read_table(book.with_name(x), columns=["price"])[0] for x in ("parts", "gpu"))
        print(f"The GPU's prices are within {np.abs(cpu.to_numpy() - gpu.to_numpy()).max():.1e}.\n")
    show(costs)
    print(f"The files' prices differ from those in memory by {error} at most.\n")


def show(costs: dict[str, Cost]) -> None:
    harness.table(
        ["Whole command", "Rows", "Seconds", "Its CPU seconds", "Peak GB", "Of the in-memory throughput"],
        [
            [name, f"{c.rows:,}", f"{c.seconds:.1f}", f"{c.cpu_seconds:.1f}", f"{c.gigabytes:.2f}", share]
            for name, c in costs.items()
            for share in [f"{c.share:.0%}" if c.share > 0 else ""]
        ],
    )


def cluster(book: Path, rows: int, times: int = 3) -> None:
    """The scheduler and two workers are processes of their own, on this machine's loopback address."""
    import distributed
    import psutil

    def busy() -> float:
        return sum(sum(x.cpu_times()[:2]) for x in (psutil.Process(), *psutil.Process().children(True)))

    private = {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **private) as started:
        flags, before = ("--device", "cpu", "--cluster", started.scheduler_address), busy()
        cost = price(repeated(book, times), times * rows, "parts", *flags)
        others = busy() - before
    show({"On a cluster": cost})
    print(f"The command has {cost.cpu_seconds / (cost.cpu_seconds + others):.1%} of the run's CPU time.\n")


def billion(book: Path, rows: int) -> None:
    """Parts are counted and removed as they appear, so that the disk need not hold them all."""
    times, parts, written, size = 10**9 // rows, 0, 0, 0
    with ThreadPoolExecutor(1) as pool:
        running, ended = pool.submit(price, repeated(book, times), times * rows, "billion"), False
        while not ended:
            ended = bool(wait([running], timeout=5).done)
            for part in book.with_name("billion").glob("part-*"):
                parts, written = parts + 1, written + pq.read_metadata(part).num_rows
                size += part.stat().st_size
                part.unlink()
    show({"Parquet to a folder": running.result()})
    print(f"{written:,} rows in {parts:,} parts, {size / 1e9:.0f} GB.\n")


def main() -> None:
    parts = {"files": files, "cluster": cluster, "billion": billion}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["files", "cluster"], help=f"of {', '.join(parts)}")
    parser.add_argument("--rows", type=int, default=20_000_000)
    given = parser.parse_args()
    jax.config.update("jax_platforms", "cpu")
    for name in given.parts:
        harness.announce(f"Streaming, Black-Scholes: {name}", cores=2)
        with tempfile.TemporaryDirectory() as folder:
            book = write_book(Path(folder, "book.parquet"), given.rows)
            price(book, given.rows, "parts")  # This fills the cache, for the rarest rows too.
            parts[name](book, given.rows)


if __name__ == "__main__":
    main()
