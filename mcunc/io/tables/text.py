"""Bytes to text, however a file was saved.

Gzip and zip, with a bound on what a small file may unpack to.
"""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from mcunc.base.errors import InputError
from mcunc.io.paths import reachable

_RATIO, _ALLOWANCE = 200, 5 * 10**6  # measured data pack by 5 to 30
_MOST_MEMBERS = 5000
_WORKBOOK_PARTS = {"content.xml", "[content_types].xml", "xl/workbook.xml"}


def _most(content: bytes, limit: int) -> int:
    return min(limit, _RATIO * len(content) + _ALLOWANCE)


def _too_large(most: int) -> InputError:
    return InputError(
        f"unpacks to more than the size limit, here {most / 10**6:,.0f} MB; if it is sound, "
        "unpack it first"
    )


def _bounded(packed: IO[bytes] | gzip.GzipFile, most: int) -> bytes:
    parts: list[bytes] = []
    with packed:
        while part := packed.read(10**6):
            parts.append(part)
            if (len(parts) - 1) * 10**6 + len(part) > most:
                raise _too_large(most)
    return b"".join(parts)


def gunzipped(content: bytes, limit: int) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    return _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), _most(content, limit))


def zipped_files(content: bytes, limit: int) -> dict[str, bytes] | None:
    """By name, or None if it is no zip or is a workbook."""
    if not content.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _WORKBOOK_PARTS & {name.lower() for name in archive.namelist()}:
                return None
            entries = [
                entry
                for entry in archive.infolist()
                if entry.file_size and not entry.filename.rpartition("/")[2].startswith(".")
            ]
            if not 0 < len(entries) <= _MOST_MEMBERS:
                raise InputError(f"must hold from 1 to {_MOST_MEMBERS:,} files that are not empty")
            most, found = _most(content, limit), {}
            if sum(entry.file_size for entry in entries) > most:
                raise _too_large(most)
            if any(entry.compress_type not in (0, zipfile.ZIP_DEFLATED) for entry in entries):
                raise InputError("is packed by an unusual method; unpack it first")
            for entry in entries:
                found[entry.filename] = gunzipped(_bounded(archive.open(entry), most), most)
                most -= len(found[entry.filename])
            return found
    except InputError:
        raise
    except (zipfile.BadZipFile, OSError, EOFError, RuntimeError, ValueError, zlib.error) as error:
        raise InputError(f"is a zip file that cannot be unpacked ({error})") from None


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
