import time

import pyarrow as pa
import pyarrow.parquet as pq

from jaxprice.studies.sample import TABLE_4, draw


def numbered_book(path, size):
    ranges = {**TABLE_4, "model": "black_scholes"}
    pq.write_table(pa.table({"id": range(size), **draw(size, ranges=ranges)}).drop_columns("beta"), path)
    return path


def parts(folder):
    """Each part, with what would change if it were written again."""
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("part-*")}


def wait_for(condition, alive=lambda: True):
    deadline = time.monotonic() + 300
    while not condition():
        assert alive(), "the run ended too soon"
        assert time.monotonic() < deadline
        time.sleep(0.002)
