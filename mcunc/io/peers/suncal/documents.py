"""YAML as lists, tables and text. No tag builds anything, and aliases cannot multiply it."""

from collections.abc import Iterator
from typing import Any

import yaml

from mcunc.base import limits
from mcunc.base.errors import InputError, quoted

_PLAIN_TAGS = ("str", "int", "float", "bool", "null", "seq", "map", "python/tuple")
_PREFIX = "tag:yaml.org,2002:"
_Safe: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Safe):  # type: ignore[misc]
    """Numbers stay text: YAML would take an input called "no" for false, and 010 for eight."""


_Loader.yaml_implicit_resolvers = {
    letter: [pair for pair in pairs if pair[0].endswith((":null", ":merge"))]
    for letter, pairs in _Safe.yaml_implicit_resolvers.items()
}
for _tag in ("int", "float", "bool"):
    _Loader.add_constructor(_PREFIX + _tag, _Loader.construct_yaml_str)
_Loader.add_constructor(_PREFIX + "python/tuple", _Loader.construct_yaml_seq)


def _survey(text: str) -> None:
    """Counts the entries as they would be with every alias written out."""
    entries, sizes, opened = 0, dict[str | None, int](), list[tuple[str | None, int]]()
    events: Iterator[Any] = yaml.parse(text, _Loader)
    for event in events:
        tag, line = getattr(event, "tag", None), event.start_mark.line + 1
        if tag and tag.removeprefix(_PREFIX) not in _PLAIN_TAGS:
            raise InputError(
                f"line {line}: the tag {quoted(tag.replace(_PREFIX, '!!'))} asks for an object to "
                "be built, and nothing in a file is executed; write a plain value there"
            )
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, entries))
            sizes[event.anchor] = limits.YAML_ENTRIES  # an alias within it would never end
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = entries - before
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 100
        entries += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if entries > limits.YAML_ENTRIES or len(opened) > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"line {line}: YAML may have {limits.YAML_ENTRIES:,} entries, with its aliases "
                f"written out, and be nested {limits.EXPRESSION_DEPTH} deep"
            )


def parse_yaml(text: str) -> Any:
    try:
        _survey(text)
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        near = "".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1]) if mark else ""
        hint = "; use plain spaces, and no tabs" * bool({"\t", "\xa0"} & set(near))
        raise InputError(
            f"is not valid YAML: {problem}" + (f" (at line {mark.line + 1}){hint}" if mark else "")
        ) from None


def entries_of(table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    found = table.get(key) or []
    if not isinstance(found, list) or not all(isinstance(entry, dict) for entry in found):
        raise InputError(f'"{key}" must be a list of tables')
    return found


def text_of(table: dict[str, Any], *keys: str) -> str:
    """Of the first of these keys that is there."""
    key = next((key for key in keys if table.get(key) is not None), None)
    if key is not None and not isinstance(table[key], str):
        raise InputError(f'"{key}" must be one value, and not a list or a table')
    return "" if key is None else str(table[key]).strip()
