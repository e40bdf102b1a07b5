"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from jaxprice.batching.cache import compilations_under_way

QUIET_SECONDS = 1.0
LOG_SECONDS = 10.0
_ONCE = "This happens once: later runs reuse them."
_EACH_TIME = "There is no cache to keep them."


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Says once that programs are being compiled, if that goes on for more than a moment."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(QUIET_SECONDS):
            if kept := compilations_under_way():
                # A bar may be on this line. It is drawn again below.
                erase, later = "\r\x1b[K" * sys.stderr.isatty(), _ONCE if all(kept) else _EACH_TIME
                print(
                    f"{erase}Compiling programs for this kind of book. {later}", file=sys.stderr, flush=True
                )
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()


class Progress:
    """A short run shows nothing."""

    def __init__(self) -> None:
        self._rows, self._done = 0, 0.0
        self._started = self._logged = time.monotonic()
        self._bar: Any = None
        self._timer = threading.Timer(QUIET_SECONDS, self._show_bar)

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        if self._timer.is_alive():
            self._timer.join()
        if self._bar is not None:
            self._bar.stop()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def advance(self, rows: int, done: float) -> None:
        self._rows, self._done = self._rows + rows, done
        if done >= 1:
            self.__exit__()  # The table that follows may go to the same terminal.
        elif self._bar is not None:
            self._bar.update(0, total=1.0, completed=done, description=f"{self._rows:,} rows")
        elif not sys.stderr.isatty() and time.monotonic() - self._logged > max(
            LOG_SECONDS, self.seconds / 20
        ):
            self._logged = time.monotonic()
            print(
                f"{done:.0%} done, {self._rows:,} rows in {self.seconds:.0f} s", file=sys.stderr, flush=True
            )

    def _show_bar(self) -> None:
        from rich import console, progress

        class Activity(progress.ProgressColumn):
            def render(self, task: Any) -> str:
                return "Compiling" if compilations_under_way() else task.description

        bar = progress.Progress(
            Activity(),
            *progress.Progress.get_default_columns()[1:],
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        bar.add_task("Starting", total=None)
        bar.start()
        self._bar = bar
