"""Keep a scenario that came from elsewhere to the files that came with it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from mcunc.base.errors import InputError, quoted

_folders: ContextVar[tuple[Path, ...] | None] = ContextVar("folders", default=None)


@contextmanager
def confined(*folders: Path) -> Iterator[None]:
    """While this lasts, no file outside these folders is read, or looked for."""
    token = _folders.set(tuple(folder.absolute() for folder in folders))
    try:
        yield
    finally:
        _folders.reset(token)


def dropped_folder() -> Path | None:
    """The first of those folders. It is temporary, so what is written must not name it."""
    return next(iter(_folders.get() or ()), None)


def reachable(path: Path) -> Path:
    """Judged by the name alone, which may be a glob, so the answer tells nothing of the disk."""
    folders = _folders.get()
    if folders is None:
        return path
    whole = Path(os.path.abspath(path))  # noqa: PTH100
    if ".." in path.parts or not any(map(whole.is_relative_to, folders)):
        raise InputError(
            f"{quoted(path.as_posix())} is out of reach: only the dropped files and the shipped "
            "examples are read. Drop that file, and give its name with no folder"
        )
    return path
