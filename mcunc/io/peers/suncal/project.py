"""Choose the budget among a project's items, and name the others."""

from dataclasses import replace
from typing import Any

from mcunc.base.errors import InputError, listed, located, quoted
from mcunc.io.peers.suncal.budget import budget_of
from mcunc.io.peers.suncal.documents import parse_yaml, text_of
from mcunc.io.peers.translation import Translation
from mcunc.scenario.scenario import Scenario

Item = dict[str, Any]
_BUDGETS = ("uncertainty", "wizard")
# These hold a budget too, and ask of it what one of our commands does.
_STUDIES = {"sweep": "sweep", "reverse": "target", "reversesweep": "target"}
_KEYS = (
    *("mode", "name", "desc", "description", "functions", "inputs", "correlations"),
    *("samples", "seed", "unitdefs", "sweeps", "reverse"),
)


def _mode(item: Item) -> str:
    return text_of(item, "mode") or "uncertainty"


def _label(number: int, item: Item) -> str:
    name = text_of(item, "name")
    return f"item {number} ({_mode(item)}{f', {quoted(name)}' * bool(name)})"


def _chosen(items: dict[int, Item], asked: str | None) -> int:
    everything = listed(_label(*pair) for pair in items.items())
    if asked is None:
        if found := [number for number, item in items.items() if _mode(item) in _BUDGETS]:
            return found[0]
        remedies = (
            f"; --sheet {number} opens the budget within item {number}, for mcunc {_STUDIES[mode]}"
            for number, item in items.items()
            if (mode := _mode(item)) in _STUDIES
        )
        raise InputError(
            f"holds {everything}, and mcunc takes the modes uncertainty and wizard"
            + next(remedies, "")
        )
    found = [number for number in items if str(number) == asked.strip()]
    found = found or [number for number, item in items.items() if text_of(item, "name") == asked]
    if len(found) != 1:
        raise InputError(f"{quoted(asked)} must be the number or the name of one of {everything}")
    if _mode(items[found[0]]) not in (*_BUDGETS, *_STUDIES):
        raise InputError(f"{_label(found[0], items[found[0]])} holds no budget that mcunc takes")
    return found[0]


def _pass_over(items: dict[int, Item], chosen: int, translation: Translation) -> None:
    others = {number: item for number, item in items.items() if number != chosen}
    for number, item in others.items():
        why = f"mcunc does not take the mode {_mode(item)}"
        if _mode(item) in (*_BUDGETS, *_STUDIES):
            why = f"--sheet {number} opens its budget"
        translation.left_out("project", _label(number, item), why)
    if others:
        has_budget = any(_mode(item) in (*_BUDGETS, *_STUDIES) for item in others.values())
        translation.warnings.append(
            f"This is {_label(chosen, items[chosen])}. Passed over: "
            f"{listed(_label(*pair) for pair in others.items())}."
            + " --sheet NUMBER opens another's budget."
            * has_budget
        )
    if (mode := _mode(items[chosen])) in _STUDIES:
        why = f"only its budget is taken; mcunc {_STUDIES[mode]} asks such a question of it"
        translation.left_out("project", f"the {mode} calculation", why)
        translation.warnings.append(f"Of the {mode} calculation, {why}.")


def read_project(text: str, stem: str, asked: str | None) -> Scenario:
    content = parse_yaml(text)
    items = dict(enumerate(content if isinstance(content, list) else [content], start=1))
    if not items or not all(
        isinstance(x, dict) and {"mode", "functions"} & set(x) for x in items.values()
    ):
        raise InputError('is not a suncal project: each item has a "mode" or "functions"')
    translation, number = Translation("suncal"), _chosen(items, asked)
    item = items[number]
    _pass_over(items, number, translation)
    translation.leave_unknown(f"item {number}", item, _KEYS)
    with located(_label(number, item) * (len(items) > 1)):
        scenario = budget_of(item, translation)
        name, about = text_of(item, "name"), " ".join(text_of(item, "description", "desc").split())
    title = stem if name in ("", "uncertainty") else name
    notes = [*filter(None, [about]), "Read from a suncal project."]
    return translation.finished(replace(scenario, title=title, notes=notes))
