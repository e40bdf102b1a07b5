"""Compiling a program, and keeping it beside JAX's own compilation cache.

JAX's cache is keyed by the traced program, so each new process still spends seconds on tracing. These entries
are keyed by what determines the trace. They are used only where the user has turned JAX's cache on, and like
its entries they are code: the folder must be private.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import re
import tempfile
import threading
import types
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxprice.batching import kernels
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


def compile_once(program: Callable, shapes: tuple[Any, ...], identity: Any, devices: list[Any]) -> Any:
    """Compile `program(wrap)`, which passes through `wrap` the part of it that may become kernels.

    With this package's source, `identity` must determine all that the program does.
    """
    path = _entry((identity, [(x.shape, str(x.dtype)) for x in shapes]))
    if path is not None:
        with contextlib.suppress(Exception):  # A missing, cut or foreign entry only costs a compilation.
            digest, body = (content := path.read_bytes())[:32], content[32:]
            if digest == hashlib.sha256(body).digest():
                return _loaded(body, devices)

    def lower(wrap: Callable) -> Any:
        function = functools.partial(program(wrap))
        # A program read from JAX's cache serialises without its kernels. A fresh name keeps it from there.
        function.__name__ = f"jaxprice_{uuid.uuid4().hex if path else ''}"  # type: ignore[attr-defined]
        return jax.jit(function).lower(*shapes)

    on_cpu = devices[0].platform == "cpu"
    with _TRACING:
        lowered, options = lower(kernels.in_kernels) if on_cpu else None, _CPU_OPTIONS | kernels.OPTIONS
        if lowered is None or _NEEDS_THE_RUNTIME.search(lowered.as_text()):
            lowered, options = lower(jax.jit), _CPU_OPTIONS
    compiled = lowered.compile(options if on_cpu else None)
    if path is not None:
        with contextlib.suppress(Exception):  # Nor does one that cannot be written.
            body = _serialised(compiled, devices)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent) as file:
                file.write(hashlib.sha256(body).digest() + body)
                file.flush()
                path.unlink(missing_ok=True)
                os.link(file.name, path)
    return compiled


def _serialised(compiled: Any, devices: list[Any]) -> bytes:
    code, *trees = serialize_executable.serialize(compiled)
    if devices[0].platform == "cpu":
        with contextlib.suppress(Exception):  # An unforeseen layout only costs time in loading.
            _loaded(body := pickle.dumps((stripped(code), *trees)), devices)
            return body
    return pickle.dumps((code, *trees))


def _loaded(body: bytes, devices: list[Any]) -> Any:
    code, inputs, outputs = pickle.loads(body)
    return serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=devices)


def _entry(identity: Any) -> Path | None:
    settings = jax.config.values
    folder = settings["jax_compilation_cache_dir"]
    if not folder or "://" in folder or not settings["jax_enable_compilation_cache"]:
        return None
    devices = [(device.client.platform_version, device.device_kind) for device in jax.local_devices()]
    context = jax.__version__, devices, os.environ.get("XLA_FLAGS"), settings["jax_enable_x64"], _source()
    try:
        _OwnCode(key := io.BytesIO()).dump((identity, context))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return Path(folder) / f"jaxprice-{hashlib.sha256(key.getvalue()).hexdigest()}"


class _OwnCode(pickle.Pickler):
    """Refuses a user's model, method or function, whose source could change unseen."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # No memo, so that equal values give equal bytes.

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | types.FunctionType)
        if is_code and value.__module__.partition(".")[0] not in ("jaxprice", "numpy", "builtins", "copyreg"):
            raise pickle.PicklingError
        return NotImplemented


@functools.cache
def _source() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
