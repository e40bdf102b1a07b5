"""How well surfaces fit: made-up chains against their truth, and any real ones beside raw SVI."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import jaxprice as jp
from experiments.made_up_chains import made_up_chain


def raw_svi(surface: jp.Surface, seen: np.ndarray) -> np.ndarray:
    """Volatilities from Gatheral's five parameters for each expiry, on the surface's own forwards.

    They are fitted to the quotes out of the money, weighted by their spreads, from several starts.
    """
    q = {name: np.asarray(x) for name, x in vars(surface.quotes).items()}
    vols = np.full(len(seen), np.nan)
    for expiry in surface.expiries:
        own = q["maturity"] == expiry
        k = np.log(q["strike"] / float(surface.forward(expiry)))
        used = own & seen & (q["kind"] * k >= 0) & (q["ask_vol"] > q["bid_vol"])
        middle, half = (q["ask_vol"] + q["bid_vol"])[used] / 2, (q["ask_vol"] - q["bid_vol"])[used] / 2
        level = float(surface.vol(surface.forward(expiry), expiry))
        z = k / (level * np.sqrt(expiry))

        def vol(p: np.ndarray, z: np.ndarray, level: float = level) -> np.ndarray:
            return level * np.sqrt(
                np.maximum(p[0] + p[1] * (p[2] * (z - p[3]) + np.hypot(z - p[3], p[4])), 1e-9)
            )

        def misses(p: np.ndarray, z: np.ndarray = z[used], middle: Any = middle, half: Any = half) -> Any:
            return (vol(p, z) - middle) / half

        box = [-np.inf, 0, -1, -np.inf, 1e-3], [np.inf, np.inf, 1, np.inf, np.inf]
        fits = (
            least_squares(misses, [0.5, 0.4, rho, 0, 1], bounds=box, loss="soft_l1") for rho in (-0.7, 0, 0.4)
        )
        vols[own] = vol(min(fits, key=lambda fit: fit.cost).x, z[own])
    return vols


def shares_inside(book: jp.Book, baseline: Callable[..., np.ndarray] | None = None) -> tuple[float, float]:
    """Of live two-sided quotes: when all are fitted, and of those between the strikes that are."""
    option, market, _ = book.inputs(vol=0.2)
    whole = book.surface()
    bid, ask = np.asarray(whole.quotes.bid), np.asarray(whole.quotes.ask)
    seen, counted = np.zeros(len(bid), bool), (bid > 0) & (ask > 0) & (option.maturity > 0)
    for expiry in whole.expiries:
        own = option.maturity == expiry
        seen[own] = np.unique(option.strike[own], return_inverse=True)[1] % 2 == 0
    halved = jp.fit_surface(option, market, np.where(seen, bid, np.nan), ask)

    def share(surface: jp.Surface, fitted: np.ndarray, rows: np.ndarray) -> float:
        prices = surface.quotes.model_price
        if baseline:
            prices = jp.valuation(
                option, surface.market, jp.BlackScholes(vol=baseline(surface, fitted))
            ).price
        return float(np.mean(((prices >= bid) & (prices <= ask))[rows]))

    return share(whole, seen | True, counted), share(halved, seen, counted & ~seen)


def local_vol_error(surface: jp.Surface) -> float:
    """The worst, in volatility, within two deviations of the forward at each expiry and halfway to it."""
    ends = np.asarray(surface.expiries)
    maturity, z = np.append(ends, ends - np.diff(ends, prepend=0) / 2)[:, None], np.linspace(-2, 2, 5)
    forward = surface.forward(maturity)
    strike = forward * np.exp(z * surface.vol(forward, maturity) * np.sqrt(maturity))
    option = jp.Option(kind=np.where(z < 0, -1, 1), strike=strike, maturity=maturity, exercise="european")
    prices = jp.price(option, surface.market, surface.local_volatility())
    vols = jp.implied_vol(option, surface.market, jp.BlackScholes(vol=1.0), prices).vol
    return float(np.max(abs(np.asarray(vols - surface.vol(strike, maturity)))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chain", nargs="+", action="append", default=[], metavar="PATH [NAME=VALUE ...]")
    parser.add_argument("--seeds", nargs=2, type=int, default=(100, 130), metavar=("FIRST", "STOP"))
    arguments = parser.parse_args()
    for paying in (False, True) if arguments.seeds[1] > arguments.seeds[0] else ():
        forwards, misses = [], []
        for chain in (made_up_chain(seed, paying, strikes=41) for seed in range(*arguments.seeds)):
            blind, bid = chain.market.replace(dividend_yield=0.0), np.where(chain.seen, chain.bid, np.nan)
            surface = jp.fit_surface(chain.option, blind, bid, chain.ask)
            whole = jp.implied_carry(chain.option, blind, chain.bid, chain.ask).forward
            found = np.array([whole, surface.forward(chain.option.maturity)])
            forwards.append(abs(found / chain.forward - 1).reshape(2, -1).max(axis=1))
            misses.append(
                (2 * abs(surface.quotes.model_price - chain.price) / (chain.ask - chain.bid))[~chain.seen]
            )
        from_all, from_half = np.max(forwards, axis=0)
        print(
            f"{len(forwards)} made-up chains{' with cash dividends' * paying}: "
            f"worst forward {from_all:.3%}, and {from_half:.3%} from half the strikes; "
            f"unseen strikes, in half spreads: RMS {np.sqrt(np.mean(np.square(misses))):.2f}, "
            f"worst {np.max(misses):.2f}, {np.sum(np.greater(misses, 1))} of {np.size(misses):,} over 1; "
            f"local volatility of the last {local_vol_error(surface):.1e}"
        )
    for path, *flags in arguments.chain:
        book = jp.Book(path, **dict(flag.split("=") for flag in flags))
        ours, svi = (
            ", unseen ".join(f"{x:.1%}" for x in shares_inside(book, way)) for way in (None, raw_svi)
        )
        print(f"{path}: inside {ours}; raw SVI {svi}; local volatility {local_vol_error(book.surface()):.1e}")


if __name__ == "__main__":
    main()
