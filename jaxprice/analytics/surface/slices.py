"""The local volatility from one expiry to the next, and its fit to that expiry's quotes."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxprice.analytics.surface import black, diffusion
from jaxprice.analytics.surface.diffusion import Generator

COEFFICIENTS = 28
_LEAST_REACH = 2.5
"""The spline spans the quotes, and at least so many deviations each way. Beyond it the volatility is flat."""
_STIFFNESS, _PRIOR = 0.3, 0.1
"""Weights on the bending of ln(vol), and on its distance from the first guess."""
_CENTRE, _WALL, _MARGIN = 0.5, 3.0, 0.8
"""A quote draws the fit to its middle, and far harder from beyond this share of its half spread."""
_STALE = 0.8
"""In half spreads: a quote that is missed by more counts for less and less."""
_RANGE = math.log(50.0)
"""How far ln(vol) may be from that at the money."""
_ROUNDS = 60


class Segment(NamedTuple):
    """ln(vol) is a cubic spline in asinh(k / `deviation`), with even knots from `lowest` to `highest`."""

    expiry: float
    deviation: float
    lowest: float
    highest: float
    coefficients: np.ndarray

    def design(self, nodes: np.ndarray) -> np.ndarray:
        """The matrix from the coefficients to ln(vol) at the nodes."""
        place = (np.arcsinh(np.log(nodes) / self.deviation) - self.lowest) / (self.highest - self.lowest)
        count = len(self.coefficients)
        numbers, values = diffusion.basis(np.arange(-3.0, count + 1), place * (count - 3))
        matrix = np.zeros((len(nodes), count), order="F")
        np.put_along_axis(matrix, numbers, values, axis=1)
        return matrix

    def generator(self, nodes: np.ndarray) -> Generator:
        return Generator.of(nodes, np.exp(self.design(nodes) @ self.coefficients))


class Smile(NamedTuple):
    """One expiry's quotes, as the deviations of `black`. A bid that says nothing is zero."""

    expiry: float
    k: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    least_share: float
    """The least that the local volatility may be, over that at the money."""

    @property
    def at_the_money(self) -> float:
        middle = np.where(self.bid > 0, (self.bid + self.ask) / 2, 0.7 * self.ask)
        return float(np.median(middle[np.lexsort((abs(self.k), self.bid == 0))[:5]]))


def fit_segments(smiles: list[Smile]) -> list[Segment]:
    """Each expiry in turn, from the prices that the ones before it left."""
    knots = diffusion.knots_for(smiles[0].at_the_money)
    nodes, segments, start = diffusion.nodes_of(knots), [], 0.0
    values, before = np.zeros_like(nodes), 0.0
    for smile in smiles:
        steps = np.diff(diffusion.times_between(start, smile.expiry), prepend=start)
        deviation, known = smile.at_the_money, smile.k[smile.bid > 0]
        ends = (
            extreme(np.append(known / deviation, side * _LEAST_REACH))
            for extreme, side in ((min, -1), (max, 1))
        )
        level = deviation / math.sqrt(smile.expiry)
        forward = math.sqrt(max(deviation**2 - before**2, 0.0) / (smile.expiry - start))
        guess = np.full(COEFFICIENTS, math.log(min(max(forward, level / 2), 3 * level)))
        lowest, highest = map(math.asinh, ends)
        segment = Segment(smile.expiry, deviation, lowest, highest, guess)
        limits = math.log(level) + max(-_RANGE, math.log(smile.least_share + 1e-9)), math.log(level) + _RANGE
        segments.append(_fitted(_Problem(knots, values, steps, segment, smile), limits))
        values, _ = segments[-1].generator(nodes).march(values, steps)
        start, before = smile.expiry, deviation
    return segments


class _Problem:
    def __init__(
        self, knots: np.ndarray, values: np.ndarray, steps: np.ndarray, guess: Segment, smile: Smile
    ) -> None:
        self.nodes, self.values, self.steps = diffusion.nodes_of(knots), values, steps
        self.guess, self.smile, self.design = guess, smile, guess.design(self.nodes)
        self.numbers, self.weights = diffusion.basis(knots, strikes := np.exp(smile.k))
        self.rest = (self.weights * diffusion.beyond_the_money(self.nodes[self.numbers], strikes)).sum(axis=1)
        self.middle, self.half = (smile.ask + smile.bid) / 2, (smile.ask - smile.bid) / 2
        spacing, one = (guess.highest - guess.lowest) / (COEFFICIENTS - 3), np.eye(COEFFICIENTS)
        bends = np.diff(one, 2, axis=0) * _STIFFNESS / spacing**1.5
        self.penalty = bends.T @ bends + _PRIOR**2 * spacing * one

    def misses(self, coefficients: np.ndarray, slopes: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """How far the fit is from each quote's middle, in half spreads; and the Jacobian, if asked."""
        generator = Generator.of(self.nodes, np.exp(self.design @ coefficients))
        values, changes = generator.march(self.values, self.steps, self.design if slopes else None)
        prices = (self.weights * values[self.numbers]).sum(axis=1) + self.rest + 1e-280
        deviation = black.implied_deviation(self.smile.k, np.log(prices))
        scale = black.log_time_value(self.smile.k, deviation)[1] / (prices * self.half)
        jacobian = scale[:, None] * np.einsum("qb,qbp->qp", self.weights, changes[self.numbers])
        return (deviation - self.middle) / self.half, jacobian

    def loss(self, coefficients: np.ndarray, misses: np.ndarray, stale: float) -> tuple[Any, ...]:
        """With its slope and its curvature in each miss. Both are halved, and the second is kept positive."""
        centre, outside = _CENTRE**2 * (self.smile.bid > 0), np.maximum(abs(misses) - _MARGIN, 0.0)
        squares, scale = centre * misses**2 + (_WALL * outside) ** 2, (_WALL * stale) ** 2
        trust, away = 1 / (1 + squares / scale), coefficients - self.guess.coefficients
        return (
            scale * np.log1p(squares / scale).sum() + away @ self.penalty @ away,
            trust * (centre * misses + _WALL**2 * outside * np.sign(misses)),
            trust * (centre + _WALL**2 * (outside > 0)),
        )


def _fitted(problem: _Problem, limits: tuple[float, float]) -> Segment:
    """Levenberg and Marquardt's method. While most quotes are far off, none counts as stale."""
    x, damping, stale = np.clip(problem.guess.coefficients, *limits), 1.0, np.inf
    for _ in range(_ROUNDS):
        misses, jacobian = problem.misses(x, slopes=True)
        stale, was = min(max(_STALE, 1.5 * float(np.median(abs(misses)))), stale), stale
        loss, slope, curvature = problem.loss(x, misses, stale)
        gradient = slope @ jacobian + problem.penalty @ (x - problem.guess.coefficients)
        hessian = (jacobian.T * curvature) @ jacobian + problem.penalty
        free = ~(((x <= limits[0]) & (gradient > 0)) | ((x >= limits[1]) & (gradient < 0)))
        for _ in range(12):
            step = np.linalg.solve(
                hessian * np.outer(free, free) + damping * np.eye(len(x)), -gradient * free
            )
            trial = np.clip(x + step / max(abs(step).max(), 1.0), *limits)
            if (gain := loss - problem.loss(trial, problem.misses(trial)[0], stale)[0]) > 0:
                x, damping = trial, max(damping / 4, 1e-3)
                break
            damping *= 8
        if not gain > 0.02 + 1e-3 * loss and stale > 0.9 * was:
            break
    return problem.guess._replace(coefficients=x)
