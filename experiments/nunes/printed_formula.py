"""Nunes's equations 54 to 61 for a JDCEV put, as printed. They overstate it, and are here to show that.

Equation 56 pays the strike on every default before maturity, though the put may have been exercised by then.
Equation 60 also multiplies survival by the passage density of the price without default, as if the two were
independent.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, optimize, special

import jaxprice as jp
from jaxprice.numerics.quadrature import gauss_legendre


@jax.jit
def _surviving(model, rate, dividend_yield, strike, t, spot):
    """The survival probability (61), and the European put that pays only on survival (58)."""
    levels = jnp.log(strike) + jnp.array([[0.0], [-80.0]])
    tails = model.law(rate, dividend_yield).tails(t, jnp.log(spot), levels, 1.0)
    (above, alive), share = tails.probability, 1 - tails.share[0]
    return alive, strike * jnp.exp(-rate * t) * (alive - above) - spot * jnp.exp(-dividend_yield * t) * share


def printed_formula(spot, strike, maturity, rate, dividend_yield, vol, beta, base, slope):
    """The three parts of the paper's price, v⁰, EEP⁰ and Vᴰ, for a hazard slope of ½ or more."""
    model = jp.JDCEV(vol=vol, at_spot=spot, beta=beta, hazard_base=base, hazard_slope=slope)
    e, growth = 1 - beta / 2, rate - dividend_yield + base

    def surviving(t, level):
        return np.array(_surviving(model, rate, dividend_yield, strike, t, level + 0 * t))

    def below(t, start, level):
        """Equations 64 to 68."""
        clock = (e * vol * spot**e) ** 2 * t * special.exprel(-2 * e * growth * t)
        degrees = 2 + 2 * (slope - 0.5) / e
        return special.chndtr(
            (level * np.exp(-growth * t)) ** (2 * e) / clock, degrees, start ** (2 * e) / clock
        )

    def premium(series, steps):
        """Equation 60 by Proposition 6, for a cubic boundary."""
        ends = np.arange(1, steps + 1) * maturity / steps
        middles, (i, j) = ends - ends[0] / 2, np.tril_indices(steps)
        boundary = np.polynomial.Chebyshev(series * strike, [0, maturity])
        at_ends, at_middles = (np.clip(boundary(t), 1e-3 * strike, strike) for t in (ends, middles))
        kernel = np.zeros((steps, steps))
        kernel[i, j] = below(ends[i] - middles[j], at_middles[j], at_ends[i])
        passed = linalg.solve_triangular(kernel, below(ends, spot, at_ends), lower=True)
        gain = strike - at_middles - surviving(maturity - middles, at_middles)[1]
        return np.sum(np.exp(-rate * middles) * gain * surviving(middles, spot)[0] * passed)

    start = np.array([0.6 * min(spot / strike, 1), 0.05, 0, 0])
    best = optimize.minimize(lambda series: -premium(series, 32), start, method="Nelder-Mead", tol=1e-3)

    x, weights = gauss_legendre(31)
    t = np.append(x, 1.0) * maturity
    alive, european = surviving(t, spot)
    waiting = np.exp(-rate * t) * alive
    recovery = strike * (1 - waiting[-1] - rate * maturity * weights @ waiting[:-1])
    return european[-1], premium(best.x, 256), recovery
