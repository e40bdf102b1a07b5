"""Running the command line, in this process or in one of its own."""

import contextlib
import csv
import io
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxprice import cli

ROOT = Path(__file__).resolve().parents[2]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out, newline="")))

    def texts(self, name):
        assert self.code == 0, self.err
        return [row[name] for row in self.rows]

    def numbers(self, name):
        return np.array([float(text or "nan") for text in self.texts(name)])

    def refused(self, *words):
        """Exit 2 with one line, which has all these words."""
        assert (self.code, self.err.count("\n")) == (2, 1), self.err
        assert all(word in self.err for word in words), self.err
        return True


def run(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = cli.run([str(argument) for argument in arguments])
    # Whether anything is compiled depends on which tests came before.
    said = [
        line for line in err.getvalue().splitlines(keepends=True) if not line.startswith("Compiling programs")
    ]
    return Outcome(code, out.buffer.getvalue().decode(), "".join(said))


def environment(**changes):
    return {**os.environ, "PYTHONPATH": str(ROOT), **changes}


def start(*arguments, **settings):
    """The command as a process of its own."""
    settings = {"env": environment(), "stderr": subprocess.PIPE, "text": True, **settings}
    return subprocess.Popen([sys.executable, "-m", "jaxprice", *map(str, arguments)], **settings)


def write(folder, text, name="book.csv"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path
