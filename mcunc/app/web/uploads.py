"""Dropped files: a folder for each budget, in a private one that is removed at exit."""

import re
import secrets
from collections.abc import AsyncIterable
from pathlib import Path

from mcunc.base import limits
from mcunc.base.errors import InputError, quoted

SAVED = "saved"  # the folder of files that wait to be downloaded
_DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")  # of Windows


class TooLarge(InputError):
    pass


def plain_name(name: str) -> str:
    """A name that is one ordinary file in a folder, on any system."""
    is_odd = re.search(r'[\x00-\x1f\x7f/\\:*?"<>|\ud800-\udfff]|^\.|[. ]$', name)
    if not name or is_odd or _DEVICES.fullmatch(name):
        raise InputError(f"{quoted(name)} cannot be taken under that name; rename the file")
    if len(name.encode()) > 200:
        raise InputError(f"the name {quoted(name)} is too long; rename the file")
    return name


class Uploads:
    def __init__(self, root: Path) -> None:
        self.root, self.saved, self._bytes = root, root / SAVED, 0

    def folder(self, draft: object) -> Path:
        if not (isinstance(draft, str) and re.fullmatch("[0-9a-f]{8,32}", draft)):
            raise InputError("the request names no budget")
        (folder := self.root / draft).mkdir(exist_ok=True)
        return folder

    def listing(self, draft: object) -> dict[str, int]:
        """When each file came, so that a result of an earlier one is not taken for its own."""
        return {path.name: path.stat().st_mtime_ns for path in sorted(self.folder(draft).iterdir())}

    def _require_room(self, name: str, size: int, more: int) -> None:
        if size > limits.UPLOAD_BYTES:
            raise TooLarge(
                f"{name} is larger than the page's limit of {limits.UPLOAD_BYTES // 10**6:,} MB; "
                "compress it with gzip, or use the command line"
            )
        if self._bytes + more > limits.UPLOADS_BYTES:
            raise TooLarge(
                f"the dropped files may come to {limits.UPLOADS_BYTES // 10**6:,} MB in all; "
                "remove an earlier budget from the start page"
            )

    async def store(
        self, draft: str, name: str, chunks: AsyncIterable[bytes], announced: int = 0
    ) -> None:
        """Whole or not at all."""
        target, size = self.folder(draft) / plain_name(name), 0
        self._require_room(name, announced, announced)
        part = self.root / f".{secrets.token_hex(8)}"
        try:
            with part.open("wb") as file:
                async for chunk in chunks:
                    self._require_room(name, size + len(chunk), len(chunk))
                    size, self._bytes = size + len(chunk), self._bytes + len(chunk)
                    file.write(chunk)
            replaced = target.stat().st_size if target.exists() else 0
            part.replace(target)
            size = replaced
        except OSError as error:
            raise InputError(f"{name} cannot be stored: {error.strerror}") from None
        finally:
            self._bytes -= size
            part.unlink(missing_ok=True)

    def remove(self, draft: str, name: str | None = None) -> None:
        for path in self.folder(draft).iterdir():
            if name in (None, path.name):
                self._bytes -= path.stat().st_size
                path.unlink()
