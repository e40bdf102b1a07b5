"""Every example in the README, the manual and the docstrings runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

import jaxprice as jp
from experiments import manual
from experiments.manual import ROOT
from jaxprice import studies

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = {name: getattr(module, name) for module in (jp, studies) for name in module.__all__}
FUNCTIONS = {name: x for name, x in PUBLIC.items() if inspect.isfunction(x)}


def marks(page):
    return [] if page.parent == ROOT else [pytest.mark.slow]


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=marks(page)) for page in PAGES if any(manual.examples(page))],
)
def test_examples_run(page, tmp_path):
    pictures = manual.run(page, tmp_path)
    assert bool(pictures) == (page.parent == manual.TUTORIALS)
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in pictures.values())


def test_no_python_example_is_fenced_as_text():
    blocks = (
        block for page in PAGES for block in re.findall(r"^```text\n(.*?)^```", page.read_text(), re.S | re.M)
    )
    assert [block for block in blocks if "jp." in block] == []


def test_the_notebook_is_the_first_tutorial():
    assert manual.NOTEBOOK.read_text() == manual.notebook()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FUNCTIONS, "Book", "Exchange"])
def test_docstring_examples_print_what_they_say(name):
    runner = doctest.DocTestRunner()
    results = [runner.run(test) for test in doctest.DocTestFinder().find(PUBLIC[name], globs={})]
    assert sum(x.attempted for x in results) > 0
    assert sum(x.failed for x in results) == 0


def test_docstrings_describe_every_argument_field_and_result():
    fixed = {name: ["size"] for name in ("Constant", "Exponential", "ExponentialConstant", "CJM")}
    for name, value in PUBLIC.items():
        described = set(re.findall(r"^    (\w+): ", inspect.getdoc(value).split("Returns:")[0], re.M))
        if name in FUNCTIONS:
            assert described == set(inspect.signature(value).parameters), name
            assert "Returns:" in value.__doc__, name
        elif dataclasses.is_dataclass(value) and name not in ("FirstPassage", "BookCalibration"):
            fields = {x.name for x in dataclasses.fields(value) if x.name[0] != "_"}
            assert described == fields - {"captured", *fixed.get(name, ())}, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs" / "reference.md").read_text(), re.M)
    assert sorted(listed) == sorted(PUBLIC)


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
