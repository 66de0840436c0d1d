"""Find files: the examples that come with mcunc, and the files that a scenario names.

A scenario on mcunc's web page may read only the examples and the files that the user uploaded.
"""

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
EXAMPLE = "example:"  # "example:NAME" can be written wherever a file name is expected


@contextmanager
def confined(*folders: Path) -> Iterator[None]:
    """Within this context, allow mcunc to read and search for files only inside `folders`."""
    token = _folders.set(tuple(folder.absolute() for folder in folders))
    try:
        yield
    finally:
        _folders.reset(token)


def confinement() -> tuple[Path, ...] | None:
    """Return the only folders in which mcunc may now read, or None if there is no restriction."""
    return _folders.get()


def dropped_folder() -> Path | None:
    """Return the folder of the files uploaded to the web page, or None if no page is in use.

    The folder is temporary, so its name must not appear in any result or message.
    """
    return next(iter(_folders.get() or ()), None)


def reachable(path: Path) -> Path:
    """Return `path` unchanged, or raise InputError if mcunc is not allowed to read there.

    For requests from mcunc's web page, only the examples and the uploaded files may be read.
    """
    # The disk is not accessed, so `path` may be a glob pattern.
    folders = _folders.get()
    if folders is None:
        return path
    whole = Path(os.path.abspath(path))  # noqa: PTH100
    if ".." in path.parts or not any(map(whole.is_relative_to, folders)):
        raise InputError(
            f"{quoted(path.as_posix())} is out of reach of the web page. The page can read only "
            "mcunc's examples and the files that you upload. Drag the file onto the page, and "
            "write the file's name without a folder"
        )
    return path


def examples_folder() -> Path:
    """Return the folder of mcunc's examples, in the installed package or in the source tree."""
    package = Path(__file__).resolve().parents[1]
    return next(p for p in (package / "scenarios", package.parent / "scenarios") if p.is_dir())


@cache
def shipped() -> Mapping[str, Path]:
    """Return {name: path} for the example scenarios and data files that come with mcunc.

    The name is the file name without its suffix.
    """
    folder = examples_folder()
    paths = (path for path in folder.rglob("*") if path.suffix in (".toml", ".csv", ".nc"))
    return {path.stem: path for path in sorted(paths)}


def find_example(name: str) -> Path:
    """Return the path of the example file `name`, which comes with mcunc.

    The name may be written "NAME" or "example:NAME". Raise InputError if there is no such example.
    """
    known, key = shipped(), Path(name.removeprefix(EXAMPLE)).stem.replace("_", "-")
    if key not in known:
        raise unknown("example", name.removeprefix(EXAMPLE), known)
    return known[key]


def resolved(name: str, folder: Path | None = None) -> Path:
    """Return the path for `name`, which is "example:NAME" or a file name relative to `folder`."""
    if name.startswith(EXAMPLE):
        return find_example(name)
    return reachable((folder or Path()) / name.replace("\0", ""))


def checksum_of(path: Path) -> str:
    """Return the SHA-256 checksum of a file as it is stored, in hexadecimal digits."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def checksum_by_name(source: object) -> dict[str, str]:
    """Return {file name: SHA-256 checksum} if `source` is the path of a file.

    Return {} for any other source of data, such as a pipe or a DataFrame.
    """
    path = resolved(str(source)) if isinstance(source, str) else source
    return {path.name: checksum_of(path)} if isinstance(path, Path) and path.is_file() else {}


def text_of(name: str) -> str:
    """Return the text of the example `name`, for a user to copy.

    File names in the text are rewritten as "example:NAME", so that the copy works in any folder.
    """
    if (path := find_example(name)).suffix == ".nc":
        raise InputError(
            f"{name} is a netCDF file, which cannot be printed as text. You can open the file at "
            f"{path}"
        )
    text = path.read_text(encoding="utf-8")
    return re.sub(r'"(?:data/)?([-\w]+)\.(?:toml|csv|nc)"', rf'"{EXAMPLE}\1"', text)


def title_of(path: Path) -> str:
    """Return a one-line description of one of mcunc's example files.

    This is the title of a scenario file, or the first line of a data file in text form.
    """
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
