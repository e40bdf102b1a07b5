"""The first call in a new process with an empty cache."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from experiments.benchmarks import harness

_ROOT = Path(__file__).resolve().parents[2]
_FORTY_PUTS = """
import time, jax, numpy as np, jaxprice as jp
option = jp.Option(kind="put", strike=np.linspace(80, 120, 40), maturity=np.tile([0.25, 0.5, 1, 2], 10))
market = jp.Market(spot=100.0, rate=0.04)
paying = market.replace(dividends=jp.Dividends(times=[0.1, 0.35, 0.6, 0.85], amounts=[0.6] * 4))
lognormal = lambda p: jp.BlackScholes(vol=p[0])
cev = lambda p: jp.CEV(vol=p[0], at_spot=100.0, beta=p[1])
slopes = lambda model: jax.value_and_grad(lambda p: ((jp.price(option, market, model(p)) - 8) ** 2).mean())
p, start = np.array([0.3, 1.0]), time.perf_counter()
jax.block_until_ready({})
print(time.perf_counter() - start)
"""
_CALLS = {
    "`jit(value_and_grad(loss))`, Black-Scholes": "jax.jit(slopes(lognormal))(p)",
    "`jit(value_and_grad(loss))`, CEV": "jax.jit(slopes(cev))(p)",
    "`value_and_grad(loss)`, Black-Scholes": "slopes(lognormal)(p)",
    "`value_and_grad(loss)`, CEV": "slopes(cev)(p)",
    "`greeks`, CEV": "jp.greeks(option, market, cev(p))",
    "`greeks`, four cash dividends": "jp.greeks(option, paying, lognormal(p))",
}
_DEMO = ["-m", "jaxprice", "price", "examples/book.csv", "--greeks"]


def seconds(cache: str, call: str | None) -> float:
    """Of a call, or of the whole of `make demo`'s command."""
    unset = {name: x for name, x in os.environ.items() if not name.startswith(("JAX", "XLA"))}
    line, start = ["-c", _FORTY_PUTS.format(call)] if call else _DEMO, time.perf_counter()
    done = subprocess.run(
        [sys.executable, *line],
        cwd=_ROOT,
        env=unset | {"XDG_CACHE_HOME": cache},
        capture_output=True,
        check=True,
    )
    return float(done.stdout) if call else time.perf_counter() - start


def main() -> None:
    harness.announce("Seconds to the first answer", cores=2)
    rows = []
    for name, call in (*_CALLS.items(), ("`make demo`", None)):
        with tempfile.TemporaryDirectory() as cache:
            rows.append([name, f"{seconds(cache, call):.1f}", f"{seconds(cache, call):.2f}"])
    harness.table(["Call", "First process", "Second process"], rows)


if __name__ == "__main__":
    main()
