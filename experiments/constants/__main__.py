"""Fit each group of constants on a fresh sample, and print the result beside those in use."""

import argparse
import functools

from experiments.constants import guesses, integral_check, networks, periods, quadratures

PARTS = {
    "first-guess": guesses.first_guess,
    "rough-boundaries": guesses.rough_boundaries,
    "integral-check": integral_check.factors,
    "period-check": periods.factors,
    "period-shapes": periods.shapes,
    "quadratures": quadratures.windows,
    "networks": networks.fit,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--size", type=int, default=4096, help="rows in each sample")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", action="store_true", help="replace the networks' files in the package")
    given = parser.parse_args()
    PARTS["networks"] = functools.partial(networks.fit, save=given.save)
    for name in given.parts or PARTS:
        print(f"\n## {name}\n")
        PARTS[name](given.size, given.seed)
