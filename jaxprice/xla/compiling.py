"""Compiling a program with the options that suit its device, and turning it into bytes and back."""

import contextlib
import functools
import pickle
import re
import threading
import uuid
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxprice.xla import kernels
from jaxprice.xla.stripping import stripped

_CPU_OPTIONS: dict[str, Any] = {
    # XLA otherwise leaves half of an AVX-512 register idle. Other processors ignore it.
    "xla_cpu_prefer_vector_width": 512,
    # The loops come out as fast as at the highest level, and a quarter sooner.
    "xla_backend_optimization_level": 1,
    # One kernel cannot call out to this library.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_NEEDS_THE_RUNTIME = re.compile(r"stablehlo\.(sort|custom_call|fft|cholesky|triangular_solve|conv\w*n)\b")
_TRACING = threading.RLock()
"""Two threads that trace at once spend most of their time handing over the interpreter."""


def compile_program(program: Callable, shapes: tuple[Any, ...], devices: list[Any], afresh: bool) -> Any:
    """Compile `program(wrap)`, which passes through `wrap` the part of it that may become kernels.

    A program that is to be `serialised` must be compiled `afresh`: one from JAX's cache lacks its kernels.
    """

    def lower(wrap: Callable) -> Any:
        function = functools.partial(program(wrap))
        function.__name__ = f"jaxprice_{uuid.uuid4().hex if afresh else ''}"  # type: ignore[attr-defined]
        return jax.jit(function).lower(*shapes)

    on_cpu = devices[0].platform == "cpu"
    with _TRACING:
        lowered, options = lower(kernels.in_kernels) if on_cpu else None, _CPU_OPTIONS | kernels.OPTIONS
        if lowered is None or _NEEDS_THE_RUNTIME.search(lowered.as_text()):
            lowered, options = lower(jax.jit), _CPU_OPTIONS
    return lowered.compile(options if on_cpu else None)


def serialised(compiled: Any, devices: list[Any]) -> bytes:
    code, *trees = serialize_executable.serialize(compiled)
    if devices[0].platform == "cpu":
        with contextlib.suppress(Exception):  # A program that needs its HLO refuses to load.
            loaded(body := pickle.dumps((stripped(code), *trees)), devices)
            return body
    return pickle.dumps((code, *trees))


def loaded(body: bytes, devices: list[Any]) -> Any:
    code, inputs, outputs = pickle.loads(body)
    return serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=devices)
