"""The elementwise operations that a loop may hold. Any other is left to JAX and XLA."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    name: str
    """In StableHLO."""
    fold: Callable[..., Any] | None = None
    """The same in NumPy, for constants."""
    work: float = 1.0
    """Its time on one element, in additions."""
    commutes: bool = False


COPY = Operation("copy", work=0.0)
CONVERT = Operation("convert")
BITCAST = Operation("bitcast_convert", work=0.0)
SELECT = Operation("select", np.where)
ADD = Operation("add", np.add, commutes=True)
SUBTRACT = Operation("subtract", np.subtract)
MULTIPLY = Operation("multiply", np.multiply, commutes=True)
DIVIDE = Operation("divide", work=8.0)
MAXIMUM = Operation("maximum", np.maximum, 2.0)
MINIMUM = Operation("minimum", np.minimum, 2.0)
AND = Operation("and", np.bitwise_and, commutes=True)
OR = Operation("or", np.bitwise_or, commutes=True)
LESS = Operation("compare LT,", np.less)
AT_MOST = Operation("compare LE,", np.less_equal)
EQUAL = Operation("compare EQ,", np.equal, commutes=True)
UNEQUAL = Operation("compare NE,", np.not_equal, commutes=True)
NEAREST_EVEN = Operation("round_nearest_even", np.rint)

BY_PRIMITIVE = {
    "add": ADD,
    "add_any": ADD,
    "sub": SUBTRACT,
    "mul": MULTIPLY,
    "div": DIVIDE,
    "max": MAXIMUM,
    "min": MINIMUM,
    "and": AND,
    "or": OR,
    "lt": LESS,
    "ne": UNEQUAL,
    "le": AT_MOST,
    "gt": Operation("compare GT,", np.greater),
    "ge": Operation("compare GE,", np.greater_equal),
    "eq": EQUAL,
    "not": Operation("not", np.invert),
    "xor": Operation("xor", np.bitwise_xor, commutes=True),
    "neg": Operation("negate", np.negative),
    "abs": Operation("abs", np.abs),
    "sign": Operation("sign"),
    "floor": Operation("floor", np.floor),
    "ceil": Operation("ceil", np.ceil),
    "is_finite": Operation("is_finite", np.isfinite),
    "shift_left": Operation("shift_left"),
    "shift_right_logical": Operation("shift_right_logical"),
    "rem": Operation("remainder", work=100.0),
    "sqrt": Operation("sqrt", np.sqrt, 12.0),
    "rsqrt": Operation("rsqrt", work=20.0),
    "exp": Operation("exponential", np.exp, 50.0),
    "expm1": Operation("exponential_minus_one", np.expm1, 100.0),
    "tanh": Operation("tanh", np.tanh, 50.0),
    "log": Operation("log", np.log, 150.0),
    "log1p": Operation("log_plus_one", np.log1p, 200.0),
    "pow": Operation("power", np.power, 400.0),
}

NEUTRAL = {ADD: 0, SUBTRACT: 0, MULTIPLY: 1, DIVIDE: 1, OR: 0}
"""The second operand that leaves the first as it is."""
