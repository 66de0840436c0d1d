"""Tell another program's budget by its content, and translate it."""

import re
from pathlib import Path

from mcunc.base.errors import InputError
from mcunc.model.scenario.scenario import Scenario

NIST, SUNCAL = "nist", "suncal"


def program_of(text: str, path: Path) -> str | None:
    def has(start: str) -> bool:
        return re.search(rf"(?m)^[- \t]{{0,12}}{start}", text) is not None

    if re.search(r"(?m)^[ \t]{0,12}(?:equations *= *[\"'[]|model *= *[\"']|\[inputs)", text):
        return None  # ours, whatever its name and its notes
    if has(r"nbVar *=") and has(r"(?:variable0|expression) *="):
        return NIST
    is_budget = has(r"functions *:") and re.search(r"\bexpr *:", text)
    is_project = re.search(r"(?m)^- \w+:", text) and has(r"mode: \w+ *$") and has(r"name: ")
    if is_budget or is_project:
        return SUNCAL
    return {".um": NIST, ".yaml": SUNCAL, ".yml": SUNCAL}.get(path.suffix.lower())


def translate(program: str, text: str, path: Path, item: str | None) -> Scenario:
    if not text.strip():
        raise InputError("is empty")
    if program == NIST:
        from mcunc.io.peers.nist.configuration import read_configuration

        return read_configuration(text, path.stem)
    from mcunc.io.peers.suncal.project import read_project

    return read_project(text, path.stem, item)
