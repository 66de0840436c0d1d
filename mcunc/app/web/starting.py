"""From dropped files to the subject that the page opens."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcunc.app.api.evaluating import load
from mcunc.app.page import opening
from mcunc.app.page.evaluating import Scenario
from mcunc.app.page.opening import read_draft
from mcunc.app.web.toml_text import rewritten
from mcunc.base import fields
from mcunc.base.errors import InputError, quoted


def _without_folders(text: str) -> tuple[str, list[str]]:
    """Dropped files have no folder. Names that only their folders tell apart are left alone."""
    with suppress(InputError):
        draft = read_draft(text)
        places = list(opening.named_files(draft))
        last = {holder[key]: re.split(r"[/\\]", holder[key])[-1] for holder, key in places}
        ends = list(last.values())
        moved = {old: new for old, new in last.items() if old != new and ends.count(new) == 1}
        for holder, key in places:
            holder[key] = moved.get(holder[key], holder[key])
        notes = [f"{quoted(old)} is now {quoted(new)}." for old, new in moved.items()]
        return rewritten(text, draft), notes
    return text, []


def _origin(name: str, scenario: Scenario, moved: list[str]) -> dict[str, Any]:
    """The file's other budgets are offered as `parts`, in place of the flag that opens them."""
    left_out = [entry for entry in scenario.ledger if entry.use == "left out"]
    warnings = [re.sub(r" --sheet NUMBER .*", "", warning) for warning in scenario.warnings]
    unsaid = [e for e in left_out if not any(e.name in warning for warning in warnings)]
    parts = [(re.match(r"--sheet (\d+)", entry.detail), entry.name) for entry in left_out]
    return {
        "name": name,
        "warnings": warnings,
        "notes": [*scenario.notes, *(f"Left out: {e.name} ({e.detail})." for e in unsaid), *moved],
        "parts": [{"sheet": found[1], "title": title} for found, title in parts if found],
    }


def _converted(subject: Mapping[str, Any]) -> dict[str, Any]:
    name = subject["name"]
    scenario = load(name, sheet=subject.get("sheet") or None, equation=subject.get("equation", ()))
    is_sum = opening.is_sheet(name) and not subject.get("equation")
    scenario, fixed = opening.as_editable(scenario, is_sum=is_sum)
    text, moved = _without_folders(opening.as_toml(scenario))
    text = "".join(f"# {line}\n" for line in fixed) + text
    stem = Path(name.removeprefix("example:")).stem
    origin = _origin(name, scenario, moved)
    origin["warnings"] += [" ".join(fixed)] * bool(fixed)
    return {"kind": "budget", "name": f"{stem}.toml", "text": text, "origin": origin}


def opened(subject: Mapping[str, Any]) -> dict[str, Any]:
    """Of dropped `files`; or of one "file", which is then turned into a budget to edit."""
    if subject["kind"] == "file":
        return _converted(subject)
    kind, names = opening.sort_files(fields.texts("files", subject["files"]))
    if kind == "data":
        return {"kind": "station", "files": names}
    if kind == "scenario":
        text, notes = _without_folders(opening.file_text(names[0]))
        origin = {"origin": {"name": names[0], "notes": notes}} if notes else {}
        return {"kind": "budget", "name": names[0], "text": text, **origin}
    file = {"kind": "file", "name": names[0]}
    with suppress(InputError):  # the file's own view then says what it needs
        return _converted(file) if kind == "other" else file
    return file
