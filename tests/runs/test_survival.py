"""Whatever stops a run, it ends with every row once or with a clear error, and damages no file."""

import errno
import json
import os
import signal
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from jaxprice.runs import folder as folders
from jaxprice.tables.finding.folders import MANIFEST
from tests.cli.support import run, start, write
from tests.runs.support import numbered_book, parts, wait_for

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture
def book(tmp_path):
    return numbered_book(tmp_path / "book.parquet", 60)


@pytest.fixture
def out(book, tmp_path):
    """A finished run of six parts."""
    assert run("price", book, "-o", tmp_path / "out", "--chunk-size", 10).code == 0
    return tmp_path / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@posix
def test_kill_and_resume(tmp_path):
    book, out = numbered_book(tmp_path / "book.parquet", 3000), tmp_path / "out"
    assert run("price", book, "-o", tmp_path / "whole.parquet").code == 0
    with start("price", book, "-o", out, "--chunk-size", 20) as process:
        wait_for(lambda: len(parts(out)) >= 3, lambda: process.poll() is None)
        process.send_signal(signal.SIGSTOP)
        meanwhile = run("price", book, "-o", out, "--resume")
        process.kill()
    assert meanwhile.refused("Another run")
    before = parts(out)
    assert len(before) < 150
    assert run("price", out).refused("unfinished run")
    assert run("price", book, "-o", out).refused("--resume")

    resumed = run("price", book, "-o", out, "--resume")
    assert f"{20 * len(before):,} of them kept" in resumed.err
    assert before.items() < parts(out).items()
    assert pq.read_table(out).equals(pq.read_table(tmp_path / "whole.parquet"))
    assert json.loads((out / MANIFEST).read_text()).items() >= {"format_version": 1, "parts": 150}.items()
    assert not list(out.glob(".*"))


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_ctrl_c_leaves_the_old_output_and_nothing_else(stop, tmp_path):
    old = write(tmp_path, "old", "out.csv")
    # A shell starts its background jobs with Ctrl-C ignored, and their children inherit that.
    listening = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with start("sample", "--size", 10**9, "--chunk-size", 1000, "-o", old, **listening) as process:
        wait_for(
            lambda: any(path.stat().st_size for path in tmp_path.glob(".*")), lambda: process.poll() is None
        )
        process.send_signal(getattr(signal, stop))
        assert process.wait(60) == 130
        assert process.stderr.read().startswith("jaxprice: Interrupted.")
    assert contents(tmp_path) == {"out.csv": b"old"}


@posix
@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
def test_a_write_that_the_system_cuts_short(name, tmp_path):
    import resource

    old, limits = write(tmp_path, "old", name), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        done = run("sample", "--size", 2000, "--chunk-size", 100, "-o", old)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.refused("Cannot write", name)
    assert contents(tmp_path) == {name: b"old"}


@posix
def test_unbuffered_standard_output_that_is_cut_short(tmp_path):
    limited = ["sh", "-c", 'ulimit -f 20; exec "$@" > out.csv', "sh", sys.executable, "-u", "-m", "jaxprice"]
    done = subprocess.run(
        [*limited, "sample", "--size", "2000"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "too large" in done.stderr


def test_a_disk_that_fills_up_and_is_then_cleared(book, tmp_path, monkeypatch):
    out = tmp_path / "out"

    def fsync(_):
        if len(parts(out)) >= 1:
            raise OSError(errno.ENOSPC, "")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert run("price", book, "-o", out, "--chunk-size", 10).refused("no space left")
    assert 1 <= len(parts(out)) < 6
    assert not list(out.glob(".*"))
    assert run("price", book, "-o", out, "--resume").code == 0
    assert pq.read_table(out)["id"].to_pylist() == list(range(60))


@pytest.mark.parametrize("format_", ["parquet", "csv"])
def test_only_truncated_and_missing_parts_are_computed_again(format_, book, tmp_path):
    out = tmp_path / "out"
    command = "price", book, "-o", out, "--chunk-size", 10, "--part-format", format_, "--resume"
    assert run(*command).code == 0
    whole, before = contents(out), parts(out)
    cut, lost = sorted(before)[2:4]
    (out / cut).write_bytes(whole[cut][:-7])
    (out / lost).unlink()
    with (out / folders.JOURNAL).open("a") as journal:
        journal.write('\n{"part": 4, "crc')
    assert "40 of them kept" in run(*command).err
    assert {name for name in before if parts(out)[name] != before[name]} == {cut, lost}
    assert all(contents(out)[name] == whole[name] for name in before)


def test_failures_in_kept_parts_still_count(tmp_path):
    book = write(tmp_path, "kind,strike\nput,100\nput,x\n")
    command = "price", book, "--spot=100", "--maturity=1", "--rate=0.05", "--vol=0.2", "-o", tmp_path / "out"
    assert run(*command, "--chunk-size=1").code == 0
    resumed = run(*command, "--resume", "--strict")
    assert resumed.code == 1
    assert "row 2: strike is not a number" in resumed.err


@pytest.mark.parametrize(
    "flags", ["--greeks", "--accuracy=high", "--exercise=european", "--precision=single", "--chunk-size=7"]
)
def test_resume_refuses_other_settings(flags, book, out):
    before = contents(out)
    assert run("price", book, "-o", out, "--resume", flags).refused("settings have changed")
    assert contents(out) == before


def test_resume_refuses_other_contents_and_not_a_new_name(book, out, tmp_path):
    moved = book.rename(tmp_path / "moved.parquet")
    assert "60 of them kept" in run("price", moved, "-o", out, "--resume").err
    assert run("price", numbered_book(moved, 61), "-o", out, "--resume").refused("input has changed")
    (out / MANIFEST).write_text('{"format_version": 2}')
    assert run("price", moved, "-o", out, "--resume").refused("version 2")


def test_a_folder_of_other_files_is_left_alone(book, tmp_path):
    (out := tmp_path / "out").mkdir()
    write(out, "mine", "part-0000000.parquet")
    assert run("price", book, "-o", out, "--resume").refused("other files")
    assert contents(out) == {"part-0000000.parquet": b"mine"}


@pytest.mark.parametrize("name", ["book.csv", "book.csv.gz", "book.parquet"])
def test_a_truncated_input(name, tmp_path):
    book = tmp_path / name
    assert run("price", numbered_book(tmp_path / "first.parquet", 12_000), "-o", book).code == 0
    book.write_bytes(book.read_bytes()[:-40])
    old = write(tmp_path, "old", "out.csv")
    assert run("price", book, "-o", old).refused("truncated")
    assert old.read_text() == "old"


def test_an_output_that_is_also_an_input(book, out, tmp_path):
    (link := tmp_path / "link.parquet").symlink_to(book)
    (twin := tmp_path / "twin.parquet").hardlink_to(book)
    dividends = write(tmp_path, "time,cash\n0.1,1\n", "dividends.csv")
    before = contents(tmp_path), contents(out)
    for output in (book, link, twin, out / ".." / book.name, dividends):
        assert run("price", book, "--dividends", dividends, "-o", output).refused("also an input")
    assert run("price", out, "-o", out, "--resume").refused("also an input")
    assert run("price", out, "-o", out / "all.csv").refused("holds the other")
    assert (contents(tmp_path), contents(out)) == before
