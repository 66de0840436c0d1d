"""Convert error messages and warnings to JSON data, so that the web page can show them.

This module also finds the form field that caused an error. For example, a message that starts with
"inputs.R:" is shown beside a field of the input quantity R.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from mcunc.app.page.opening import read_draft
from mcunc.base.errors import InputError, Remark, flag_of, message_of

_KeyPath = list[str | int]  # keys and indices, from the top of a scenario
_NUMBER_KEYS = ("value", "u", "expanded", "half_width", "k")
_BLANK = "fill this in"
_PLACE = re.compile(
    r'(?:(?P<table>inputs|outputs)\.(?P<name>[^:"]+)|(?P<key>[a-z_]+)'
    r'|source (?:"(?P<source>.*?)"|(?P<number>\d+))|equation (?P<equation>".*?")): '
)


def _source(entry: Mapping[str, Any], name: str | None, number: str | None) -> _KeyPath | None:
    """Find a source of uncertainty, by `name` or `number`, in the TOML table `entry` of one input.

    Return the keys that lead to the source, like ["sources", 0] for number 1. Return [] if `entry`
    itself describes the source, and None if there is no such source.
    """
    listed = entry.get("sources")
    for n, source in enumerate(listed if isinstance(listed, list) else ()):
        source_name = source.get("name") if isinstance(source, Mapping) else None
        if number == str(n + 1) or name == (source_name or f"source {n + 1}"):
            return ["sources", n]
    return [] if name and entry.get("name") == name else None


def _step(place: re.Match[str], content: Any) -> _KeyPath | None:
    """Return the keys that select the part of a scenario which an error message's prefix names.

    `place` is the matched prefix: "inputs.R: " gives ["inputs", "R"]. Return None if the nested
    dict `content` has no such part.
    """
    if not isinstance(content, Mapping):
        return None
    if place["table"]:
        is_present = (
            isinstance(table := content.get(place["table"]), Mapping) and place["name"] in table
        )
        return [place["table"], place["name"]] if is_present else None
    if place["key"]:
        return [place["key"]] if place["key"] in content else None
    return None if place["equation"] else _source(content, place["source"], place["number"])


def _values_in(content: Any, path: _KeyPath) -> Iterator[tuple[_KeyPath, Any]]:
    """Yield (keys, value) for each innermost value of the nested dicts and lists `content`.

    The keys start with `path`. With an empty `path`, {"R": {"u": 2}} yields (["R", "u"], 2).
    """
    if content and isinstance(content, Mapping | list):
        for key, item in content.items() if isinstance(content, Mapping) else enumerate(content):
            yield from _values_in(item, [*path, key])
    else:
        yield path, content


def _mistyped_number(message: str, path: _KeyPath, value: object) -> str | None:
    """Return a clearer error message if `value` is a mistyped number, like "1,5" or "8 mV".

    Otherwise return None. `message` is the original error message, and `path` holds the keys of the
    value in the scenario, like ["inputs", "R", "u"].
    """
    if not isinstance(value, str):
        return None
    if re.fullmatch(r"[-+\u2212\d.,eE% ]*\d,\d[-+\d.,eE% ]*", value):
        parting = ", and a space after a comma between numbers" if isinstance(path[-1], int) else ""
        return f'cannot read "{value}"; write decimals with a point{parting}'
    if isinstance(path[-1], int) and re.fullmatch(r"[-+\d.eE]+([\s,;]+[-+\d.eE]+)+", value):
        return (
            f'cannot tell whether "{value[:40]}" is one number or several; give one column, with '
            "one number on each line and no space inside it"
        )
    is_unread = "an operator is missing" in message or '"°" is not allowed' in message
    if is_unread and re.fullmatch(r"[-+\d.eE]+ *(°|[^\W\d])\S*", value):
        unit = (
            ("and enter its unit in the field for the unit")
            if path[-1] == "value"
            else "or give the input a unit"
        )
        return (
            f'cannot read "{value}"; write the number alone, {unit}. If you mean a '
            "product, write it with *, like 2*x"
        )
    return None


def _field(message: str, content: Any) -> tuple[_KeyPath, str]:
    """Find which field of the web form an error `message` is about, from the words that it quotes.

    `content` holds the form's values as nested dicts. Return (the field's keys in `content`, the
    text to show beside the field). The list of keys is empty if no field is found.
    """
    words, entries = re.findall(r'"(.*?)"', message), list(_values_in(content, []))
    entries.sort(key=lambda entry: len(entry[0]))
    keyed = [entry for word in words[:1] for entry in entries if word in entry[0]]
    valued = [entry for word in words[:2] for entry in entries if entry[1] == word]
    numbers = [entry for entry in keyed if re.search(rf"not {re.escape(str(entry[1]))}$", message)]
    both = [entry for entry in keyed if entry in valued]
    candidates = [*both, *numbers, *keyed, *valued]
    for path, value in candidates:
        if path[:-1] == candidates[0][0][:-1] and (
            simpler := _mistyped_number(message, path, value)
        ):
            return path, simpler
    for path, value in candidates[:1]:
        return path, _BLANK if value == [] or (value == "" and '""' in message) else message
    lacking = re.search(r'needs (?:a )?"(\w+)"|^"(\w+)" is missing', message)
    return [lacking[1] or lacking[2]] if lacking else [], message


def _located(message: str, draft: Mapping[str, Any]) -> tuple[_KeyPath, str, str]:
    """Find which field of the web form an error `message` about the scenario `draft` refers to.

    Return three things: the field's keys, like ["inputs", "R", "u"]; the message without a prefix
    like "inputs.R:"; and the message with that prefix.
    """
    path: _KeyPath = []
    whole = message
    content: Any = draft
    if message.startswith("equation "):
        return ["equations"], message, message
    while (place := _PLACE.match(message)) and (step := _step(place, content)) is not None:
        path, message = [*path, *step], message[place.end() :]
        for key in step:
            content = content[key]
    field, brief = _field(message, content)
    return [*path, *field], brief, whole.removesuffix(message) + brief


def _messages(error: InputError) -> list[str]:
    """Return the separate messages of an error that may report several problems at once."""
    if error.parts:
        return [message for part in error.parts for message in _messages(part)]
    listed: list[str] = re.split(r"\n *- ", str(error))[1:]
    return listed or [message_of(error)]


def _mistyped_elsewhere(draft: Mapping[str, Any], known: list[_KeyPath]) -> Iterator[str]:
    """Yield an error message for each number with a decimal comma in the inputs of a scenario.

    The user then sees all such mistakes at once. `draft` is the scenario as nested dicts. `known`
    lists the fields that already have a message, like ["inputs", "R", "u"], and these are skipped.
    """
    for path, value in _values_in(draft.get("inputs", {}), ["inputs"]):
        if (
            len(path) > 2
            and path[-1] in _NUMBER_KEYS
            and path not in known
            and _mistyped_number("", path, value)
        ):
            source = f"source {path[-2] + 1}: " if isinstance(path[-2], int) else ""
            yield f'inputs.{path[1]}: {source}"{path[-1]}" cannot be "{value}"'


def with_questions(shown: Any) -> Any:
    """Prepare the messages in the JSON data `shown`, so that the web page can offer corrections.

    A message that suggests a correction, such as "give --timezone", is replaced by a dict. Its
    "statement" says what is wrong, and its "remedies" lists the possible corrections.
    """
    # In each remedy, "action" is the advice in words, and "flags" lists the options to set. Each of
    # the "answers" is a suggested list of [flag, value] pairs. "inScenario" shows how to write the
    # setting in a scenario file.
    if isinstance(shown, dict):
        return {key: with_questions(item) for key, item in shown.items()}
    if isinstance(shown, list):
        return [with_questions(item) for item in shown]
    if not (isinstance(shown, Remark) and shown.remedies):
        return shown
    remedies = [
        {
            "action": remedy.action.rstrip(","),
            "flags": list(map(flag_of, remedy.all_keys)),
            "answers": [[[flag_of(key), x] for key, x in answer] for answer in remedy.answers],
            "inScenario": remedy.in_scenario,
        }
        for remedy in shown.remedies
    ]
    return {"statement": shown.statement, "remedies": remedies}


def problems_of(error: InputError, text: str | None = None) -> list[dict[str, Any]]:
    """Return a dict for each message of `error`, for the web page to show beside a form field.

    `text` is the TOML file that the user is editing. In each dict, "message" is the error message,
    and "path" identifies the field, like ["inputs", "R", "u"].
    """
    # "brief" is the message without a prefix like "inputs.R:". "isGentle" is True if the field is
    # only empty. "topic" labels the kind of error, so that the form can use its own wording.
    # "question" lists the options that would correct the error.
    draft: Mapping[str, Any] = {}
    with suppress(InputError):
        draft = read_draft(text or "")
    problems: list[dict[str, Any]] = []
    messages = list(dict.fromkeys(_messages(error)))
    messages += _mistyped_elsewhere(draft, [_located(message, draft)[0] for message in messages])
    for original in messages:
        topic = message_of(original).topic
        if statement := message_of(original).statement:
            path = _located(statement, draft)[0] if draft else []
            problem = {"path": path, "brief": statement, "message": statement, "isGentle": False}
            problems.append(problem | {"topic": topic, "question": with_questions(original)})
            continue
        path, brief, message = _located(original, draft) if draft else ([], original, original)
        if brief == _BLANK:
            *places, key = (str(step) for step in path if not isinstance(step, int))
            owner = [place for place in places if place not in ("inputs", "sources")]
            message = f'fill in "{key}"' + (f" of {'.'.join(owner)}" if owner else "")
        problem = {"path": path, "brief": brief, "message": message, "isGentle": brief == _BLANK}
        is_reworded = not original.endswith(brief)  # as another fault, such as a decimal comma
        problems.append(problem | {"topic": "" if is_reworded else topic})
    return problems
