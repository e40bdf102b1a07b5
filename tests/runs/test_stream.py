import threading

import pyarrow as pa

from jaxprice.runs.stream import Chunk, local_workers, stream


def test_reading_stays_only_a_few_chunks_ahead_of_writing_and_order_is_kept():
    read, written, leads = [], [], []

    def chunks():
        for number in range(200):
            read.append(number)
            yield Chunk(number, number, 0.0)

    def write(chunk, table):
        written.append(table["x"][0].as_py())
        leads.append(len(read) - len(written))

    with local_workers() as workers:
        stream(chunks(), lambda chunk: pa.table({"x": [chunk.input]}), workers, write)
    assert written == read
    assert max(leads) <= workers.room() + 2


def test_reading_computing_and_writing_go_on_at_once():
    meeting = threading.Barrier(3, timeout=60)

    def chunks():
        for number in range(3):
            if number == 2:
                meeting.wait()
            yield Chunk(number, number, 0.0)

    with local_workers() as workers:
        stream(
            chunks(),
            lambda chunk: chunk.number == 1 and meeting.wait(),
            workers,
            lambda chunk, _: chunk.number == 0 and meeting.wait(),
        )
    assert not meeting.broken
