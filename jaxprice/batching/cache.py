"""Keeping compiled programs beside JAX's own compilation cache.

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
import tempfile
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxprice.xla.compiling import compile_program, loaded, serialised


def compile_once(program: Callable, shapes: tuple[Any, ...], identity: Any, devices: list[Any]) -> Any:
    """As `compile_program`. With this package's source, `identity` must determine all that it does."""
    path = _entry((identity, [(x.shape, str(x.dtype)) for x in shapes]))
    if path is not None:
        with contextlib.suppress(Exception):  # A missing, cut or foreign entry only costs a compilation.
            digest, body = (content := path.read_bytes())[:32], content[32:]
            if digest == hashlib.sha256(body).digest():
                return loaded(body, devices)
    compiled = compile_program(program, shapes, devices, afresh=path is not None)
    if path is not None:
        with contextlib.suppress(Exception):  # Nor does one that cannot be written.
            body = serialised(compiled, devices)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent) as file:
                file.write(hashlib.sha256(body).digest() + body)
                file.flush()
                path.unlink(missing_ok=True)
                os.link(file.name, path)
    return compiled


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
