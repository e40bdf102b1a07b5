"""The bytes of a text file, however it was compressed or encoded, as blocks of UTF-8."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from jaxprice.messages import InputError, Message, Setting
from jaxprice.tables.formats.archives import blocks

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A byte that is not UTF-8 is decoded to a lone surrogate, which this table takes to Windows-1252.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}
_CODE_PAGE_WARNING = Message(
    "The file is not UTF-8, so its text was read as Windows-1252; "
    "if names look wrong, give the code page with ",
    Setting("encoding"),
    " (cp1250, cp932, ...).",
)


def utf8_blocks(
    path: Path, name: str, encoding: str | None, warnings: set[str]
) -> Iterator[tuple[bytes, float]]:
    """Yields each block with the share of the file read so far."""
    stream, end = blocks(path, name), (b"", 1.0)
    block, _ = next(stream, end)
    encoding = _marked(block) or encoding
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    try:
        while block:
            following, done = next(stream, end)
            yield _encode(decoder.decode(block, final=not following), warnings), done
            block = following
    except UnicodeError:
        raise InputError(
            f"{name} is truncated or is not {encoding} text; ",
            Setting("encoding"),
            " names another encoding.",
        ) from None


def _marked(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:16:2], start[1:16:2]
    if len(start) >= 16 and all(even) and not any(odd):
        return "utf-16-le"
    if len(start) >= 16 and all(odd) and not any(even):
        return "utf-16-be"
    return None


def _encode(text: str, warnings: set[str]) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        warnings.add(_CODE_PAGE_WARNING)
        return text.translate(_WESTERN).encode()
