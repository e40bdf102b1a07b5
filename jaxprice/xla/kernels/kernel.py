"""A function of arrays as machine code for this processor, which a JAX program can call."""

import functools
import hashlib
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxprice.xla.kernels import arithmetic, control, indexing, linking, reductions  # noqa: F401  (rules)
from jaxprice.xla.kernels.graph import Graph
from jaxprice.xla.kernels.rules import jaxpr_of, read
from jaxprice.xla.kernels.schedule import LoopSchedule
from jaxprice.xla.kernels.values import Scope, UnsupportedError
from jaxprice.xla.kernels.writing import Program
from jaxprice.xla.tracing import briskly

VARIABLE = "JAXPRICE_KERNELS"
Type = tuple[tuple[int, ...], np.dtype]


class Kernel(NamedTuple):
    objects: tuple[bytes, ...]
    arguments: list[Type]
    result: Type
    scratch: int
    """The bytes that it works in. XLA provides them, as a second result."""

    def call(self, *arrays: Array) -> Array:
        if [(x.shape, x.dtype) for x in arrays] != self.arguments:
            raise TypeError(f"this kernel takes {self.arguments}")
        target = "jaxprice_" + hashlib.sha256(b"".join(self.objects)).hexdigest()[:32]
        linking.register(target, self.objects)
        results = jax.ShapeDtypeStruct(*self.result), jax.ShapeDtypeStruct((self.scratch,), np.uint8)
        return jax.ffi.ffi_call(target, results)(*arrays)[0]


def kernels_are_on() -> bool:
    """Unless the user turns them off, or a first small one does not work here."""
    wanted = os.environ.get(VARIABLE, "").strip().lower() not in ("0", "off", "no", "false")
    return wanted and os.name == "posix" and _a_small_one_works()


@functools.cache
def _a_small_one_works() -> bool:
    """It takes LLVM, its linker, C's library and XLA's interface. A caller's program has no second try."""
    x = np.float32(8)
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]), jax.transfer_guard("allow"):
            kernel: Any = kernel_of(lax.cbrt, (x,))
            return bool(np.asarray(jax.jit(kernel.call).lower(x).compile()(x)) == 2)
    except Exception:
        return False


def kernel_of(function: Callable[..., Array], shapes: tuple[Any, ...]) -> Kernel | None:
    """None if the function does something that a kernel cannot."""
    with briskly():
        traced = jaxpr_of(function, shapes)
        try:
            top = _graph(traced)
        except (UnsupportedError, KeyError, TypeError):  # A later JAX may give a primitive other parameters.
            return None
        program = Program(LoopSchedule(top), linking.lanes())
        optimised, plain = program.modules()
    plain += linking.handler(len(shapes), 2)
    objects = linking.assembled(optimised, optimised=True), linking.assembled(plain, optimised=False)
    *arguments, result = [(x.shape, x.dtype) for x in (*traced.in_avals, *traced.out_avals)]
    return Kernel(objects, arguments, result, program.scratch)


def _graph(traced: Any) -> Scope:
    if traced.effects:
        raise UnsupportedError("a side effect")
    graph = Graph()
    with jax.enable_x64(True):
        graph.give(read(graph, traced, [graph.input(x.shape, x.dtype) for x in traced.in_avals]))
    return graph.top
