"""What a process sets up before it computes: the compilation cache and the device."""

import hashlib
import os
import platform
import stat
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax

from jaxprice.messages import InputError


def use_cache() -> None:
    """Keeps compiled programs between commands, unless the user has set JAX's own cache."""
    if jax.config.values["jax_compilation_cache_dir"] is None and (folder := private_cache()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        warnings.showwarning = partial(_heal_or_show, folder, warnings.showwarning)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def _heal_or_show(folder: Path, show: Callable[..., None], message: object, *where: Any, **more: Any) -> None:
    """A kill or a full disk can leave half an entry, which JAX would stumble on in every later run."""
    if "persistent compilation cache entry" not in str(message):
        return show(message, *where, **more)
    with suppress(OSError):
        for entry in folder.iterdir():
            entry.unlink(missing_ok=True)


def private_cache() -> Path | None:
    """JAX runs whatever it finds there, so it must be this user's alone, and for this kind of processor."""
    with suppress(OSError, RuntimeError):
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxprice"
        folder = root / f"{platform.machine()}-{hashlib.sha256(processor().encode()).hexdigest()[:16]}"
        for path in (root, folder):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            found = path.stat()
            shared = found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
            if hasattr(os, "getuid") and (found.st_uid != os.getuid() or shared):
                return None
        return folder
    return None


def processor() -> str:
    """The processor's model and instruction sets."""
    with suppress(OSError), open("/proc/cpuinfo") as file:
        first = file.read(1 << 14).split("\n\n")[0].splitlines()
        return "\n".join(
            line for line in first if line.startswith(("model", "flags", "Features", "CPU part"))
        )
    if sys.platform == "darwin":
        query = ["/usr/sbin/sysctl", "machdep.cpu", "hw.optional"]
        return subprocess.run(query, capture_output=True, text=True, check=False).stdout
    return platform.processor() + platform.node()


def use_device(device: str | None) -> None:
    """JAX takes the GPUs if there are any, so asking for them only checks that it did."""
    if device is None:
        return
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if (found := jax.default_backend()) != device:
        remedy = "; install the cuda extra and a driver, or leave --device out" * (device == "gpu")
        raise InputError(
            f"--device {device} was asked for, but JAX finds no {device.upper()}, only {found}{remedy}."
        )
