"""Runs the manual's examples. As a script it draws the tutorials' pictures again, and writes the notebook."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TUTORIALS = ROOT / "docs" / "tutorials"
NOTEBOOK = ROOT / "examples" / "book.ipynb"
_BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```\n?", re.S | re.M)
_PICTURE = re.compile(r"^!\[.*\]\((\w+\.png)\)\n", re.M)
_SETUP = """\
import os
import shutil

if os.path.basename(os.getcwd()) == "examples":
    os.chdir("..")
package = ".[cuda]" if shutil.which("nvidia-smi") else "."
%pip install -q "{package}" pandas
"""


def examples(page: Path) -> Iterator[tuple[str, str]]:
    """Python blocks, and the shell lines that call jaxprice, in the order of the page."""
    for language, block in _BLOCK.findall(page.read_text()):
        if language == "python":
            yield language, block
        else:
            lines = block.replace("\\\n", " ").splitlines()
            yield from ((language, line) for line in lines if re.search(r"(^|\| *)jaxprice ", line))


def run(page: Path, folder: Path) -> dict[str, Path]:
    """In a folder that has the example files. Gives the pictures of a tutorial, as its examples drew them."""
    for name in ("examples", "configs"):
        shutil.copytree(ROOT / name, folder / name)
    namespace = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            with contextlib.chdir(folder):
                exec(compile(code, page.name, "exec", dont_inherit=True), namespace)
        else:
            script = f'set -o pipefail; jaxprice() {{ "{sys.executable}" -m jaxprice "$@"; }}; {code}'
            subprocess.run(
                ["bash", "-c", script], cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True
            )
    names = _PICTURE.findall(page.read_text()) if page.parent == TUTORIALS else []
    return {name: next(folder.rglob(name)) for name in names}


def notebook() -> str:
    """The first tutorial, after a cell that installs jaxprice from the clone, for a GPU if there is one."""
    text = _PICTURE.sub("", (TUTORIALS / "book.md").read_text()).replace("](../", "](../docs/")
    # A notebook shows a figure that a cell ends with.
    text = re.sub(r"^figure\.savefig\(.*\)$", "plt.show()", text, flags=re.M)
    text = re.sub(r'\.savefig\("\w+\.png"\)$', "", text, flags=re.M)
    parts = _BLOCK.split(text)
    cells = [("markdown", parts[0]), ("code", _SETUP)]
    for language, code, prose in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        # A command is only shown: it would fork the kernel, and find a GPU's memory taken.
        cell = ("code", code) if language == "python" else ("markdown", f"```bash\n{code}```")
        cells += [cell, ("markdown", prose)]
    unrun = {"code": {"execution_count": None, "outputs": []}, "markdown": {}}
    content = {
        "cells": [
            {"cell_type": kind, "metadata": {}, "source": source.strip().splitlines(True)} | unrun[kind]
            for kind, source in cells
            if source.strip()
        ],
        "metadata": {"accelerator": "GPU", "kernelspec": {"name": "python3", "display_name": "Python 3"}},
        "nbformat": 4,
        "nbformat_minor": 4,
    }
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    NOTEBOOK.write_text(notebook())
    for tutorial in [TUTORIALS / f"{name}.md" for name in sys.argv[1:]] or sorted(TUTORIALS.glob("*.md")):
        with tempfile.TemporaryDirectory() as scratch:
            for name, path in run(tutorial, Path(scratch)).items():
                shutil.copy(path, TUTORIALS / name)
