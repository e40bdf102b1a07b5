"""What the hardware gives: cores, memory, a GPU if there is one, and the time of a whole command."""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxprice as jp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import inputs, side_by_side, table
from experiments.benchmarks.integral import book_for

CEV_PUTS = Path(__file__).parents[2] / "tests" / "data" / "cev_puts.csv"
CASES = ((jp.BlackScholes, 1_000_000), (jp.CEV, 30_000))


def on_cores(count: int, values: tuple) -> jax.Array:
    harness.use_cores(count)
    return jp.price(*values)


def plain_loops(count: int) -> np.ndarray:
    """Threads that share nothing: the most that the machine's cores give at this moment."""
    harness.use_cores(count)
    angles = np.linspace(1, 2, 20_000)
    with ThreadPoolExecutor(count) as pool:
        return np.array(list(pool.map(lambda _: sum(np.sin(angles)[0] for _ in range(100)), range(40))))


def worker(folder: str) -> None:
    """A process of its own, since JAX fixes its backend at the start."""
    results, cores = {}, len(os.sched_getaffinity(0))
    counts = {"GPU": cores} if jax.default_backend() == "gpu" else {f"{cores} cores": cores, "1 core": 1}
    for model, size in CASES:
        values = inputs(book_for(model, size), model)
        name, works = model.__name__, {}
        for where, count in counts.items():
            works[name, where] = partial(on_cores, count, values)
            if where != "GPU":
                works[f"{name}, a NumPy loop in the same turns", where] = partial(plain_loops, count)
        timings = side_by_side(works, rounds=5)
        harness.use_cores(cores)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        results |= {
            key: (np.asarray(x.result), x.seconds / len(x.result), memory) for key, x in timings.items()
        }
    (Path(folder) / "results").write_bytes(pickle.dumps(results))


def run_worker(**environment: str) -> dict[tuple[str, str], tuple]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", __spec__.name, folder], env=os.environ | environment, check=True
        )
        return pickle.loads((Path(folder) / "results").read_bytes())


def devices() -> None:
    has_gpu = jax.default_backend() == "gpu"
    runs, rows = run_worker(JAX_PLATFORMS="cpu") | (run_worker() if has_gpu else {}), []
    for (name, where), (prices, seconds, memory) in sorted(runs.items()):
        alone, one, _ = runs[name, "1 core"]
        gap = abs(prices - alone).max()
        rows.append(
            [name, where, f"{seconds * 1e6:.2f}", f"{one / seconds:.2f}", f"{gap:.0e}", f"{memory:.0f}"]
        )
    table(["Model", "On", "µs each", "× one core", "Largest difference", "Peak memory so far, MB"], rows)
    if not has_gpu:
        print("JAX finds no GPU here.\n")


def whole_command() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        command = [sys.executable, "-m", "jaxprice", "price", str(CEV_PUTS), "-o", f"{folder}/prices.csv"]
        seconds = np.zeros((3, 3))
        for cache, turn in np.ndindex(seconds.shape):
            start, own = time.perf_counter(), {"XDG_CACHE_HOME": f"{folder}/{cache}"}
            subprocess.run(command, env=environment | own, check=True, capture_output=True)
            seconds[cache, turn] = time.perf_counter() - start
    table(
        ["`jaxprice price`", "First run, s", "Later, s"],
        [
            [
                "1,250 CEV puts",
                *(f"{np.median(x):.1f} ({x.min():.1f} to {x.max():.1f})" for x in np.hsplit(seconds, [1])),
            ]
        ],
    )


def main() -> None:
    harness.announce("Cores, memory and start-up", cores=len(os.sched_getaffinity(0)))
    whole_command()
    devices()


if __name__ == "__main__":
    worker(*sys.argv[1:]) if sys.argv[1:] else main()
