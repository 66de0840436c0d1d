"""Gzip and zip, with a bound on what a small file may unpack to."""

import gzip
import io
import zipfile
import zlib
from typing import IO

from mcunc.base.errors import InputError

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
