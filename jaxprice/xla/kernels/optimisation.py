"""Which loops are worth the time that LLVM takes over them."""

import itertools
import math

from jaxprice.xla.kernels.loops import Body
from jaxprice.xla.kernels.schedule import Loop

_PLAIN, _SINGLE = 0.01, 0.1
"""The shares of the work in loops that are not optimised, and in those that take one vector at a time."""
_SET_UP = 40
"""A loop takes as long to compile as so many more operations in it."""
_LONGEST = 400
"""The most operations that a loop grows to by taking several vectors, which need not wait for each other."""


class Optimisation:
    """It goes to the loops that do the most work for their length. Optimising takes ten times as long."""

    def __init__(self, bodies: list[Body], lanes: int) -> None:
        def work(body: Body) -> float:
            return body.work * max(math.prod(body.loop.shape), lanes) * body.loop.scope.passes

        ranked = sorted(bodies, key=lambda x: work(x) / (x.size + _SET_UP))
        total = sum(map(work, ranked))
        self.optimised: set[Loop] = set()
        self.widths: dict[Loop, int] = {}
        """How many elements each takes at once."""
        for body, done in zip(ranked, itertools.accumulate(map(work, ranked)), strict=True):
            if done > _PLAIN * total:
                self.optimised.add(body.loop)
            most = _LONGEST // body.size if done > _SINGLE * total else 1
            vectors = 4 if most >= 4 else 2 if most >= 2 else 1
            self.widths[body.loop] = lanes * vectors * (1 if body.has_doubles else 2)
