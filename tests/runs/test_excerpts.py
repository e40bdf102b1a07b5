"""Row groups that are read apart give the rows that are read straight through."""

import functools
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jaxprice.runs.dealing import Dealer
from jaxprice.runs.stream import Chunk, Workers
from jaxprice.tables.finding import find_table
from jaxprice.tables.finding.excerpts import Excerpt
from jaxprice.tables.grids import parquet
from tests.cli.support import run
from tests.runs.support import numbered_book


def ragged_folder(folder, seed):
    """Files of up to four row groups, some empty, under Hive's keys and with two orders of columns."""
    random, start = np.random.default_rng(seed), 0
    for number in range(4):
        (place := folder / f"desk={number}").mkdir(parents=True)
        schema = pa.schema([("id", pa.int64()), ("strike", pa.float64())][:: 1 if number % 2 == 0 else -1])
        with pq.ParquetWriter(place / "book.parquet", schema) as writer:
            for rows in random.choice([0, 1, 7, 20, 33], random.integers(1, 5)) + (number == 1):
                ids = np.arange(start, start := start + rows)
                writer.write_table(pa.table({"id": ids, "strike": ids / 2}, schema))
    return find_table(folder, lambda name: name)


@pytest.mark.parametrize("size", [1, 7, 20, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_excerpts_alone_and_joined_are_the_chunks(seed, size, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_ROWS", 5)
    table = ragged_folder(tmp_path, seed)
    chunks, excerpts = [x for x, _ in table.chunks(size)], [x for x, _ in table.unread_chunks(size)]
    assert [chunk for x in excerpts for chunk in x] == chunks
    for first in range(min(len(excerpts), 6)):
        joined = pickle.loads(pickle.dumps(functools.reduce(Excerpt.then, excerpts[first:])))
        assert list(joined) == chunks[first:]


@pytest.mark.parametrize("unread", [True, False])
def test_a_dealer_gives_each_missing_chunk_once_under_its_number(unread, tmp_path):
    table, dealer = ragged_folder(tmp_path, 0), Dealer(Workers(None, None), unread)
    dealer._seconds = 0.2
    missing = [Chunk(i, *x) for i, x in enumerate(table.unread_chunks(3)) if i % 7 != 4]
    dealt = list(dealer.deal(missing))
    found = [x for chunk in dealt for x in enumerate(chunk.input if unread else [chunk.input], chunk.number)]
    assert found == [(i, x) for i, (x, _) in enumerate(table.chunks(3)) if i % 7 != 4]
    assert (len(dealt) < len(missing)) == unread


def test_row_groups_of_any_size_give_the_same_parts(tmp_path, monkeypatch):
    rows = pq.read_table(numbered_book(tmp_path / "book.parquet", 100))
    monkeypatch.setattr(parquet, "_LARGEST_GROUP", 50)
    for size in (7, 45, 100):
        pq.write_table(rows, tmp_path / "book.parquet", row_group_size=size)
        assert run("price", tmp_path / "book.parquet", "-o", tmp_path / f"{size}", "--chunk-size=9").code == 0
    first, *others = ([pq.read_table(x) for x in sorted(tmp_path.glob(f"{n}/part-*"))] for n in (7, 45, 100))
    assert [len(part) for part in first] == [9] * 11 + [1]
    assert others == [first, first]
