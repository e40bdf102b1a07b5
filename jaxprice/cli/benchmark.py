"""jaxprice benchmark."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import click
import jax
import numpy as np
import pyarrow as pa

from jaxprice.analytics.pricing import price
from jaxprice.cli.driver import say
from jaxprice.market import Market
from jaxprice.messages import InputError
from jaxprice.models.black_scholes import BlackScholes
from jaxprice.models.cev import CEV
from jaxprice.option import KINDS, Option
from jaxprice.schedules import Dividends
from jaxprice.studies.sample import TABLE_4, draw
from jaxprice.tables.formats.writers import write_table

_CPU_ROWS, _ACCELERATOR_ROWS = 20_000, 1_000_000


class _Timed(NamedTuple):
    prices: np.ndarray
    seconds: float
    compile_seconds: float


@click.command()
@click.option(
    "--size",
    type=click.IntRange(min=1),
    metavar="ROWS",
    help=f"[default: {_CPU_ROWS:,} on a CPU, else {_ACCELERATOR_ROWS:,}]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, metavar="NUMBER")
def command(size: int | None, seed: int) -> None:
    """Price seeded books on each backend. Differences from the CPU are for a strike of 100."""
    backend, rows = jax.default_backend(), []
    say("Pricing on the cpu.")
    runs = {"cpu": (time_books if backend == "cpu" else _on_the_cpu)(size or _CPU_ROWS, seed)}
    if backend != "cpu":
        say(f"Pricing on the {backend}.")
        runs[backend] = time_books(size or _ACCELERATOR_ROWS, seed)
    for where, books in runs.items():
        for name, (prices, seconds, compile_seconds) in books.items():
            # A longer book starts with the rows of a shorter one.
            gaps = abs(prices[: len(runs["cpu"][name].prices)] - runs["cpu"][name].prices)
            rows.append(
                {
                    "book": name,
                    "backend": where,
                    "rows": len(prices),
                    "failed": int(np.isnan(prices).sum()),
                    "rows_a_second": round(len(prices) / seconds),
                    "compile_seconds": round(compile_seconds, 1),
                    "largest_difference": None if where == "cpu" else float(np.fmax.reduce(gaps)),
                }
            )
    write_table(pa.Table.from_pylist(rows), None)
    if backend == "cpu":
        say("JAX finds no other backend. The cuda extra adds one.")


def _books(size: int, seed: int) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Puts and calls from the ranges of Nunes's Table 4."""
    book = draw(size, seed, ranges=TABLE_4 | {"kind": list(KINDS), "first": (0.0, 0.25), "cash": (0.1, 1.0)})
    option = Option(kind=book["kind"], strike=book["strike"], maturity=book["maturity"])
    market = Market(spot=book["spot"], rate=book["rate"], dividend_yield=book["dividend_yield"])
    yield "black_scholes", (option, market, BlackScholes(vol=book["vol"]))
    yield "cev", (option, market, CEV(vol=book["vol"], at_spot=book["spot"], beta=book["beta"]))
    cash = Dividends(
        times=book["first"][:, None] + np.arange(4) / 4, amounts=np.tile(book["cash"][:, None], 4)
    )
    yield (
        "cash_dividends",
        (option, market.replace(dividend_yield=0.0, dividends=cash), BlackScholes(vol=book["vol"])),
    )


def time_books(size: int, seed: int) -> dict[str, _Timed]:
    found = {}
    for name, values in _books(size, seed):
        moments = [time.perf_counter()]
        for _ in range(3):
            prices = np.asarray(price(*values))
            moments.append(time.perf_counter())
        first, *warm = np.diff(moments).tolist()
        found[name] = _Timed(prices, min(warm), max(first - min(warm), 0.0))
    return found


def _on_the_cpu(size: int, seed: int) -> dict[str, _Timed]:
    """A process has one default backend, so this takes another."""
    code = (
        f"import pickle, sys, {__name__} as b; pickle.dump(b.time_books({size}, {seed}), sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True
    )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"The run on the CPU failed: {cause or f'exit {done.returncode}'}.")
    return pickle.loads(done.stdout)
