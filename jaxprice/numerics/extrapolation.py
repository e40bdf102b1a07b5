"""Richardson extrapolation."""

import math

import numpy as np


def richardson_weights(count: int) -> np.ndarray:
    """The weights that take values at steps 1, 1/2, ..., 1/count to the polynomial's value at step zero.

    For three values they are 1/2, −4 and 9/2 (Salopek, equations 76 and 111).
    """
    levels = range(1, count + 1)
    return np.array(
        [(-1) ** (count - n) * n**count * math.comb(count, n) / math.factorial(count) for n in levels]
    )
