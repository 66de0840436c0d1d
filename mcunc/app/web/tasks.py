"""Carry out the web page's requests in a worker process.

A request is a dict. Its "subject" says what to evaluate: a scenario's text, an uploaded file, or a
station's data. Its "want" says what to send back, such as "figures". Each request is complete, so
any worker process can answer it. Recent results are cached only to save time.
"""

import gc
import importlib
import re
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

from mcunc.app.api.checking import check
from mcunc.app.api.evaluating import load
from mcunc.app.page import opening, views
from mcunc.app.page.evaluating import Evaluation, RunProgress, Scenario, evaluate, prepared
from mcunc.app.page.opening import ledger_so_far, read_draft, within
from mcunc.app.page.stations import COMMANDS, check_form, evaluate_form
from mcunc.app.web.problems import problems_of, with_questions
from mcunc.app.web.subjects import command_line
from mcunc.app.web.toml_text import rewritten
from mcunc.app.web.uploads import SAVED
from mcunc.base import fields
from mcunc.base.errors import InputError, message_of, quoted
from mcunc.base.plain import plain

Task = Mapping[str, Any]
_PROGRESS_SECONDS = 0.1


def _without_folders(text: str) -> tuple[str, list[str]]:
    """Shorten the file names in a scenario's TOML `text`, so that "a/x.csv" becomes "x.csv".

    Uploaded files have no folders. Two names that would become equal are not changed. Return (the
    new text, a sentence for the user about each change).
    """
    with suppress(InputError):
        draft = read_draft(text)
        places = list(opening.named_files(draft))
        last = {holder[key]: re.split(r"[/\\]", holder[key])[-1] for holder, key in places}
        bare_names = list(last.values())
        moved = {old: new for old, new in last.items() if old != new and bare_names.count(new) == 1}
        for holder, key in places:
            holder[key] = moved.get(holder[key], holder[key])
        notes = [f"{quoted(old)} is now {quoted(new)}." for old, new in moved.items()]
        return rewritten(text, draft), notes
    return text, []


def _origin(name: str, scenario: Scenario, moved: list[str]) -> dict[str, Any]:
    """Return the warnings and notes from importing the file `name`, as a dict for the web page.

    `scenario` is the description of the measurement that was read from the file.
    """
    # `moved` holds further notes, about changed file names. "parts" lists the other budgets in the
    # same file.
    left_out = [entry for entry in scenario.ledger if entry.use == "left out"]
    warnings = [message_of(warning).statement or warning for warning in scenario.warnings]
    unsaid = [e for e in left_out if not any(e.name in warning for warning in warnings)]
    parts = [(re.match(r"--sheet (\d+)", entry.detail), entry.name) for entry in left_out]
    return {
        "name": name,
        "warnings": warnings,
        "notes": [
            *(message_of(note).statement or note for note in scenario.notes),
            *(f"Left out: {e.name} ({e.detail})." for e in unsaid),
            *moved,
        ],
        "parts": [{"sheet": match[1], "title": title} for match, title in parts if match],
    }


def _converted(subject: Mapping[str, Any]) -> dict[str, Any]:
    """Convert an uploaded file to a scenario in TOML, which the user can edit on the web page.

    `subject["name"]` names the file: a spreadsheet, a saved result or another program's budget. In
    the returned dict, "text" is the TOML, and "origin" holds the warnings and notes from the
    conversion.
    """
    name = subject["name"]
    scenario = opening.load_file(subject)
    is_sum = opening.is_sheet(name) and not subject.get("equation")
    scenario, fixed = opening.as_editable(scenario, is_sum=is_sum)
    stem = Path(name.removeprefix("example:")).stem
    origin = _origin(name, scenario, _without_folders(opening.as_toml(scenario))[1])
    text = _without_folders(opening.as_toml(opening.with_remarks_as_notes(scenario, name)))[0]
    text = "".join(f"# {line}\n" for line in fixed) + text
    origin["warnings"] += [" ".join(fixed)] if fixed else []
    return {"kind": "budget", "name": f"{stem}.toml", "text": text, "origin": origin}


def _subject_of(kind: str, names: list[str]) -> dict[str, Any]:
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


def opened(subject: Mapping[str, Any]) -> dict[str, Any]:
    """Open the files that the user has uploaded, and return a dict of what the web page should
    show.

    For example, the dict's "kind" is "budget" for an uncertainty budget that can be edited, and
    "station" for measured data.
    """
    # A request of the kind "file" asks to convert one file, such as a spreadsheet, to a scenario.
    if subject["kind"] == "file":
        return _converted(subject)
    kind, names, unopened = opening.sort_files(fields.texts("files", subject["files"]))
    return _subject_of(kind, names) | ({"unopened": unopened} if unopened else {})


class _Stopped(BaseException):
    """An exception that ends an evaluation when the user cancels it on the web page."""


def _scenario(subject: Task) -> Scenario:
    if subject["kind"] == "budget":
        return prepared(load(read_draft(subject["text"])), None, None)
    scenario = opening.load_file(subject)
    # A download then has the sheet's percentages, and not the numbers that they come to.
    return prepared(scenario.with_shares(scenario.inputs), None, None)


class Bench:
    """The object in a worker process that carries out the web page's requests.

    `root` is the folder of all uploaded files. The function `say` sends a message to the browser,
    as in `say(progress=0.5)`.
    """

    def __init__(self, root: Path, say: Callable[..., None]) -> None:
        self._root, self._say = root, say
        self._kept: dict[str, tuple[str, Evaluation]] = {}  # the last one of each kind
        self._stop, self._said_at = threading.Event(), 0.0

    @property
    def holds(self) -> dict[str, str]:
        """The cached results, as {cache key: kind of result, such as "station"}."""
        return {key: kind for kind, (key, _) in self._kept.items()}

    def warm_up(self) -> None:
        """Evaluate an example, so that imports and compilation do not delay the first request."""
        views.overview(evaluate(load("example:pyranometer"), {}, lambda share: None))
        # Before any folder of dropped files is entered, where it would look for its settings.
        importlib.import_module("mcunc.report.drawing")
        gc.freeze()

    def _progress(self, share: float | None = None) -> None:
        if self._stop.is_set():
            raise _Stopped
        if share is not None and time.monotonic() - self._said_at > _PROGRESS_SECONDS:
            self._said_at = time.monotonic()
            self._say(progress=share)

    def _result(self, key: str, task: Task, scenario: Scenario | None = None) -> Evaluation:
        result = next((result for kept_key, result in self._kept.values() if kept_key == key), None)
        if result is None:
            if (subject := task["subject"])["kind"] in COMMANDS:
                self._kept.pop("station", None)  # a year is too large to be held twice
                result = evaluate_form(subject, RunProgress(self._progress))
            else:
                scenario = scenario or _scenario(subject)
                self._progress()
                result = evaluate(scenario, task["study"] or {}, RunProgress(self._progress))
            self._kept[result.kind] = key, result
        return result

    def _read(self, subject: Task) -> Scenario:
        """Load the description of a measurement from `subject`, a request of the web page.

        Also send the browser a list of how each input quantity was interpreted. The list is sent
        even if loading fails, to help the user find the mistake.
        """
        is_typed = subject["kind"] == "budget"
        ledger = []
        try:
            scenario = _scenario(subject)
            ledger = list(check(scenario).ledger)
            return scenario
        except InputError:
            with suppress(InputError):
                if is_typed:
                    ledger = ledger_so_far(read_draft(subject["text"]))
            raise
        finally:
            self._say(ledger=plain(ledger))
            if not is_typed:
                self._say(
                    sheet=opening.sheet_as_read(subject["name"], subject.get("sheet"), ledger)
                )

    def _answer(self, key: str, task: Task) -> None:
        is_budget = task["subject"]["kind"] not in COMMANDS and not task["study"]
        scenario = self._read(task["subject"]) if is_budget else None
        shown = views.overview(self._result(key, task, scenario))
        self._say(answer=with_questions(shown) | {"command": command_line(task)})

    def _figures(self, key: str, task: Task) -> None:
        for figure in views.figures(self._result(key, task)):
            self._say(figure=figure)
            self._progress()

    def _records(self, key: str, task: Task) -> None:
        window = task.get("window") and fields.interval("window", task["window"])
        self._say(records=views.records_between(self._result(key, task), task["output"], window))

    def _save(self, key: str, task: Task) -> None:
        form = fields.choice("suffix", task["suffix"], views.DOWNLOADS)
        (folder := self._root / SAVED).mkdir(exist_ok=True)
        name = secrets.token_hex(8) + "." + form.rpartition(".")[2]
        views.write_download(self._result(key, task), form, folder / name, self._progress)
        self._say(saved=name)

    def _check(self, key: str, task: Task) -> None:
        check_form(
            task["subject"],
            lambda report, headings, lines: self._say(
                detected=with_questions(plain(report)), headings=headings, lines=lines
            ),
        )
        self._say(ready=True)

    def _open(self, key: str, task: Task) -> None:
        self._say(opened=opened(task["subject"]))

    def perform(self, key: str, task: Task, stop: threading.Event) -> None:
        """Carry out `task`, a request from the web page, and send back the answer or the error.

        `key` identifies the result in the cache. Setting the event `stop` cancels the work.
        """
        acts = {
            "open": self._open,
            "answer": self._answer,
            "figures": self._figures,
            "records": self._records,
            "save": self._save,
            "check": self._check,
        }
        folder, self._stop, self._said_at = self._root / task["draft"], stop, time.monotonic()
        try:
            # Files then have the names that they have for the user, in messages and in results.
            with chdir(folder), within(folder):
                acts[fields.choice("want", task.get("want"), acts)](key, task)
        except _Stopped:
            pass
        except InputError as error:
            self._say(problems=problems_of(error, task["subject"].get("text")))
        except MemoryError:
            self._kept.clear()
            self._say(fault="There is not enough memory; ask for fewer trials or fewer records.")
