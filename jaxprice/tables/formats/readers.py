"""Opens any input: a file of any format, an archive, a folder, standard input, or a table in memory."""

import functools
import sys
from dataclasses import dataclass, replace
from pathlib import Path, PurePath, PurePosixPath

from jaxprice.messages import InputError
from jaxprice.tables.formats import archives, folders
from jaxprice.tables.formats.delimited import open_delimited
from jaxprice.tables.formats.furniture import with_furniture_marked
from jaxprice.tables.formats.parquet import open_parquet
from jaxprice.tables.formats.source import Recognise, Source
from jaxprice.tables.formats.workbook import MAX_UNPACKED_BYTES, open_workbook

Input = str | Path | Source
_PARQUET, _ZIP, _OLD_WORKBOOK = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def open_source(
    path: Input, recognise: Recognise, encoding: str | None = None, sheet: str | None = None
) -> Source:
    """The format is told by the first bytes. The path "-" is standard input."""
    if isinstance(path, Source):
        return path
    opener = _Opener(recognise, encoding, sheet)
    found = opener.anything(str(path), Path(path))
    found.copies = opener
    return found


@dataclass
class _Opener:
    recognise: Recognise
    encoding: str | None
    sheet: str | None

    @functools.cached_property
    def scratch(self) -> archives.Scratch:
        return archives.Scratch()

    def anything(self, name: str, path: Path) -> Source:
        def inside(file: PurePath) -> Source:
            return self.file(path / file, str(path / file))

        if name == "-":
            return self.file(self.scratch.spool(sys.stdin.buffer), "standard input")
        if path.is_dir():
            return folders.open_all(name, folders.files_in(path), inside, self.recognise)
        if path.is_file():
            return self.file(path, name)
        with path.open("rb") as pipe:
            return self.file(self.scratch.spool(pipe), name)

    def file(self, path: Path, name: str, in_archive: bool = False) -> Source:
        start, _ = next(archives.blocks(path, name), (b"", 1.0))
        if archives.codec_of(path):
            archives.check_stream(path, name)
            if start.startswith((_PARQUET, _ZIP)):  # These cannot be read from start to end.
                copy = self.scratch.copy(block for block, _ in archives.blocks(path, name))
                return replace(self.file(copy, name, in_archive=True), files=[path])
        if start.startswith(_PARQUET):
            return open_parquet(path, name)
        if start.startswith(_ZIP):
            return self._zipped(path, name, in_archive)
        if start.startswith(_OLD_WORKBOOK):
            raise InputError(f"{name} is an old or encrypted workbook; save it as xlsx or CSV.")
        if start[257:263] in (b"ustar\0", b"ustar "):
            raise InputError(f"{name} is a tar archive; unpack it, and give the folder.")
        return with_furniture_marked(
            open_delimited(path, name, self.recognise, self.encoding), self.recognise
        )

    def _zipped(self, path: Path, name: str, in_archive: bool) -> Source:
        with archives.opened_zip(path, name) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if is_workbook := any(x.filename in ("[Content_Types].xml", "mimetype") for x in members):
                if archives.stated_size(archive) > MAX_UNPACKED_BYTES:
                    limit = f"{MAX_UNPACKED_BYTES >> 20:,} MB"
                    raise InputError(
                        f"{name} unpacks to more than a workbook's limit of {limit}; save it as CSV."
                    )
            elif in_archive:
                raise InputError(f"{name} is an archive inside another; unpack it yourself.")
            else:
                copies: dict[PurePath, Path] = {
                    PurePosixPath(x.filename): self.scratch.spool(archive.open(x)) for x in members
                }
        if is_workbook:
            return with_furniture_marked(
                open_workbook(path, name, self.recognise, self.sheet), self.recognise
            )

        def inside(file: PurePath) -> Source:
            # The limit was for the archive as a whole, and a member must not multiply it.
            if archives.codec_of(copies[file]):
                raise InputError(f"{name}/{file} is an archive inside another; unpack it yourself.")
            return self.file(copies[file], f"{name}/{file}", in_archive=True)

        return replace(folders.open_all(name, copies, inside, self.recognise), files=[path])
