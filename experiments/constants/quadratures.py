"""How far each Gauss-Legendre rule for the Bessel process reaches, and how its nodes are drawn in."""

from dataclasses import replace
from unittest import mock

import jax
import numpy as np
from scipy.stats import ncx2

from experiments.benchmarks.harness import table
from jaxprice.numerics import bessel_process, quadrature
from jaxprice.numerics.bessel_rules import Legendre


def windows(size: int, seed: int) -> None:
    """Each rule's worst error against SciPy's tail, at the reach and the pull in use and at the best."""
    uniform = np.random.default_rng(seed).uniform
    n, v, u = uniform(0.05, 1, size), uniform(0.02, 0.5, size), uniform(-6, 6, size)
    u = np.maximum(u, -0.6 / (n * v))
    truth = ncx2.sf((1 / (n * v) + u) ** 2, 1 / n + 2, (n * v) ** -2.0)

    def error(effort: bessel_process.Effort, reach: float, pull: float) -> float:
        changed = effort._replace(rule=replace(effort.rule, reach=reach))
        with mock.patch.object(quadrature, "PULL", pull), jax.disable_jit():
            quadrature.spread_gauss.cache_clear()
            found = bessel_process.tails_with(changed, n, np.full(size, 0.5), v, u).plain
        quadrature.spread_gauss.cache_clear()
        return float(abs(found - truth).max())

    rows = []
    for effort in bessel_process.EFFORTS:
        if isinstance(rule := effort.rule, Legendre):
            trials = [
                (rule.reach + step, pull) for step in np.arange(-6, 7) / 10 for pull in np.arange(7) / 20
            ]
            least, reach, pull = min((error(effort, *trial), *trial) for trial in trials)
            in_use = rule.reach, quadrature.PULL, f"{error(effort, rule.reach, quadrature.PULL):.1e}"
            rows.append([rule.nodes, *in_use, f"{reach:.1f}", pull, f"{least:.1e}"])
    table(["Nodes", "Reach in use", "Pull in use", "Error", "Best reach", "Best pull", "Error"], rows)
