"""A real scheduler and worker processes, all on 127.0.0.1."""

import contextlib
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyarrow.parquet as pq
import pytest

from jaxprice.runs import cluster, dealing
from jaxprice.runs.parts import Draft
from jaxprice.tables.finding.excerpts import Excerpt
from tests.cli.support import ROOT, environment, run, start, write
from tests.runs.support import numbered_book, parts, wait_for

distributed = pytest.importorskip("distributed")

WORKER = """
import asyncio, sys, distributed
async def main():
    private = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": None}
    async with distributed.Worker(sys.argv[1], nthreads=1, **private) as worker:
        await worker.finished()
asyncio.run(main())
"""
# Every process that starts with this on its path notes each address, and is stopped from using any other.
SITECUSTOMIZE = """
import sys
def watch(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(arguments[1], tuple):
        with open({log!r}, "a") as log:
            print(repr(arguments[1][0]), file=log)
        if arguments[1][0] != "127.0.0.1":
            raise PermissionError(arguments[1])
sys.addaudithook(watch)
"""


@pytest.fixture
def confined(tmp_path):
    log = tmp_path / "addresses"
    write(tmp_path, SITECUSTOMIZE.format(log=str(log)), "sitecustomize.py")
    yield environment(PYTHONPATH=f"{tmp_path}:{ROOT}")
    assert set(log.read_text().split()) == {"'127.0.0.1'"}


@pytest.fixture
def scheduler():
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, n_workers=0) as started:
        yield started


def test_a_worker_killed_mid_run_loses_no_row(scheduler, confined, tmp_path):
    book, out = numbered_book(tmp_path / "book.parquet", 1200), tmp_path / "out"
    assert run("price", book, "-o", tmp_path / "whole.parquet").code == 0
    command = [sys.executable, "-c", WORKER, scheduler.scheduler_address]
    workers = [subprocess.Popen(command, env=confined, stderr=subprocess.DEVNULL) for _ in range(2)]
    try:
        wait_for(lambda: len(scheduler.scheduler.workers) == 2)
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(run, "price", book, "-o", out, "--chunk-size=20", "--cluster", command[-1])
            wait_for(lambda: len(parts(out)) >= 10, lambda: not running.done())
            workers[0].kill()
            assert len(parts(out)) < 60
            assert running.result().code == 0
        assert pq.read_table(out).equals(pq.read_table(tmp_path / "whole.parquet"))
        flags = "--cluster", command[-1], "--method=johnson", "--beta=1", "--column=model="
        assert run("price", book, *flags).refused("CEV")  # A worker's error comes back as its sentence.
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()


@contextlib.contextmanager
def one_worker(scheduler, env, code=WORKER):
    command = [sys.executable, "-c", code, scheduler.scheduler_address]
    with subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL) as worker:
        try:
            yield
        finally:
            worker.kill()


@pytest.mark.parametrize("shared", [True, False])
def test_workers_read_and_write_the_files_if_they_see_them(
    shared, scheduler, confined, tmp_path, monkeypatch
):
    book, done_here = numbered_book(tmp_path / "book.parquet", 300), []
    assert run("price", book, "-o", tmp_path / "local", "--chunk-size=20").code == 0

    def note(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: done_here.append(name) or original(*given))

    for owner, name in ((Excerpt, "_tables"), (Draft, "of"), (dealing, "_digest")):
        note(owner, name)
    blind = f"import os; os.access = lambda path, *_, **__: {str(tmp_path)!r} not in str(path)"
    with one_worker(scheduler, confined, WORKER if shared else blind + WORKER):
        flags = "--chunk-size=20", "--cluster", scheduler.scheduler_address
        assert run("price", book, "-o", tmp_path / "out", *flags).code == 0
    assert set(done_here) == (set() if shared else {"_tables", "of", "_digest"})
    local, out = ({x.name: x.read_bytes() for x in (tmp_path / name).iterdir()} for name in ("local", "out"))
    assert out == local


def test_a_cluster_with_no_worker_or_no_scheduler_is_an_error(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    assert run("sample", "--size=1", "--cluster", scheduler.scheduler_address).refused("no worker")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert run("sample", "--size=1", "--cluster", address).refused("No Dask scheduler")


def test_a_worker_that_is_paused_for_memory_ends_the_run(scheduler, confined, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0)
    starved = WORKER.replace("nthreads=1", "nthreads=1, memory_limit='10MB'")
    with one_worker(scheduler, confined, starved):
        wait_for(lambda: [x.status.name for x in scheduler.scheduler.workers.values()] == ["paused"])
        outcome = run("sample", "--size=1", "--cluster", scheduler.scheduler_address)
    assert outcome.refused("paused", "memory")


@pytest.mark.slow
def test_cluster_local_keeps_to_this_machine(confined):
    command = "sample", "--size=100", "--chunk-size=10"
    process = start(*command, "--cluster=local", env=confined, stdout=subprocess.PIPE)
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    assert all(" rows in " in line for line in err.splitlines())
    assert out == run(*command).out
