"""Readings such as 359.8° and 0.1°, which lie close together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, located
from mcunc.equations.reader import Note
from mcunc.scenario.scenario import Input, Scenario
from mcunc.system.account import Account
from mcunc.system.angles.turns import possible_turns, whole_turn

_TIGHT = 0.15  # of a turn: numbers with no unit look like angles if they come together so well
_PERIODIC = ("mod", "sin", "cos", "tan", "sind", "cosd", "tand", "where")
_BESIDE = 0.25  # of a turn: another angle so near is one that the readings may be compared with


def _together(values: Floats, turn: float) -> Floats:
    """On the shortest arc that holds them all, with their mean in the range that they use."""
    around = np.sort(values % turn)
    start = around[(np.argmax(np.diff(around, append=around[0] + turn)) + 1) % len(around)]
    moved = values - turn * np.round((values - start - (values % turn - start) % turn) / turn)
    lowest = 0.0 if values.min() >= 0 else -turn / 2
    return np.asarray(moved - turn * np.floor((moved.mean() - lowest) / turn))


def _read(given: Sequence[float], key: str, unit: str | None) -> Floats | None:
    """Return readings or samples moved together, or None if they stay as they are."""
    values = np.array(given, float)
    for turn in () if unit == "" else possible_turns(unit):
        if not turn / 2 < np.ptp(values) <= turn * 1.001:
            continue
        moved = _together(values, turn)
        if unit and np.ptp(moved) < turn / 2:
            return moved
        if not unit and np.ptp(moved) < _TIGHT * turn and np.abs(values).max() <= turn:
            angle = "deg" if turn == 360 else "rad"
            raise InputError(
                f'its {key} look like angles that pass the end of their turn; give it unit = "'
                f'{angle}" if they are, and its own unit or unit = "" if they are not'
            )
        if unit and key == "readings" and np.std(moved) < np.std(values) * (1 - 1e-9):
            raise InputError(
                "its readings spread over more than half a turn, so their mean depends on where "
                'the turn ends; write them as plain numbers on one turn, with unit = ""'
            )
    return None


def _direction(entry: Input) -> float | None:
    """In turns, if the input is an angle and is stated as numbers."""
    series = next(filter(None, (own.readings or own.samples for own in entry.sources)), None)
    value = float(np.mean(series)) if entry.value is None and series else entry.value
    turn = whole_turn(entry.unit)
    return value / turn if turn and isinstance(value, int | float) else None


def _beside(moved: Floats, turn: float, others: Sequence[float]) -> Floats:
    """On the turn of the angles near them. Corrections lie about zero, so the largest decides."""
    gaps = {other: other - moved.mean() / turn for other in others}
    near = [other for other, gap in gaps.items() if abs(gap - round(gap)) < _BESIDE]
    return moved + turn * round(gaps[max(near, key=abs)]) if near else moved


def _check_turns(scenario: Scenario, inputs: Mapping[str, Input], account: Account) -> None:
    """Refuse the sum or the difference of readings such as 0.3° and 359.8°."""
    read = (name for name, entry in inputs.items() if any(own.readings for own in entry.sources))
    turns = {name: x for name in read if (x := _direction(inputs[name])) is not None}
    if not (turns and abs(np.ptp(list(turns.values())) - 1) < _TIGHT):
        return
    low, *_, high = sorted(turns, key=turns.__getitem__)
    said = (
        f"The readings of {low} and {high} lie either side of the end of their turn. For the angle "
        "between two directions in deg, write mod(a - b + 180, 360) - 180; for plain numbers, "
        'give the inputs unit = "".'
    )
    if callable(scenario.equations):
        account.warnings.append(said)
        return
    equations = scenario.sorted_equations
    for name in scenario.declared_outputs or equations.results:
        behind = equations.behind({name})
        steps = [x for _, own, text in equations.definitions if own in behind for x in text.steps]
        if {low, high} <= behind and not any(step.op in _PERIODIC for step in steps):
            raise InputError(said)


def with_readings_unwrapped(
    scenario: Scenario, prefix: str, account: Account
) -> tuple[Scenario, dict[str, float]]:
    """Also the whole turn of each input that is unwrapped."""
    inputs, found = dict(scenario.inputs), dict[tuple[str, int, str], Floats]()
    for name, entry in inputs.items():
        for n, source in enumerate(entry.sources):
            key = "readings" if source.readings else "samples"
            given = getattr(source, key)
            with located(f"inputs.{name}"):
                if given and (moved := _read(given, key, entry.unit)) is not None:
                    found[name, n, key] = moved
    turns = {name: whole_turn(inputs[name].unit) or 0.0 for name, _, _ in found}
    stated = (_direction(entry) for name, entry in inputs.items() if name not in turns)
    others = [direction for direction in stated if direction is not None]
    for (name, n, key), together in found.items():
        moved, sources = _beside(together, turns[name], others), list(inputs[name].sources)
        others.append(float(moved.mean()) / turns[name])
        changes: dict[str, Any] = {key: moved.tolist()}
        sources[n] = replace(sources[n], **changes)
        inputs[name] = replace(inputs[name], sources=sources)
        ends = f"{moved.min():.10g} to {moved.max():.10g} {inputs[name].unit}"
        said = f"its {key} pass the end of their turn, and are unwrapped to lie from {ends}"
        account.take_notes(f"inputs.{name}", prefix + name, [Note(said, True)])
    _check_turns(scenario, inputs, account)
    return replace(scenario, inputs=inputs) if found else scenario, turns
