"""How chunks are dealt out: as excerpts that workers read for themselves, or else read here and sent."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from jaxprice.runs.parts import FinishedPart, UnseenError
from jaxprice.runs.stream import Chunk, Job, Workers
from jaxprice.tables.finding.excerpts import Excerpt
from jaxprice.tables.grids.grid import Stamp

_SECONDS, _MOST_CHUNKS = 1.0, 16
"""A worker is dealt about so much at once. It is also the most that it can lose in a kill."""


class Dealer:
    """Workers read for themselves if `unread`, until one is found that cannot."""

    def __init__(self, workers: Workers, unread: bool) -> None:
        self._workers, self._unread, self._seconds = workers, unread, _SECONDS
        self.workers = workers._replace(start=self._start)

    def deal(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in self._joined(chunks):
            yield from [chunk] if self._unread or not isinstance(chunk.input, Excerpt) else _read(chunk)

    def _joined(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Neighbouring excerpts go together, if possible up to where a row group starts."""
        held = None
        for chunk in chunks:
            if held and self._goes_on(held, chunk):
                held = Chunk(held.number, held.input.then(chunk.input), chunk.done)
                continue
            if held:
                yield held
            if not (held := chunk if isinstance(chunk.input, Excerpt) else None):
                yield chunk
        if held:
            yield held

    def _goes_on(self, held: Chunk, chunk: Chunk) -> bool:
        most = min(_SECONDS / self._seconds, _MOST_CHUNKS) if self._unread else 64 * _MOST_CHUNKS
        enough = len(held.input) >= (most / 2 if chunk.input.skips_little else most)
        return chunk.number == held.number + len(held.input) and not enough

    def _start(self, job: Job, chunk: Chunk) -> Callable[[], list[FinishedPart]]:
        wait = self._workers.start(job, chunk)

        def parts() -> list[FinishedPart]:
            try:
                found = wait()
            except UnseenError:
                self._unread = False
                waits = [self._workers.start(job, read) for read in _read(chunk)]
                return [part for wait in waits for part in wait()]
            self._seconds = found[-1].seconds + 1e-6
            return found

        return parts


def _read(chunk: Chunk) -> Iterator[Chunk]:
    end = chunk.number + len(chunk.input)
    for number, table in enumerate(chunk.input, chunk.number):
        yield Chunk(number, table, chunk.done * (number + 1) / end)


def fingerprint(files: Iterable[Path], workers: Workers) -> str:
    """Of the files' contents, so that moving or touching an input does not count as changing it."""
    waits = [(path, workers.start(_digest_if_seen, Chunk(0, Stamp.of(path), 0.0))) for path in files]
    return hashlib.sha256(b"".join(wait() or _digest(path) for path, wait in waits)).hexdigest()


def _digest_if_seen(chunk: Chunk) -> bytes | None:
    return _digest(chunk.input.path) if chunk.input.holds() else None


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
