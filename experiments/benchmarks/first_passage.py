"""The first-passage method: its gradient fit against Powell's, and a whole sample of CEV puts."""

import resource
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import jaxprice as jp
from experiments.benchmarks.harness import announce, head, inputs, measure, table, use_cores
from jaxprice.batching import Batch
from jaxprice.methods.contracts import Contracts
from jaxprice.methods.first_passage.fit import Objective, above_floor
from jaxprice.studies.sample import draw

METHOD = jp.FirstPassage(jp.Polynomial(6))


def whole_sample(book) -> None:
    """One call from a cold start, then the share of it that was not compilation."""
    start = time.perf_counter()
    prices = np.asarray(jp.price(*inputs(book, jp.CEV), METHOD))
    cold, memory = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    start = time.perf_counter()
    jp.price(*inputs(book, jp.CEV), METHOD)
    warm = time.perf_counter() - start
    table(
        ["Polynomial(6), CEV puts", "Failed", "With compilation (s)", "Without (s)", "Peak memory (GB)"],
        [[len(prices), np.isnan(prices).sum(), f"{cold:.1f}", f"{warm:.1f}", f"{memory:.2f}"]],
    )


@jax.jit
def _setting(c, fitted):
    """Where both fits start, and the spot at which the gradient fit judged its boundary."""
    objective = Objective(c, METHOD.family, METHOD.fit_steps)
    return METHOD.family.start(objective.outline, objective.curve), objective.spot(objective.levels(fitted))


@jax.jit
def _loss(z, c):
    """One contract's objective, negated and in currency. Past the spot, a boundary earns nothing."""
    objective = Objective(c, METHOD.family, METHOD.fit_steps)
    levels = objective.levels(z[:, None])
    past = c.sign * (c.spot - above_floor(c, levels[0], objective.outline.limit)) >= 0
    return -jnp.where(past, 0.0, jnp.nan_to_num(objective.value(levels, c.spot)[0]) * c.strike)[0]


def against_powell(book) -> None:
    batch = Batch.of(Contracts.of(*inputs(book, jp.CEV)))
    blocks = [batch.rows(rows) for rows in np.arange(batch.size).reshape(-1, METHOD.block(batch))]
    prepare = jax.jit(METHOD.prepare)
    ours = measure(lambda: [prepare(block) for block in blocks], repeats=1)
    fitted = np.concatenate([fit.coordinates for fit in ours.result], axis=1)
    starts, spots = map(np.asarray, _setting(batch.rows(np.arange(batch.size)), fitted))

    seconds, evaluations, shortfalls = 0.0, 0, []
    for row in range(batch.size):
        c = jax.device_put(batch.rows(np.array([row])).replace(spot=spots[row : row + 1]))
        reached = float(_loss(fitted[:, row], c))
        start = time.perf_counter()
        found = minimize(lambda z, c=c: float(_loss(z, c)), starts[:, row], method="Powell")
        seconds += time.perf_counter() - start
        evaluations += found.nfev
        shortfalls.append(reached - found.fun)

    steps = np.mean([fit.iterations for fit in ours.result])
    shares = [f"{np.mean(side * np.array(shortfalls) <= 1e-5):.1%}" for side in (1, -1)]
    times = [1e3 * x / batch.size for x in (ours.seconds, seconds)]
    table(
        [
            f"Fit, {batch.size} contracts",
            "ms each",
            "Evaluations each",
            "As high as the other, to 1e-5",
            "Speed",
        ],
        [
            [
                "Gradient, L-BFGS",
                f"{times[0]:.1f}",
                f"{steps:.0f}",
                shares[0],
                f"{times[1] / times[0]:.0f} ×",
            ],
            ["SciPy's Powell", f"{times[1]:.1f}", f"{evaluations / batch.size:.0f}", shares[1], "1 ×"],
        ],
    )


def main(size: int = 1250, compared: int = 200) -> None:
    announce("First passage", cores=2)
    book = draw(max(size, compared))
    whole_sample(head(book, size))
    use_cores(1)
    print("On one core, with the same objective and starting point:\n")
    against_powell(head(book, compared - compared % 8))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
