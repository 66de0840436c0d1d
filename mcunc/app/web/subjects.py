"""Validate an evaluation request from the web page, and write the equivalent command line."""

import itertools
import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

from mcunc.app.page.stations import COMMANDS, flags_of
from mcunc.base import fields

Stated = Mapping[str, Any]
_SUBJECTS: dict[str, Stated] = {
    "budget": {"name": fields.text, "text": fields.text},
    "file": {
        "name": fields.text,
        "sheet": fields.text,
        "equation": fields.texts,
        "columns": fields.texts,
        "heading": fields.text,
        "decimal": fields.text,
    },
    **{kind: {"files": fields.texts, "options": fields.table} for kind in COMMANDS},
    "dropped": {"files": fields.texts},
}
_STUDY = {
    "name": fields.text,
    "axes": fields.table,
    "expanded": fields.text,
    "table": fields.text,
    "labels": fields.texts,
}
_EMPTY: dict[Any, object] = {fields.text: "", fields.texts: (), fields.table: {}}


def _filled(key: str, given: object, checks: Mapping[str, Any]) -> dict[str, Any]:
    stated = fields.table(key, given, checks)
    return {name: check(name, stated.get(name, _EMPTY[check])) for name, check in checks.items()}


def checked_task(posted: Stated) -> dict[str, Any]:
    """Validate an evaluation request from the web page, and return a copy with defaults filled in.

    `posted["subject"]` says what to evaluate, such as an uncertainty budget or a station's data
    files.
    """
    # The optional `posted["study"]` asks for an analysis such as a sweep.
    subject = fields.table("subject", posted.get("subject"))
    kind = fields.choice("kind", subject.pop("kind", None), _SUBJECTS)
    study = posted.get("study")
    return {
        **posted,
        "draft": posted.get("draft"),
        "subject": {"kind": kind, **_filled("subject", subject, _SUBJECTS[kind])},
        "study": _filled("study", study, _STUDY) if study else None,
    }


def _file(name: str) -> str:
    return f"./{name}" if name.startswith("-") else name


def _flag(flag: str, value: str | None) -> list[str]:
    if value is None:
        return [flag]
    if not value:
        return []
    return [f"{flag}={value}"] if value.startswith("-") else [flag, value]


def _words(subject: Stated, study: Stated) -> list[str]:
    if subject["kind"] in COMMANDS:
        flags = (_flag(*pair) for pair in flags_of(subject["options"], subject["kind"]))
        return [COMMANDS[subject["kind"]], *map(_file, subject["files"]), *itertools.chain(*flags)]
    words = [study.get("name", "run"), _file(subject["name"])]
    if study.get("table"):
        words.append(_file(study["table"]))
    for label in study.get("labels", ()):
        words += _flag("--label", label)
    words += [f"{name}={values}" for name, values in study.get("axes", {}).items()]
    for equation in subject.get("equation", ()):
        words += _flag("--equation", equation)
    for column in subject.get("columns", ()):
        words += _flag("--column", column)
    for key in ("heading", "decimal"):
        words += _flag(f"--{key}", subject.get(key, ""))
    return (
        words
        + _flag("--sheet", subject.get("sheet", ""))
        + _flag("--expanded", study.get("expanded", ""))
    )


def _for_windows(word: str) -> str:
    return word if re.fullmatch(r"[-\w./:=%]+", word) else '"' + word.replace('"', '""') + '"'


def command_line(task: Stated) -> str:
    """Return the shell command that does the same as `task`, a request from the web page."""
    words = ["mcunc", *_words(task["subject"], task["study"] or {})]
    return " ".join(map(_for_windows if os.name == "nt" else shlex.quote, words))
