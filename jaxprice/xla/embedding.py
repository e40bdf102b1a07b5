"""A kernel inside a caller's program. The fallback, and what is exported, is the function itself."""

from collections.abc import Callable
from typing import Any

from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxprice.xla.kernels import Kernel


def embedded(
    function: Callable[[Array], Array],
    kernel: Callable[[], Kernel | None],
    argument: Array,
    shape: tuple[int, ...],
) -> Array:
    """`function(argument)`, which has that shape. It cannot be differentiated.

    The `kernel` is asked for only when the program is lowered for a CPU.
    """
    return _embedded.bind(argument, function=function, kernel=kernel, shape=shape)


def _lower(context: Any, argument: Any, *, function: Callable, **_: Any) -> Any:
    return mlir.lower_fun(function, multiple_results=False)(context, argument)


def _lower_for_cpu(context: Any, argument: Any, *, function: Callable, kernel: Callable, **_: Any) -> Any:
    made = None if context.module_context.lowering_parameters.for_export else kernel()
    return _lower(context, argument, function=made.call if made else function)


_embedded = Primitive("embedded")
_embedded.def_abstract_eval(lambda argument, shape, **_: argument.update(shape=shape))
mlir.register_lowering(_embedded, _lower)
mlir.register_lowering(_embedded, _lower_for_cpu, platform="cpu")
