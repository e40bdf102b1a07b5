"""Every example in the README and the docs runs."""

import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxprice as jp

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Python blocks, and the shell lines that call jaxprice, in the order of the page."""
    for language, block in re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text(), re.S | re.M):
        if language == "python":
            yield language, block
        else:
            lines = block.replace("\\\n", " ").splitlines()
            yield from ((language, line) for line in lines if re.search(r"(^|\| *)jaxprice ", line))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.parent == ROOT else [pytest.mark.slow])
        for page in PAGES
        if any(examples(page))
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("examples", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    namespace = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec", dont_inherit=True), namespace)
        else:
            script = f'set -o pipefail; jaxprice() {{ "{sys.executable}" -m jaxprice "$@"; }}; {code}'
            done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in jp.__all__ if not re.search(rf"`{name}\b", text)] == []


def test_each_signature_in_a_table_is_the_real_one():
    """A page may stop short, but not skip or swap an argument that can be given by position."""
    text, checked = "".join(page.read_text() for page in PAGES), 0
    for name, listed in re.findall(r"^\| `(\w+)\(((?:option|market),[^)]*)\)`", text, re.M):
        parameters = inspect.signature(getattr(jp, name)).parameters.values()
        real = [x.name for x in parameters if x.kind is not x.KEYWORD_ONLY]
        real += ["*", *(x.name for x in parameters if x.kind is x.KEYWORD_ONLY)]
        written = [word.partition("=")[0] for word in listed.split(", ") if word != "..."]
        assert written == real[: len(written)], name
        checked += 1
    assert checked > 5
