"""Find the field that each of an error's messages is about."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from mcunc.app.page.opening import read_draft
from mcunc.base.errors import InputError

Path = list[str | int]  # keys and indices, from the top of a scenario
_BLANK = "fill this in"
_PLACE = re.compile(
    r'(?:(?P<table>inputs|outputs)\.(?P<name>[^:"]+)|(?P<key>[a-z_]+)'
    r'|source (?:"(?P<source>.*?)"|(?P<number>\d+))|equation (?P<equation>".*?")): '
)


def _source(entry: Mapping[str, Any], name: str | None, number: str | None) -> Path | None:
    """An input's first source may be written among its own keys."""
    listed = entry.get("sources")
    for n, source in enumerate(listed if isinstance(listed, list) else ()):
        own = source.get("name") if isinstance(source, Mapping) else None
        if number == str(n + 1) or name == (own or f"source {n + 1}"):
            return ["sources", n]
    return [] if name and entry.get("name") == name else None


def _step(found: re.Match[str], held: Any) -> Path | None:
    if not isinstance(held, Mapping):
        return None
    if found["table"]:
        is_held = isinstance(table := held.get(found["table"]), Mapping) and found["name"] in table
        return [found["table"], found["name"]] if is_held else None
    if found["key"]:
        return [found["key"]] if found["key"] in held else None
    return None if found["equation"] else _source(held, found["source"], found["number"])


def _leaves(held: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if held and isinstance(held, Mapping | list):
        for key, item in held.items() if isinstance(held, Mapping) else enumerate(held):
            yield from _leaves(item, [*path, key])
    else:
        yield path, held


def _slip(message: str, path: Path, value: object) -> str | None:
    """Plain words for a number that is typed as people write it."""
    if not isinstance(value, str):
        return None
    if re.fullmatch(r"[-+\u2212\d.,eE% ]*\d,\d[-+\d.,eE% ]*", value):
        parting = ", and a space after a comma between numbers" * isinstance(path[-1], int)
        return f'cannot read "{value}"; write decimals with a point{parting}'
    if "an operator is missing" in message and re.fullmatch(r"[-+\d.eE]+ *[^\W\d]\S*", value):
        unit = "with its unit in the unit's place" if path[-1] == "value" else "in the input's unit"
        return f'cannot read "{value}"; write the number alone, {unit} (a product is like 2*x)'
    return None


def _field(message: str, held: Any) -> tuple[Path, str]:
    """The one whose text the message quotes, or else whose key it does."""
    words, leaves = re.findall(r'"(.*?)"', message), list(_leaves(held, []))
    leaves.sort(key=lambda leaf: len(leaf[0]))
    keyed = [leaf for word in words[:1] for leaf in leaves if word in leaf[0]]
    valued = [leaf for word in words[:2] for leaf in leaves if leaf[1] == word]
    numbers = [leaf for leaf in keyed if re.search(rf"not {re.escape(str(leaf[1]))}$", message)]
    both = [leaf for leaf in keyed if leaf in valued]
    found = [*both, *numbers, *keyed, *valued]
    for path, value in found:
        if path[:-1] == found[0][0][:-1] and (slip := _slip(message, path, value)):
            return path, slip
    for path, value in found[:1]:
        return path, _BLANK if value == [] or (value == "" and '""' in message) else message
    lacking = re.search(r'needs (?:a )?"(\w+)"|^"(\w+)" is missing', message)
    return [lacking[1] or lacking[2]] if lacking else [], message


def _placed(message: str, draft: Mapping[str, Any]) -> tuple[Path, str, str]:
    """The path, and what to say without the place and with it."""
    path: Path = []
    whole = message
    held: Any = draft
    if message.startswith("equation "):
        return ["equations"], message, message
    while (found := _PLACE.match(message)) and (step := _step(found, held)) is not None:
        path, message = [*path, *step], message[found.end() :]
        for key in step:
            held = held[key]
    field, brief = _field(message, held)
    return [*path, *field], brief, whole.removesuffix(message) + brief


def _messages(error: InputError) -> list[str]:
    """Some readers put their questions in one text, a line for each."""
    if error.parts:
        return [message for part in error.parts for message in _messages(part)]
    return re.split(r"\n *- ", str(error))[1:] or [str(error)]


def problems_of(error: InputError, text: str | None = None) -> list[dict[str, Any]]:
    """`message` stands alone. `brief` lacks the place, and stands beside the field at `path`.

    A gentle one is only still to be filled in.
    """
    draft: Mapping[str, Any] = {}
    with suppress(InputError):
        draft = read_draft(text or "")
    problems = []
    for said in _messages(error):
        path, brief, message = _placed(said, draft) if draft else ([], said, said)
        if brief == _BLANK:
            *places, key = (str(step) for step in path if not isinstance(step, int))
            own = [place for place in places if place not in ("inputs", "sources")]
            message = f'fill in "{key}"' + f" of {'.'.join(own)}" * bool(own)
        problems.append(
            {"path": path, "brief": brief, "message": message, "isGentle": brief == _BLANK}
        )
    return problems
