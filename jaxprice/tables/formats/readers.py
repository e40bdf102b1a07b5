"""Opens any input: a file of any format, standard input, or a folder of files."""

import json
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import pyarrow as pa

from jaxprice.messages import InputError, Setting
from jaxprice.tables.formats import source
from jaxprice.tables.formats.cells import as_text, column
from jaxprice.tables.formats.delimited import open_delimited
from jaxprice.tables.formats.source import Piece, Recognise, Source
from jaxprice.tables.formats.workbook import open_workbook

MANIFEST = "_manifest.json"  # Readers of Parquet folders pass over names that start with "_".

_TABLE_NAME = re.compile(r"\.((csv|tsv)(\.gz)?|parquet|pq|xlsx)$", re.IGNORECASE)
_PARQUET_ROWS = 1 << 16
_COPIES: list[Path] = []


def open_source(
    path: str | Path, recognise: Recognise, encoding: str | None = None, sheet: str | None = None
) -> Source:
    """The format is told by the first bytes. The path "-" is standard input."""

    def open_file(file: Path, name: str) -> Source:
        with file.open("rb") as stream:
            start = stream.read(4)
        if start == b"PAR1":
            return _open_parquet(file, name)
        if start == b"PK\x03\x04":
            return open_workbook(file, name, recognise, sheet)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{name} is an old or encrypted workbook; save it as xlsx or CSV.")
        return open_delimited(file, name, recognise, encoding)

    name, path = str(path), Path(path)
    if name == "-":
        return open_file(_spooled(sys.stdin.buffer), "standard input")
    if path.is_dir():
        _check_finished(path)
        return _joined(path, {file: open_file(file, str(file)) for file in files_of(path)})
    if path.is_file():
        return open_file(path, name)
    with path.open("rb") as pipe:
        return open_file(_spooled(pipe), name)


def files_of(path: Path) -> list[Path]:
    """The file itself, or a folder's tables in natural order: part-2 before part-10."""
    if not path.is_dir():
        return [path]
    files = [
        file
        for file in path.rglob("*")
        if _TABLE_NAME.search(file.name)
        and file.is_file()
        and not any(part.startswith((".", "_", "~$")) for part in file.relative_to(path).parts)
    ]
    return sorted(files, key=lambda file: (re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)), file))


def _spooled(pipe: IO[bytes]) -> Path:
    """A temporary copy of what can be read only once."""
    with tempfile.NamedTemporaryFile(prefix="jaxprice-", delete=False) as copy:
        _COPIES.append(Path(copy.name))
        shutil.copyfileobj(pipe, copy)
    return Path(copy.name)


def discard_copies() -> None:
    while _COPIES:
        _COPIES.pop().unlink(missing_ok=True)


def _open_parquet(path: Path, name: str) -> Source:
    import pyarrow.parquet as pq

    def damaged(error: Exception) -> InputError:
        cause = str(error).strip().splitlines()[0].split(". ")[0].rstrip(".")
        return InputError(f"{name} is a truncated or damaged Parquet file ({cause}).")

    def pieces() -> Iterator[Piece]:
        try:
            with pq.ParquetFile(
                path, pre_buffer=False, buffer_size=1 << 20, page_checksum_verification=True
            ) as file:
                rows = 0
                for batch in file.iter_batches(_PARQUET_ROWS, use_threads=False):
                    rows += len(batch)
                    yield Piece(source.positional(batch.columns), rows / file.metadata.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    try:
        schema = pq.read_schema(path)
    except (pa.ArrowException, OSError) as error:
        raise damaged(error) from None
    if not schema.names:
        raise InputError(f"{name} is empty.")
    source.check_width(name, len(schema.names))
    return Source(name, [path], schema.names, schema.types, pieces)


def _check_finished(folder: Path) -> None:
    """The output of an earlier run is a whole table only if every part of it is there."""
    try:
        parts = json.loads((folder / MANIFEST).read_bytes())["parts"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return
    if parts is None or (isinstance(parts, int) and len(files_of(folder)) < parts):
        raise InputError(f"{folder} holds an unfinished run; finish it with ", Setting("resume"), ".")


def _joined(folder: Path, files: dict[Path, Source]) -> Source:
    """The files one after another. A subfolder named key=value adds that column, as in Hive."""
    if not files:
        raise InputError(f"{folder} holds no CSV, Parquet or xlsx file.")
    keys = {
        file: dict(part.split("=", 1) for part in file.relative_to(folder).parts[:-1] if "=" in part)
        for file in files
    }
    headers = {file: [*found.header, *keys[file]] for file, found in files.items()}
    (first, model), *_ = files.items()
    header, orders = headers[first], {}
    for file, names in headers.items():
        if names != header and (sorted(names) != sorted(header) or len(set(names)) < len(names)):
            raise InputError(f"{file} does not have the same columns as {first}.")
        orders[file] = range(len(names)) if names == header else [names.index(n) for n in header]
    types = [
        _common_type({[*files[f].types, *[pa.string()] * len(keys[f])][orders[f][i]] for f in files})
        for i in range(len(header))
    ]

    def pieces() -> Iterator[Piece]:
        for count, (file, found) in enumerate(files.items()):
            for table, done in found.pieces():
                *columns, faults = [column(table, i) for i in range(table.num_columns)]
                columns += [pa.repeat(unquote(value), len(table)) for value in keys[file].values()]
                columns = [
                    as_text(columns[i]) if type_ == pa.string() else columns[i].cast(type_)
                    for i, type_ in zip(orders[file], types, strict=True)
                ]
                yield Piece(source.positional(columns, faults), (count + done) / len(files))
            joined.warnings |= found.warnings

    title = "\n".join(dict.fromkeys(found.title for found in files.values()))
    joined = Source(str(folder), [*files], header, types, pieces, title, model.delimiter)
    return joined


def _common_type(types: set[pa.DataType]) -> pa.DataType:
    types = {type_.value_type if pa.types.is_dictionary(type_) else type_ for type_ in types}
    try:
        schemas = [pa.schema({"column": type_}) for type_ in types]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()
