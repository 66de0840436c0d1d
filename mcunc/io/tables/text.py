"""Read a file's bytes, unpack gzip and zip files within a size limit, and decode text.

The module also keeps a command from reading a file that it is about to overwrite.
"""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import IO, NamedTuple

from mcunc.base.errors import InputError, Remark
from mcunc.io.paths import confined, confinement, reachable

_RATIO, _ALLOWANCE = 200, 5 * 10**6  # Measured data pack by a factor of 5 to 30.
_MOST_MEMBERS = 5000
_WORKBOOK_PARTS = {"content.xml", "[content_types].xml", "xl/workbook.xml"}
# Only a few encodings are tried, since a short table often fits a wrong one by chance.
_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
OVERWRITTEN = "overwritten"  # the topic of the error for an input that is also an output
_outputs: ContextVar[Sequence[Path]] = ContextVar("outputs")


@contextmanager
def protected(outputs: Sequence[Path]) -> Iterator[None]:
    """Within this context, raise InputError on any attempt to read one of the files in `outputs`.

    This keeps a command from overwriting one of its own input files with its results.
    """
    token = _outputs.set([path for path in outputs if path.exists()])
    try:
        yield
    finally:
        _outputs.reset(token)


def refuse_output(path: Path) -> None:
    """Raise InputError if `path` is a file that the running command is going to overwrite.

    This is checked before a file is read, so that results never replace the user's input data.
    """
    if path.exists() and any(map(path.samefile, _outputs.get(()))):
        message = "this file is an input, and would be overwritten. Give the output another name"
        raise InputError(Remark(message).about(OVERWRITTEN))


class Guards(NamedTuple):
    """The current restrictions on reading files, in a form that can be sent to a worker process.

    `folders` are the only folders that may be read, or None for no restriction. `outputs` are files
    that may not be read, because they will be overwritten.
    """

    folders: tuple[Path, ...] | None
    outputs: Sequence[Path]

    @classmethod
    def current(cls) -> "Guards":
        """Return the restrictions that now apply to reading files, such as the allowed folders."""
        return cls(confinement(), [path.absolute() for path in _outputs.get(())])

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Enforce these restrictions on reading files, for the duration of a `with` block."""
        within = nullcontext() if self.folders is None else confined(*self.folders)
        with within, protected(self.outputs):
            yield


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the bytes of a file or a pipe, unpacked if they are gzipped.

    Raise InputError if the file cannot be read, or if it is larger than `limit` bytes before or
    after unpacking.
    """
    try:
        if reachable(path).is_dir():
            raise InputError("this is a folder, not a file. Give the name of a file")
        refuse_output(path)
        most = limit if path.is_file() else min(limit, 10**8)  # A pipe may never end.
        with path.open("rb") as file:
            fits = path.stat().st_size <= most
            content = file.read(-1 if path.is_file() else most + 1) if fits else None
        if content is None or len(content) > most:
            raise InputError(
                f"the file is larger than the limit of {most // 10**6:,} MB. Check that you "
                "gave the right file, or make the file smaller"
            )
        return _gunzipped(content, most)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"the file cannot be read: {getattr(error, 'strerror', None) or error}"
        ) from None


def decode(content: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, detecting the encoding.

    All line endings become line feeds. Raise InputError if the bytes are not text.
    """
    from charset_normalizer import from_bytes

    # Digits and line ends have zero bytes in a wide encoding, and in no other.
    encodings = _WIDE if 0 in content[:1000].rstrip(b"\0") else _NARROW
    matches = from_bytes(content, cp_isolation=encodings, threshold=1.0)  # the best comes first
    # Bytes that are valid UTF-8 are hardly ever anything else, though "Â°C" may score better.
    match = min(matches, key=lambda match: match.encoding != "utf_8", default=None)
    text = str(match).rstrip("\x00\x1a").replace("\ufeff", "")
    if match is None or "\x00" in text:
        raise InputError("the file is not a text file, or is damaged. Save it as text in UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def zipped_files(content: bytes, limit: int) -> dict[str, bytes] | None:
    """Return the unpacked files of a zip archive as {name: bytes}, without empty and hidden files.

    Return None if `content` is not a zip archive, or is a workbook such as .xlsx. Raise InputError
    if the files unpack to more than `limit` bytes in total.
    """
    if not content.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            is_workbook = _WORKBOOK_PARTS & {name.lower() for name in archive.namelist()}
            return None if is_workbook else _members(archive, _allowed_size(content, limit))
    except InputError:
        raise
    except (zipfile.BadZipFile, OSError, EOFError, RuntimeError, ValueError, zlib.error) as error:
        raise InputError(
            f"this is a zip file that cannot be unpacked ({error}). Unpack the file yourself, or "
            "get a new copy"
        ) from None


def _members(archive: zipfile.ZipFile, most: int) -> dict[str, bytes]:
    """Return the decompressed files of a zip archive as {name: bytes}.

    Raise InputError if their total size exceeds `most` bytes.
    """
    entries = [
        entry
        for entry in archive.infolist()
        if entry.file_size and not entry.filename.rpartition("/")[2].startswith(".")
    ]
    if not 0 < len(entries) <= _MOST_MEMBERS:
        raise InputError(
            f"a zip file must hold from 1 to {_MOST_MEMBERS:,} files that are not empty. Unpack "
            "the zip file, and give the data files directly"
        )
    if any(entry.compress_type not in (0, zipfile.ZIP_DEFLATED) for entry in entries):
        raise InputError(
            "the zip file is packed by an unusual method. Unpack it first, and give the unpacked "
            "files"
        )
    _require_within(sum(entry.file_size for entry in entries), most)
    members = {}
    for entry in entries:
        members[entry.filename] = _gunzipped(_unpacked(archive.open(entry), most), most)
        most -= len(members[entry.filename])
    return members


def _gunzipped(content: bytes, limit: int) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    return _unpacked(gzip.GzipFile(fileobj=io.BytesIO(content)), _allowed_size(content, limit))


def _allowed_size(packed: bytes, limit: int) -> int:
    return min(limit, _RATIO * len(packed) + _ALLOWANCE)


def _unpacked(packed: IO[bytes] | gzip.GzipFile, most: int) -> bytes:
    """Read an open compressed file to its end, and return the decompressed bytes.

    Raise InputError as soon as there are more than `most` bytes.
    """
    content = io.BytesIO()
    with packed:
        while content.write(packed.read(10**6)):
            _require_within(content.tell(), most)
    return content.getvalue()


def _require_within(size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"the file unpacks to more than {most / 10**6:,.0f} MB, which is mcunc's limit for "
            "this compressed file. If you trust the file, unpack it first and give the unpacked "
            "data"
        )
