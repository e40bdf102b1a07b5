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

from jaxprice.xla import attributes, kernels, loops
from jaxprice.xla.stripping import stripped
from jaxprice.xla.tracing import briskly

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
    name, apart = _apart_from_jaxs_cache() if afresh else ("jaxprice", contextlib.nullcontext())

    def lower(wrap: Callable) -> Any:
        function = functools.partial(program(wrap))
        function.__name__ = name  # type: ignore[attr-defined]
        with _TRACING, briskly():
            return jax.jit(function).lower(*shapes)

    with apart:
        if devices[0].platform != "cpu":
            return lower(jax.jit).compile()
        with _TRACING:  # No later thread overtakes this one while it tries the options.
            options = _accepted(_CPU_OPTIONS)
            wraps = _wraps(len(devices))
            lowered = lower(wraps[0])
        for wrap in wraps[1:]:
            if _NEEDS_THE_RUNTIME.search(lowered.as_text()):
                lowered = lower(jax.jit)
                break
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(options | kernels.OPTIONS)
            lowered = lower(wrap)
        return lowered.compile(options)


def _wraps(devices: int) -> list[Callable]:
    """From the quickest to compile to the surest."""
    if not attributes.AVAILABLE or _accepted(kernels.OPTIONS) != kernels.OPTIONS:
        return [jax.jit]
    fused = [lambda function: kernels.in_kernels(loops.in_loops(function))]
    return [*fused * (loops.AVAILABLE and devices == 1), kernels.in_kernels, jax.jit]


def _apart_from_jaxs_cache() -> tuple[str, Any]:
    """A name that JAX's cache has no entry for, and a context in which this thread adds none.

    The fallback is a new name each time, which leaves an entry that nothing reads.
    """
    try:
        from jax._src.config import persistent_cache_min_compile_time_secs

        return "jaxprice_afresh", persistent_cache_min_compile_time_secs(float("inf"))
    except (ImportError, TypeError):
        return f"jaxprice_{uuid.uuid4().hex}", contextlib.nullcontext()


def _accepted(options: dict[str, Any]) -> dict[str, Any]:
    """None of these options is documented, so each is tried on a program that does nothing."""
    return {name: value for name, value in options.items() if _is_accepted(name, value)}


@functools.cache
def _is_accepted(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except Exception:
        return False
    return True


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
