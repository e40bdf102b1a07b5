"""Output files that appear whole or not at all, and never in the place of an input."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from jaxprice.messages import InputError

UNFINISHED = ".*.unfinished"
"""The names of files that are still being written. Only a killed process leaves one behind."""


def is_device(path: str | Path) -> bool:
    """A pipe, /dev/null or the like, which must be written to and not replaced."""
    path = Path(path)
    return path.exists() and (not (path.is_file() or path.is_dir()) or str(path) == "/dev/stdout")


@contextmanager
def replacing(path: str | Path) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` once it is complete and on the disk."""
    target = Path(path).resolve()
    draft = target.with_name(UNFINISHED.replace("*", f"{target.name[:50]}.{secrets.token_hex(4)}"))
    with naming(path, draft):
        if is_device(path):
            with open(path, "ab") as file:
                yield file
            return
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def start_flushing(file: IO[bytes]) -> None:
    """What is written goes to the disk meanwhile and gives its memory back, so the end need not wait."""
    with suppress(AttributeError, OSError):  # Only some systems and some files take the advice.
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def naming(path: str | Path, draft: Path) -> Iterator[None]:
    """Words a failure to write a file, or its draft, for the user."""
    try:
        yield
    except OSError as error:
        ours = error.filename in (None, str(draft), str(path)) and error.errno not in (None, errno.EPIPE)
        if ours:
            raise InputError(f"Cannot write {path}: {os.strerror(error.errno or 0).lower()}.") from None
        raise


def check_output(path: str | Path | None, *inputs: str | Path | None) -> None:
    """Refuses, before any work is done, a path that cannot be written or that would damage an input."""
    if path is None or path == "-" or is_device(path):
        return
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {Path(path).parent}.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")
    for name in filter(None, inputs):
        source = Path(name).resolve()
        if name == "-":
            same = target.exists() and os.path.samestat(os.fstat(0), target.stat())
        else:
            same = target == source or (target.exists() and source.exists() and target.samefile(source))
        if same:
            raise InputError(f"The output {path} is also an input; write to another path.")
        if name != "-" and (source in target.parents or target in source.parents):
            raise InputError(
                f"Of the output {path} and the input {name}, one holds the other; keep them apart."
            )
