"""The scenarios and data that ship with mcunc."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from mcunc.base.errors import unknown

EXAMPLE = "example:"  # before a name, wherever a file can stand


@cache
def shipped() -> Mapping[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folder = next(p for p in (package / "scenarios", package.parent / "scenarios") if p.is_dir())
    return {path.stem: path for path in sorted([*folder.rglob("*.toml"), *folder.rglob("*.csv")])}


def find_example(name: str) -> Path:
    known, key = shipped(), Path(name.removeprefix(EXAMPLE)).stem.replace("_", "-")
    if key not in known:
        raise unknown("example", name.removeprefix(EXAMPLE), known)
    return known[key]


def resolved(name: str, folder: Path | None = None) -> Path:
    if name.startswith(EXAMPLE):
        return find_example(name)
    return (folder or Path()) / name.replace("\0", "")


def text_of(name: str) -> str:
    """A copy that is saved elsewhere still finds the shipped files that it names."""
    text = find_example(name).read_text(encoding="utf-8")
    return re.sub(r'"(?:data/)?([-\w]+)\.(?:toml|csv)"', rf'"{EXAMPLE}\1"', text)


def listing() -> str:
    scenarios = ['Scenarios: "mcunc run NAME" runs one, and "mcunc examples NAME" prints it.']
    data = [f'Data: write "{EXAMPLE}NAME" in place of a file.']
    for name, path in sorted(shipped().items()):
        text = path.read_text(encoding="utf-8")
        title = re.search(r'(?m)^title = "(.*)"', text)
        about = title[1] if title else text.partition("\n")[0].strip("#,; ")
        (data if path.parent.name == "data" else scenarios).append(f"  {name:<31}{about}")
    return "\n".join([*scenarios, "", *data, ""])
