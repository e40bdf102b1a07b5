"""An output folder, whose parts appear one at a time, so that a stopped run can go on.

The manifest says what the run is. The journal has a line for each part, written before the part takes its
name, with the checksum by which a later run tells a whole part from a damaged one. It also says which build
of jaxprice made the part, so that a finished folder never mixes the results of two.
"""

import json
import os
import secrets
import shutil
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from jaxprice.atomic import UNFINISHED, naming, replacing
from jaxprice.batching.cache import SOURCE
from jaxprice.messages import InputError
from jaxprice.runs.parts import Draft, FinishedPart, Tally
from jaxprice.tables.finding.folders import MANIFEST
from jaxprice.tables.parsing.names import READ
from jaxprice.version import __version__

FORMAT_VERSION = 1
JOURNAL = "_journal.jsonl"


_BUILD = f"{__version__}+{SOURCE[:16]}"
"""Parts from another may have other results."""


class Folder:
    def __init__(self, path: Path, manifest: dict[str, Any], journal: IO[bytes]) -> None:
        self.path, self.manifest, self._journal = path, manifest, journal
        self.chunk_size: int = manifest["chunk_size"]
        self.drafts = path.absolute() / UNFINISHED.replace("*", secrets.token_hex(4))
        """Its name is this run's alone, so a worker that sees it shares the disk."""
        self._records: dict[int, dict[str, Any]] = {}
        journal.seek(0)
        for line in journal:
            with suppress(ValueError, KeyError, TypeError):  # A kill can tear a line.
                record = json.loads(line)
                self._records[record["part"]] = record

    def kept(self, number: int) -> Tally | None:
        """How a part went, if it is there, whole and of this build."""
        record, path = self._records.get(number, {}), self._part(number)
        if (
            record.get("build") == _BUILD
            and path.is_file()
            and zlib.crc32(path.read_bytes()) == record["crc32"]
        ):
            return Tally(record["rows"], Counter(record["failed"]), record["first"])
        if self.manifest["parts"] is not None:
            self.save(parts=None, rows=None)
        return None

    def add(self, part: FinishedPart) -> None:
        draft = part.contents if isinstance(part.contents, Draft) else Draft.of(part.contents, self.drafts)
        record = {"part": part.number, "build": _BUILD, "crc32": draft.crc32, **vars(part.tally)}
        with naming(self.path, draft.path):
            self._journal.write(b"\n" + json.dumps(record).encode())
            draft.path.replace(self._part(part.number))

    def finish(self, parts: int, rows: int) -> None:
        """Another build may have cut the input into more parts."""
        for number in self._records.keys() - range(parts):
            self._part(number).unlink(missing_ok=True)
        self.save(parts=parts, rows=rows)

    def save(self, **changes: Any) -> None:
        self.manifest |= changes
        with replacing(self.path / MANIFEST) as file:
            file.write(json.dumps(self.manifest, indent=2).encode() + b"\n")

    def _part(self, number: int) -> Path:
        return self.path / f"part-{number:07}.{self.manifest['settings']['format']}"


@contextmanager
def open_folder(
    path: Path, input_: str, settings: dict[str, Any], resume: bool, chunk_size: int | None, usual_size: int
) -> Iterator[Folder]:
    """Starts a run, or takes up the one that is there. `parts` in the manifest is null until it ends."""
    path.mkdir(exist_ok=True)
    ours = [path / MANIFEST, path / JOURNAL, *path.glob(UNFINISHED)]
    others = set(path.iterdir()).difference(ours)
    if others and not (path / MANIFEST).exists():
        raise InputError(f"{path} holds other files; give a new or empty folder.")
    if others and not resume:
        raise InputError(
            f"{path} holds an earlier run; add --resume to go on with it, or give another folder."
        )
    manifest = {
        "format_version": FORMAT_VERSION,
        "input": input_,
        "settings": {**settings, "jaxprice": __version__},
        "chunk_size": chunk_size or usual_size,
        "parts": None,
        "rows": None,
    }
    if resume and (path / MANIFEST).exists():
        manifest = _resumed(path, manifest, chunk_size)
    with (path / JOURNAL).open("a+b", buffering=0) as journal:
        _lock(journal, path)
        _discard_drafts(path)
        if not others:
            journal.truncate(0)
        folder = Folder(path, manifest, journal)
        folder.save()
        folder.drafts.mkdir()
        try:
            yield folder
        finally:
            _discard_drafts(path)


def _discard_drafts(path: Path) -> None:
    for draft in list(path.glob(UNFINISHED)):
        if draft.is_dir():  # Under another name, a worker that is still busy can add nothing to it.
            shutil.rmtree(draft.rename(draft.with_name(f".{draft.name}")), ignore_errors=True)
        else:
            draft.unlink()


def _resumed(path: Path, wanted: dict[str, Any], chunk_size: int | None) -> dict[str, Any]:
    refusal = f"Cannot resume in {path}"
    try:
        found = json.loads((path / MANIFEST).read_bytes())
        if (version := found["format_version"]) == FORMAT_VERSION:
            found = {name: found[name] for name in wanted}
            before = {**found["settings"], "chunk size": found["chunk_size"]}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{refusal}: {MANIFEST} is damaged.") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{refusal}: its format is version {version}, not {FORMAT_VERSION}.")
    if found["input"] != wanted["input"]:
        raise InputError(f"{refusal}: the input has changed since that run began; give another folder.")
    now = json.loads(json.dumps({**wanted["settings"], "chunk size": chunk_size or found["chunk_size"]}))
    # Another release may know other settings than this one, but a flag that fills a column is the user's.
    same_release = before.pop("jaxprice", None) == now.pop("jaxprice")
    for name in sorted(
        {*READ, *(before.keys() | now.keys() if same_release else before.keys() & now.keys())}
    ):
        if (was := before.get(name)) != (is_now := now.get(name)):
            raise InputError(f"{refusal}: the settings have changed ({name} was {was}, and is now {is_now}).")
    return found | {"settings": wanted["settings"]}


def _lock(journal: IO[bytes], path: Path) -> None:
    if os.name == "posix":
        import fcntl

        try:
            fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another run is writing to {path}.") from None
        except OSError:  # Some network file systems have no locks.
            pass
