"""One function for a CPU and another for accelerators.

`lax.platform_dependent`, the fallback, traces both for every program. Here only the one that is needed is.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir


def by_platform(on_cpu: Callable[..., Array], elsewhere: Callable[..., Array], *arrays: Array) -> Array:
    """The result has the shape and the type of the first array. It cannot be differentiated."""

    def choose(*arrays: Array) -> Array:
        return _choice.bind(*arrays, on_cpu=on_cpu, elsewhere=elsewhere)

    return jax.custom_batching.sequential_vmap(choose)(*arrays)


def _lowering(name: str) -> Any:
    return mlir.lower_fun(lambda *arrays, **functions: functions[name](*arrays), multiple_results=False)


_choice = Primitive("by_platform")
_choice.def_impl(lambda *arrays, **functions: jax.jit(lambda *x: _choice.bind(*x, **functions))(*arrays))
_choice.def_abstract_eval(lambda first, *_, **__: first)
mlir.register_lowering(_choice, _lowering("elsewhere"))
mlir.register_lowering(_choice, _lowering("on_cpu"), platform="cpu")
