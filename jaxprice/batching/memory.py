"""How much memory a block may take."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

_SHARE = 0.5
"""Of a device's memory, for all the blocks that run on it at once."""
_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def budget(at_once: int) -> float:
    """In bytes, for each of the blocks that run `at_once` on one device."""
    return _SHARE * min(map(_capacity, jax.local_devices())) / at_once


def _capacity(device: Any) -> float:
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return limit
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def needed_by(compiled: Any) -> int:
    """In bytes on one device, by the compiler's own analysis. Zero if it offers none."""
    with suppress(Exception):
        found = compiled.memory_analysis()
        return found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes
    return 0


def ran_out(error: Exception) -> bool:
    words = str(error)
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in words or "Out of memory" in words
