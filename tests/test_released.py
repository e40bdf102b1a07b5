"""The two promises: what a released version offered and stored keeps working."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jaxprice.methods.registry import METHODS
from jaxprice.runs.folder import Folder
from tests.books import DATA, read
from tests.cli.support import environment, run

PRICE = ("price", "chain.csv", "--rate", "0.04")
RESUME = (*PRICE, "--vol", "0.25", "--greeks", "-o", "unfinished", "--resume")


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    """The first, unless a test names another. A later one holds only the formats that it added or changed."""
    folder = shutil.copytree(DATA / "released" / getattr(request, "param", "1353c86"), tmp_path / "release")
    monkeypatch.chdir(folder)
    return folder


def assert_same_columns(found, expected):
    for name, column in expected.items():
        if column.dtype.kind == "f":
            np.testing.assert_allclose(found[name], column, atol=2e-3, rtol=1e-4, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], column, err_msg=name)


def columns(table: pa.Table):
    return {name: table[name].to_numpy() for name in table.column_names}


@pytest.mark.slow
@pytest.mark.parametrize("release", sorted(x.name for x in (DATA / "released").iterdir()), indirect=True)
def test_a_released_program_prints_what_it_did(release):
    done = subprocess.run([sys.executable, "program.py"], env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found, expected = json.loads(done.stdout), json.loads((release / "expected.json").read_text())
    assert set(expected.pop("names")) <= set(found["names"])
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=2e-3, rtol=0, err_msg=name)


def test_the_modules_that_the_manual_imports_keep_their_names():
    from jaxprice import status, studies
    from jaxprice.methods import base as methods
    from jaxprice.models import base as models

    released = {
        status: "Status Rule finite non_negative positive all_hold",
        studies: "Study run_study",
        methods: "Method Solution at_least never_exercised exercise_region",
        models: "Model Law Tails",
    }
    assert [
        name for module, names in released.items() for name in names.split() if not hasattr(module, name)
    ] == []


@pytest.mark.parametrize("fit", ["fit", "fit_by_expiry"])
def test_a_stored_fit_prices_as_it_did(release, fit):
    assert run(*PRICE, "--fit", f"{fit}.json", "-o", "priced.csv").code == 0
    assert_same_columns(read("priced.csv"), read(f"priced_with_{fit}.csv"))


@pytest.mark.parametrize("release", ["0.2.0", pytest.param("0.3.0", marks=pytest.mark.slow)], indirect=True)
def test_a_stored_surface_prices_as_it_did(release):
    assert run("price", "chain.csv", "--surface", "surface.json", "-o", "priced.csv").code == 0
    assert_same_columns(read("priced.csv"), read("priced_with_surface.csv"))


@pytest.mark.parametrize("release", ["1353c86", pytest.param("0.3.0", marks=pytest.mark.slow)], indirect=True)
def test_stored_study_settings_run(release):
    assert run("study", "study.toml", "-o", "study").code == 0
    assert read("study/statistics.csv")["failed"].tolist() == [0, 0, 0]


def change_stored_settings(release, **changes):
    path = release / "unfinished" / "_manifest.json"
    manifest = json.loads(path.read_text())
    manifest["settings"] = {k: v for k, v in (manifest["settings"] | changes).items() if v is not None}
    path.write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    "changes",
    [{}, {"closing": None, "precision": None, "method": None}, {"retired": 1}],
    ids=["as it is", "settings that did not exist", "a setting that is gone"],
)
def test_an_unfinished_run_of_another_release_is_priced_again(release, changes):
    change_stored_settings(release, **changes)
    old = {path: path.read_bytes() for path in release.glob("unfinished/part-*")}
    outcome = run(*RESUME)
    assert outcome.code == 0 and "kept" not in outcome.err, outcome.err
    assert all(path.read_bytes() != content for path, content in old.items())
    assert_same_columns(columns(pq.read_table("unfinished")), columns(pq.read_table("finished.parquet")))
    assert "42 of them kept" in run(*RESUME).err


def test_an_old_part_stays_until_the_new_one_is_whole_and_is_never_kept(release, monkeypatch):
    first, second = sorted(release.glob("unfinished/part-*"))
    old, write = [first.read_bytes(), second.read_bytes()], Folder.add

    def until_the_disk_fills(folder, part):
        if part.number:
            raise OSError(28, "No space left on device")
        write(folder, part)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "add", until_the_disk_fills)
        assert run(*RESUME).code == 2
    assert first.read_bytes() != old[0] and second.read_bytes() == old[1]
    assert "10 of them kept" in run(*RESUME).err and second.read_bytes() != old[1]


def test_a_damaged_page_of_parquet_is_noticed(release):
    assert run(*PRICE, "--vol", "0.25", "-o", "priced.parquet").code == 0
    last = (
        pq.read_metadata("priced.parquet")
        .row_group(0)
        .column(pq.read_schema("priced.parquet").names.index("price"))
    )
    content = bytearray((release / "priced.parquet").read_bytes())
    content[last.data_page_offset + last.total_compressed_size - 9] ^= 1
    (release / "priced.parquet").write_bytes(content)
    assert run("price", "priced.parquet", "--rate", "0.04", "--vol", "0.25").refused("damaged")


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"vol": None}, "vol was None"), ({"beta": "1"}, "beta was 1"), ({"with_greeks": "False"}, "was False")],
)
def test_but_not_with_other_settings(release, changes, words):
    change_stored_settings(release, **changes)
    assert run(*RESUME).refused("settings have changed", words)


def test_a_manifest_still_knows_each_method_by_the_same_words():
    """A manifest holds the method's `repr`, so a new setting must stay out of it while at its default."""
    assert {repr(method()) for method in METHODS.values()} >= {
        "Auto(accuracy='default')",
        "IntegralEquation(accuracy='default')",
        "FirstPassage(family=Polynomial(size=4), fit_steps=24, steps=128, iterations=100)",
        "FiniteDifference(nodes=None, steps=None, scheme='damped', extrapolate=True, tolerance=None)",
        "AllegrettoBaroneAdesiElliott(relaxation=None)",
        "BaroneAdesiWhaley()",
        "Binomial(steps=1000)",
        "GeskeJohnson(dates=3, extrapolate=True)",
        "Johnson()",
        "MultipieceExponential(pieces=3, extrapolate=True)",
        "Parkinson(steps=500)",
        "RecursiveIntegration(steps=10, extrapolate=True)",
    }
