"""Bytes to text, however a file was saved."""

import codecs
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from mcunc.base.errors import InputError
from mcunc.io.reach import reachable
from mcunc.io.tables.archives import gunzipped

_outputs: ContextVar[Sequence[Path]] = ContextVar("outputs")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def protected(outputs: Sequence[Path]) -> Iterator[None]:
    """While this lasts, reading a file that is about to be overwritten is refused."""
    token = _outputs.set([path for path in outputs if path.exists()])
    try:
        yield
    finally:
        _outputs.reset(token)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content, unpacked if it is gzipped."""
    too_large = InputError(f"is larger than the limit of {limit // 10**6:,} MB")
    try:
        if reachable(path).is_dir():
            raise InputError("is a folder, not a file")
        if any(map(path.samefile, _outputs.get(()))):
            raise InputError("is an input, and would be overwritten; give the output another name")
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(min(limit, 10**8) + 1)
        content = gunzipped(content, limit)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(content) > limit or (not path.is_file() and len(content) > 10**8):
        raise too_large
    return content


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    start = content[:400]
    if start.count(0) > len(start) / 4:
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252", "latin-1"]


def decode(content: bytes) -> str:
    """With every line ended by a line feed alone."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding).rstrip("\x00\x1a").replace("\ufeff", "")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not a text file, or is damaged")
