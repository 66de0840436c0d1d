"""Readings such as 359.8° and 0.1°, which lie close together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.equations.reader import Note
from mcunc.scenario.scenario import Input, Scenario
from mcunc.system.account import Account
from mcunc.system.angles.turns import possible_turns, whole_turn

_TIGHT = 0.15  # of a turn: numbers with no unit look like angles if they come together so well
_BESIDE = 0.25  # of a turn: another angle so near is one that the readings may be compared with


def _together(values: Floats, turn: float) -> Floats:
    """On the shortest arc that holds them all, with their mean in the range that they use."""
    around = np.sort(values % turn)
    start = around[(np.argmax(np.diff(around, append=around[0] + turn)) + 1) % len(around)]
    moved = values - turn * np.round((values - start - (values % turn - start) % turn) / turn)
    lowest = 0.0 if values.min() >= 0 else -turn / 2
    return np.asarray(moved - turn * np.floor((moved.mean() - lowest) / turn))


def _read(given: Sequence[float], key: str, unit: str | None, notes: list[Note]) -> Floats | None:
    values = np.array(given, float)
    for turn in (
        turn for turn in possible_turns(unit) if turn / 2 < np.ptp(values) <= turn * 1.001
    ):
        moved = _together(values, turn)
        said = f"its {key} pass the end of their turn"
        if not unit and np.ptp(moved) < _TIGHT * turn and np.abs(values).max() <= turn:
            angle = "deg" if turn == 360 else "rad"
            notes.append(Note(f'if it is an angle, {said}; give it unit = "{angle}"', True))
        elif unit and np.ptp(moved) < turn / 2:
            return moved
        elif unit and key == "readings":
            said = f"its {key} spread over more than half a turn, and are taken as plain numbers"
            notes.append(Note(said, True))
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


def _doubt_apart(inputs: Mapping[str, Input], prefix: str, account: Account) -> None:
    read = (name for name, entry in inputs.items() if any(own.readings for own in entry.sources))
    found = {name: x for name in read if (x := _direction(inputs[name])) is not None}
    if found and abs(np.ptp(list(found.values())) - 1) < _TIGHT:
        low, *_, high = (prefix + name for name in sorted(found, key=found.__getitem__))
        account.warnings.append(
            f"The readings of {low} and {high} lie either side of the end of their turn, and are "
            "taken as plain numbers. For the angle between two directions in deg, write "
            "mod(a - b + 180, 360) - 180."
        )


def with_readings_unwrapped(
    scenario: Scenario, prefix: str, account: Account
) -> tuple[Scenario, dict[str, float]]:
    """Also the whole turn of each input that is unwrapped."""
    inputs, found = dict(scenario.inputs), dict[tuple[str, int, str], Floats]()
    for name, entry in inputs.items():
        for n, source in enumerate(entry.sources):
            key, notes = "readings" if source.readings else "samples", list[Note]()
            given = getattr(source, key)
            if given and (moved := _read(given, key, entry.unit, notes)) is not None:
                found[name, n, key] = moved
            account.take_notes(f"inputs.{name}", prefix + name, notes)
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
    _doubt_apart(inputs, prefix, account)
    return replace(scenario, inputs=inputs) if found else scenario, turns
