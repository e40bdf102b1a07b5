"""A long function inside a caller's program, which XLA compiles with options that are not ours to set.

For one CPU it becomes loops in kernels. The fallback, and what is exported, is the function itself.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxprice.xla import attributes, kernels, loops

_SELDOM_SLACK = 1.0


def embedded(
    function: Callable[[Array], Array], argument: Array, shape: tuple[int, ...], seldom: bool
) -> Array:
    """`function(argument)`, which has that shape. It cannot be differentiated.

    What `seldom` runs may take longer at it, and compiles sooner.
    """
    return _embedded.bind(argument, function=function, shape=shape, seldom=seldom)


def _plain(argument: Array, *, function: Callable, **_: Any) -> Array:
    return function(argument)


def _in_kernels(argument: Array, *, function: Callable, seldom: bool, **_: Any) -> Array:
    fused = loops.in_loops(function, _SELDOM_SLACK) if seldom else loops.in_loops(function)
    return kernels.in_kernels(fused, guest=True)(argument)


@functools.cache
def _is_accepted() -> bool:
    """A caller's program has no second try, so a small one has the first."""
    run = functools.partial(_in_kernels, function=lambda x: x * x + x, seldom=True)
    try:
        jax.jit(run).trace(np.ones(2, np.float32)).lower(lowering_platforms=("cpu",)).compile()
    except Exception:
        return False
    return True


def _lower_for_cpu(context: Any, argument: Any, **parameters: Any) -> Any:
    module = context.module_context
    alone = (
        getattr(module.axis_context, "num_devices", None) == 1 and not module.lowering_parameters.for_export
    )
    suits = loops.AVAILABLE and attributes.AVAILABLE and alone and _is_accepted()
    return mlir.lower_fun(_in_kernels if suits else _plain, multiple_results=False)(
        context, argument, **parameters
    )


_embedded = Primitive("embedded")
_embedded.def_abstract_eval(lambda argument, shape, **_: argument.update(shape=shape))
mlir.register_lowering(_embedded, mlir.lower_fun(_plain, multiple_results=False))
mlir.register_lowering(_embedded, _lower_for_cpu, platform="cpu")
