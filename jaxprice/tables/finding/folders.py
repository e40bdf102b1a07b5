"""The tables of a folder or an archive, one after another."""

import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import PurePath
from urllib.parse import unquote

import pyarrow as pa

from jaxprice.messages import InputError, Setting, quoted
from jaxprice.tables.finding.table import Recognise, Table, header_score
from jaxprice.tables.grids import Container
from jaxprice.tables.grids.grid import Piece, RowGroup, positional
from jaxprice.tables.parsing.cells import as_text, column

MANIFEST = "_manifest.json"  # Readers of Parquet folders pass over names that start with "_".

_TABLE_NAME = re.compile(r"\.((csv|tsv)(\.(gz|zst|bz2|xz|zip))?|parquet|pq|xlsx)$", re.IGNORECASE)
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"
_NAMED = 10


def _check_finished(folder: Container) -> None:
    """The output of an earlier run is a whole table only if every part of it is there."""
    try:
        parts = json.loads((folder.path / MANIFEST).read_bytes())["parts"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    there = sum(bool(_TABLE_NAME.search(file.name)) and not _hidden(file) for file in folder.members)
    if parts is None or (isinstance(parts, int) and there < parts):
        raise InputError(f"{folder.name} holds an unfinished run; finish it with ", Setting("resume"), ".")


def _hidden(file: PurePath) -> bool:
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in file.parts)


def joined(folder: Container, open_file: Callable[[PurePath], Table], recognise: Recognise) -> Table:
    """In natural order: part-2 before part-10. An oddly named file counts if it is a table like the rest."""
    _check_finished(folder)
    files = sorted(folder.members, key=lambda x: (re.sub(r"\d+", lambda n: n[0].zfill(20), str(x)), x))
    name, found, others = folder.name, {}, {}
    for file in (file for file in files if not _hidden(file)):
        if _TABLE_NAME.search(file.name):
            found[file] = open_file(file)
            continue
        try:
            others[file] = open_file(file)
        except InputError:
            continue
    best = max(others.values(), key=lambda x: header_score(x.header, recognise), default=None)
    model = next(iter(found.values()), best)
    if model is None or not (found or header_score(model.header, recognise)):
        raise InputError(f"{name} holds no CSV, Parquet or xlsx file.")
    found |= {file: x for file, x in others.items() if sorted(x.header) == sorted(model.header)}
    table = _in_turn(name, {file: found[file] for file in files if file in found})
    table.files = table.files if folder.path.is_dir() else [folder.path]

    def worth_naming(file: PurePath) -> bool:
        """Tools leave their own records under hidden names, but a table may hide there too."""
        return not _hidden(file) or bool(_TABLE_NAME.search(file.name) and file.name[0] not in ".~")

    if left := [quoted(file) for file in files if file not in found and worth_naming(file)]:
        more = f" and {len(left) - _NAMED:,} more" * (len(left) > _NAMED)
        cause = "hidden, or not a table with the same columns"
        table.warnings.add(f"Left out of {name}, as {cause}: {', '.join(left[:_NAMED])}{more}.")
    return table


def _keys(file: PurePath, header: list[str]) -> dict[str, str | None]:
    """A subfolder named key=value adds that column, as in Hive, unless the file has it already."""
    pairs = (map(unquote, part.split("=", 1)) for part in file.parts[:-1] if "=" in part)
    own = {name.casefold() for name in header}
    return {key: None if value == _NO_KEY else value for key, value in pairs if key.casefold() not in own}


def _in_turn(name: str, files: dict[PurePath, Table]) -> Table:
    keys = {file: _keys(file, found.header) for file, found in files.items()}
    headers = {file: [*found.header, *keys[file]] for file, found in files.items()}
    (first, model), *_ = files.items()
    header, orders = headers[first], {}
    for file, names in headers.items():
        if names != header and (sorted(names) != sorted(header) or len(set(names)) < len(names)):
            raise InputError(f"{files[file].name} does not have the same columns as {model.name}.")
        orders[file] = range(len(names)) if names == header else [names.index(n) for n in header]
    types = [
        _common_type({[*files[f].types, *[pa.string()] * len(keys[f])][orders[f][i]] for f in files})
        for i in range(len(header))
    ]

    fitting = {file: partial(_fitted, [*keys[file].values()], orders[file], types) for file in files}

    def pieces() -> Iterator[Piece]:
        for count, (file, found) in enumerate(files.items()):
            for table, done in found.pieces():
                yield Piece(fitting[file](table), (count + done) / len(files))
            warnings.update(found.warnings)

    groups: list[RowGroup] = []
    for file, found in files.items() if all(x.row_groups for x in files.values()) else ():
        for read, own in itertools.groupby(found.row_groups, lambda group: group.read):
            fitted = partial(_each_fitted, read, fitting[file])
            groups += [group._replace(read=fitted) for group in own]
    paths = [path for found in files.values() for path in found.files]
    title = "\n".join(dict.fromkeys(found.title for found in files.values()))
    warnings: set[str] = set()
    return Table(
        header, types, pieces, (), groups, name, paths, model.delimiter, title, model.vendor, warnings
    )


def _fitted(
    keys: list[str | None], order: Sequence[int], types: list[pa.DataType], table: pa.Table
) -> pa.Table:
    """A file's piece with its folder's keys, and with the order and the types of all the files."""
    *columns, faults = [column(table, i) for i in range(table.num_columns)]
    columns += [pa.repeat(pa.scalar(value, pa.string()), len(table)) for value in keys]
    columns = [
        as_text(columns[i]) if type_ == pa.string() else columns[i].cast(type_)
        for i, type_ in zip(order, types, strict=True)
    ]
    return positional(columns, faults)


def _each_fitted(
    read: Callable[[list[int]], Iterator[pa.Table]], fit: Callable[[pa.Table], pa.Table], numbers: list[int]
) -> Iterator[pa.Table]:
    return map(fit, read(numbers))


def _common_type(types: set[pa.DataType]) -> pa.DataType:
    types = {type_.value_type if pa.types.is_dictionary(type_) else type_ for type_ in types}
    try:
        schemas = [pa.schema({"column": type_}) for type_ in types]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()
