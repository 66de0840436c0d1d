"""Store the files that the user uploads to the web page, in a temporary folder for each budget."""

import hashlib
import re
import secrets
from collections.abc import AsyncIterable
from pathlib import Path

from mcunc.base import limits
from mcunc.base.errors import InputError, quoted

SAVED = "saved"  # the folder of files that wait to be downloaded
_DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")  # of Windows


class TooLarge(InputError):
    """The error for an HTTP request or an uploaded file that is too large."""


def _plain_name(name: str) -> str:
    """Return `name`, or raise InputError if it is not a safe file name on all operating systems."""
    is_odd = re.search(r'[\x00-\x1f\x7f/\\:*?"<>|\ud800-\udfff]|^\.|[. ]$', name)
    if not name or is_odd or _DEVICES.fullmatch(name):
        raise InputError(
            f"{quoted(name)} is not a safe file name on all operating systems; rename the "
            'file. Use only letters, digits, "-" and "_" before the suffix'
        )
    if len(name.encode()) > 200:
        raise InputError(f"the name {quoted(name)} is too long; rename the file")
    return name


class Uploads:
    """The files that the user has uploaded to the web page, stored in subfolders of `root`.

    Each uncertainty budget that is open in the browser has one subfolder. The methods' argument
    `draft` is the name of that subfolder, a hexadecimal number.
    """

    def __init__(self, root: Path) -> None:
        self.root, self.saved, self._bytes = root, root / SAVED, 0
        self._checksums: dict[Path, str] = {}

    def folder(self, draft: object) -> Path:
        """Return the upload folder named `draft`, and create it if necessary."""
        if not (isinstance(draft, str) and re.fullmatch("[0-9a-f]{8,32}", draft)):
            raise InputError("the request names no budget")
        (folder := self.root / draft).mkdir(exist_ok=True)
        return folder

    def listing(self, draft: object) -> dict[str, str]:
        """Return {file name: SHA-256 checksum} for the files in the upload folder named `draft`."""
        paths = sorted(self.folder(draft).iterdir())
        return {path.name: self._checksums.get(path, "") for path in paths}

    def _require_room(self, name: str, size: int, more: int) -> None:
        if size > limits.UPLOAD_BYTES:
            raise TooLarge(
                f"{name} is larger than the page's limit of {limits.UPLOAD_BYTES // 10**6:,} MB; "
                "compress it with gzip, or use the command line"
            )
        if self._bytes + more > limits.UPLOADS_BYTES:
            raise TooLarge(
                "the uploaded files would exceed the limit of "
                f"{limits.UPLOADS_BYTES // 10**6:,} MB in all. To make room, remove an "
                "earlier budget from the start page"
            )

    async def store(
        self,
        draft: str,
        name: str,
        chunks: AsyncIterable[bytes],
        announced: int = 0,
        *,
        replaces: bool = True,
    ) -> str:
        """Save an uploaded file in the folder named `draft`, and return the file's final name.

        `chunks` yields the content, and `announced` is the expected size in bytes. A failed upload
        leaves no partial file. If `replaces` is False and a different file already has this `name`,
        the new file gets a name like "data (2).csv".
        """
        target, size = self.folder(draft) / _plain_name(name), 0
        self._require_room(name, announced, announced)
        part, digest = self.root / f".{secrets.token_hex(8)}", hashlib.sha256()
        try:
            with part.open("wb") as file:
                async for chunk in chunks:
                    self._require_room(name, size + len(chunk), len(chunk))
                    size, self._bytes = size + len(chunk), self._bytes + len(chunk)
                    file.write(chunk)
                    digest.update(chunk)
            number, checksum = 1, digest.hexdigest()
            while not replaces and target.exists() and self._checksums.get(target) != checksum:
                number += 1
                stem, dot, suffixes = name.partition(".")
                target = target.with_name(f"{stem} ({number}){dot}{suffixes}")
            replaced = target.stat().st_size if target.exists() else 0
            part.replace(target)
            self._checksums[target] = checksum
            size = replaced  # the bytes that are no longer stored
        except OSError as error:
            raise InputError(f"{name} cannot be stored: {error.strerror}") from None
        finally:
            self._bytes -= size
            part.unlink(missing_ok=True)
        return target.name

    def remove(self, draft: str, name: str | None = None) -> None:
        """Delete the file `name`, or by default all files, from the upload folder named `draft`."""
        for path in self.folder(draft).iterdir():
            if name in (None, path.name):
                self._bytes -= path.stat().st_size
                path.unlink()
