"""Convert a scenario between TOML text and the JSON that the web form edits, keeping comments."""

import datetime
import difflib
import math
import re
import tomllib
from collections import Counter
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from typing import Any

import tomli_w
import tomlkit
from tomlkit.items import AoT, Array, InlineTable, Table

from mcunc.base.errors import InputError

_LITERAL = "$toml"  # marks what JSON cannot hold: inf, a date, or a seed of many digits
_STRINGS = r'"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\''


def to_json(value: Any) -> Any:
    """Return TOML data as JSON data. A value that JSON cannot hold becomes {"$toml": text}."""
    if isinstance(value, Mapping):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_json(item) for item in value]
    if isinstance(value, datetime.date | datetime.time):
        return {_LITERAL: value.isoformat()}
    is_lost = (type(value) is int and abs(value) > 2**53) or (
        isinstance(value, float) and not math.isfinite(value)
    )
    return {_LITERAL: str(value)} if is_lost else value


def from_json(value: Any) -> Any:
    """Convert JSON data from the web form to Python data that can be written as TOML.

    Nulls are dropped. A dict like {"$toml": "inf"}, which stands for a value that JSON cannot hold,
    becomes that value.
    """
    if isinstance(value, Mapping) and list(value) == [_LITERAL]:
        with suppress(ValueError):
            return tomllib.loads(f"x = {value[_LITERAL]}")["x"]
        return str(value[_LITERAL])
    if isinstance(value, Mapping):
        return {key: from_json(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [from_json(item) for item in value if item is not None]
    if type(value) is int and abs(value) >= 2**63:  # JSON writes 1e20 in full
        return float(value)
    return value


def _is_same(a: Any, b: Any) -> bool:
    """Return True if two nested values are equal. Here 1 equals 1.0, but 1 does not equal True."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_is_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_is_same, a, b))
    return (a == b or (a != a and b != b)) and isinstance(a, bool) == isinstance(b, bool)


def _inline(value: Any, *, may_break: bool = True) -> Any:
    """Return `value` as a tomlkit item that is written on one line, like { u = 2, k = 1 }.

    With `may_break`, a list of several dicts is written with one line for each dict.
    """
    if isinstance(value, Mapping):
        pairs = (
            f"{tomlkit.key(key).as_string()} = {_inline(item, may_break=False).as_string()}"
            for key, item in value.items()
        )
        return tomlkit.value(f"{{ {', '.join(pairs)} }}" if value else "{}")
    if isinstance(value, list):
        items = [_inline(item, may_break=False).as_string() for item in value]
        if may_break and len(value) > 1 and isinstance(value[0], Mapping):
            return tomlkit.value("[\n" + "".join(f"  {item},\n" for item in items) + "]")
        return tomlkit.value(f"[{', '.join(items)}]")
    return tomlkit.item(value)


def _section(value: Mapping[str, Any], *, of_sections: bool) -> Table:
    table = tomlkit.table(of_sections and all(isinstance(x, Mapping) for x in value.values()))
    for key, item in value.items():
        is_section = of_sections and isinstance(item, Mapping)
        table[key] = _section(item, of_sections=False) if is_section else _inline(item)
    return table


def _update(table: MutableMapping[str, Any], old: Any, new: Any, path: tuple[str, ...]) -> None:
    for key in old.keys() - new.keys():
        del table[key]
    for key, item in new.items():
        if key in old and _is_same(old[key], item):
            continue
        existing = table[key] if key in old else None
        if isinstance(item, Mapping) and isinstance(existing, Mapping):
            if isinstance(existing, InlineTable):
                table[key] = _inline(item)
            else:
                _update(existing, old[key], item, (*path, key))  # type: ignore[arg-type]
        elif (
            isinstance(item, list)
            and isinstance(existing, Array | AoT)
            and _can_update(existing, item)
        ):
            _update_list(existing, old[key], item, (*path, key))
        elif isinstance(item, Mapping) and path in ((), ("inputs",), ("outputs",)):
            table[key] = _section(item, of_sections=not path and key in ("inputs", "outputs"))
        else:
            table[key] = _inline(item)


def _can_update(existing: Array | AoT, new: list[Any]) -> bool:
    if isinstance(existing, AoT):
        return bool(new) and all(isinstance(item, Mapping) for item in new)
    return "\n" in existing.as_string()


def _update_list(existing: Any, old: list[Any], new: list[Any], path: tuple[str, ...]) -> None:
    old = list(old)
    while len(old) > len(new):  # the first that differs is the one that was removed
        n = next((n for n, item in enumerate(new) if not _is_same(old[n], item)), len(new))
        del old[n], existing[n]
    for n, item in enumerate(new):
        if n >= len(old):
            is_section = isinstance(existing, AoT)
            existing.append(
                _section(item, of_sections=False) if is_section else _inline(item, may_break=False)
            )
        elif isinstance(existing, AoT):
            _update(existing[n], old[n], item, (*path, ""))
        elif not _is_same(old[n], item):
            existing[n] = _inline(item, may_break=False)


def _with_input_renamed(text: str, wanted: Mapping[str, Any]) -> str:
    """Return a scenario's TOML `text` with a header like [inputs.R] changed to a new name.

    `wanted` is the edited scenario as a dict. The text is changed only if exactly one input was
    renamed. That input then keeps its position and its comments.
    """
    old, new = tomllib.loads(text).get("inputs", {}), wanted.get("inputs", {})
    removed, added = old.keys() - new.keys(), new.keys() - old.keys()
    if len(removed) != 1 or len(added) != 1:
        return text
    before, after = (tomlkit.key(names.pop()).as_string() for names in (removed, added))
    heading = rf"(?m)^( *\[\[?inputs\.){re.escape(before)}(?=[].])"
    return re.sub(heading, lambda match: match[1] + after, text)


def _comments(text: str) -> list[tuple[int, str]]:
    """Return (line index, comment) for each comment in the TOML `text`."""
    matches = re.finditer(rf"{_STRINGS}|(#.*)", text)
    return [
        (text.count("\n", 0, match.start()), match[1].rstrip()) for match in matches if match[1]
    ]


def _with_comments_of(text: str, edited: str) -> str:
    """Return the TOML text `edited`, with any comments restored that the original `text` had.

    Each lost comment is inserted near its original position.
    """
    remaining = Counter(comment for _, comment in _comments(edited))
    lost = Counter(comment for _, comment in _comments(text)) - remaining
    if not lost:
        return edited
    lines = edited.split("\n")
    blocks = difflib.SequenceMatcher(None, text.split("\n"), lines).get_opcodes()
    for number, comment in reversed(_comments(text)):
        kind, place = next((b[0], b[3]) for b in blocks if b[1] <= number < b[2])
        if kind != "equal" and lost[comment] > 0:
            lost[comment] -= 1
            lines.insert(place, comment)
    return "\n".join(lines)


def rewritten(text: str, wanted: Mapping[str, Any]) -> str:
    """Edit the TOML `text` so that it parses to the dict `wanted`, and return the new text.

    The comments are kept, and so is the layout of the unchanged parts where possible.
    """
    with suppress(Exception):  # tomlkit cannot edit every layout, so its work is read back
        text = _with_input_renamed(text, wanted)
        old = tomllib.loads(text)
        if _is_same(old, wanted):
            return text
        document = tomlkit.parse(text)
        _update(document, old, wanted, ())
        edited = _with_comments_of(text, tomlkit.dumps(document))
        if _is_same(tomllib.loads(edited), wanted):
            return edited
    try:
        return "".join(f"{comment}\n" for _, comment in _comments(text)) + tomli_w.dumps(wanted)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot be written as TOML: {error}") from None
