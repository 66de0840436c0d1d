"""Find the shipped examples, and confine a scenario from elsewhere to the files sent with it."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from mcunc.base.errors import InputError, quoted, unknown

_folders: ContextVar[tuple[Path, ...] | None] = ContextVar("folders", default=None)
EXAMPLE = "example:"  # before a name, wherever a file can stand


@contextmanager
def confined(*folders: Path) -> Iterator[None]:
    """Within this context, refuse to read or look for any file outside `folders`."""
    token = _folders.set(tuple(folder.absolute() for folder in folders))
    try:
        yield
    finally:
        _folders.reset(token)


def confinement() -> tuple[Path, ...] | None:
    """Return the folders of `confined`, or None outside that context."""
    return _folders.get()


def dropped_folder() -> Path | None:
    """Return the folder of the files dropped on the page, or None outside `confined`.

    The folder is temporary, so no file or message may name it.
    """
    return next(iter(_folders.get() or ()), None)


def reachable(path: Path) -> Path:
    """Return `path`, or raise InputError if `confined` forbids it.

    Only the name, which may be a glob, is examined. The answer thus reveals nothing about the disk.
    """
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


def examples_folder() -> Path:
    """Return the folder of the shipped examples, in an installed package or a checkout."""
    package = Path(__file__).resolve().parents[1]
    return next(p for p in (package / "scenarios", package.parent / "scenarios") if p.is_dir())


@cache
def shipped() -> Mapping[str, Path]:
    """Return the paths of the shipped scenarios and data files, by name."""
    folder = examples_folder()
    paths = (path for path in folder.rglob("*") if path.suffix in (".toml", ".csv", ".nc"))
    return {path.stem: path for path in sorted(paths)}


def find_example(name: str) -> Path:
    """Return the path of the shipped example `name`, which may start with "example:"."""
    known, key = shipped(), Path(name.removeprefix(EXAMPLE)).stem.replace("_", "-")
    if key not in known:
        raise unknown("example", name.removeprefix(EXAMPLE), known)
    return known[key]


def resolved(name: str, folder: Path | None = None) -> Path:
    """Return the path of "example:NAME", or of the file `name` relative to `folder`."""
    if name.startswith(EXAMPLE):
        return find_example(name)
    return reachable((folder or Path()) / name.replace("\0", ""))


def checksum_of(path: Path) -> str:
    """Return the SHA-256 checksum of a file as it is stored, in hexadecimal digits."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def text_of(name: str) -> str:
    """Return the text of an example, rewritten so that a copy still finds the files it names."""
    if (path := find_example(name)).suffix == ".nc":
        raise InputError(f"{name} is a netCDF file, which cannot be printed; it is {path}")
    text = path.read_text(encoding="utf-8")
    return re.sub(r'"(?:data/)?([-\w]+)\.(?:toml|csv|nc)"', rf'"{EXAMPLE}\1"', text)


def title_of(path: Path) -> str:
    """Return the title of a shipped scenario, or the first line of a shipped data file."""
    if path.suffix == ".nc":
        return "Synthetic array in netCDF"
    text = path.read_text(encoding="utf-8")
    title = re.search(r'(?m)^title = "(.*)"', text)
    return title[1] if title else text.partition("\n")[0].strip("#,; ")


def listing() -> str:
    """Return the list of examples that `mcunc examples` prints."""
    scenarios = ['Scenarios: "mcunc run NAME" runs one, and "mcunc examples NAME" prints it.']
    data = [f'Data: write "{EXAMPLE}NAME" in place of a file.']
    for name, path in sorted(shipped().items()):
        (data if path.parent.name == "data" else scenarios).append(f"  {name:<31}{title_of(path)}")
    return "\n".join([*scenarios, "", *data, ""])
