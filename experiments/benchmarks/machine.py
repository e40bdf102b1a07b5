"""What the hardware gives: cores, memory, a GPU if there is one, and the time of a whole command."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxprice as jp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import inputs, measure, table
from experiments.benchmarks.integral import book_for

CEV_PUTS = Path(__file__).parents[2] / "tests" / "data" / "cev_puts.csv"
CASES = ((jp.BlackScholes, 1_000_000), (jp.CEV, 50_000))


def worker(folder: str, cores: str) -> None:
    """One measurement, in a process of its own, since JAX fixes its backend and its threads at the start."""
    harness.use_cores(int(cores))
    results = {"backend": jax.default_backend()}
    for model, size in CASES:
        values = inputs(book_for(model, size), model)
        timing = measure(lambda values=values: jp.price(*values), repeats=2)
        results |= {model.__name__: timing.result, f"{model.__name__} seconds": timing.seconds / size}
    np.savez(Path(folder) / "results", **results, memory=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def run_worker(cores: int, **environment: str) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", __spec__.name, folder, str(cores)],
            env=os.environ | environment,
            check=True,
        )
        return dict(np.load(Path(folder) / "results.npz"))


def devices() -> None:
    cores = len(os.sched_getaffinity(0))
    runs = {
        "1 core": run_worker(1, JAX_PLATFORMS="cpu"),
        f"{cores} cores": run_worker(cores, JAX_PLATFORMS="cpu"),
    }
    if jax.default_backend() == "gpu":
        runs["GPU"] = run_worker(cores)
    rows = []
    for name in (model.__name__ for model, _ in CASES):
        for where, run in runs.items():
            seconds, one = run[f"{name} seconds"], runs["1 core"]
            gain, gap = one[f"{name} seconds"] / seconds, abs(run[name] - one[name]).max()
            rows.append(
                [
                    name,
                    where,
                    f"{seconds * 1e6:.2f}",
                    f"{gain:.2f}",
                    f"{gap:.0e}",
                    f"{run['memory'] / 1024:.0f}",
                ]
            )
    table(
        ["Model", "On", "µs each", "× one core", "Largest difference", "Peak memory of the process, MB"], rows
    )
    if "GPU" not in runs:
        print("JAX finds no GPU here.\n")


def whole_command() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")} | {
            "XDG_CACHE_HOME": folder
        }
        command = [sys.executable, "-m", "jaxprice", "price", str(CEV_PUTS), "-o", f"{folder}/prices.csv"]
        seconds = []
        for _ in range(4):
            start = time.perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
    table(
        ["`jaxprice price`", "First run, s", "Later, s"],
        [["1,250 CEV puts", f"{seconds[0]:.1f}", f"{min(seconds[1:]):.1f}"]],
    )


def main() -> None:
    harness.announce("Cores, memory and start-up", cores=len(os.sched_getaffinity(0)))
    whole_command()
    devices()


if __name__ == "__main__":
    worker(*sys.argv[1:]) if sys.argv[1:] else main()
