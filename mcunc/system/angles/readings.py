"""Readings such as 359.8° and 0.1°, which lie close together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.equations.reader import Note
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.source import Source
from mcunc.system.account import Account
from mcunc.system.angles.turns import possible_turns

_TIGHT = 0.15  # of a turn: numbers with no unit look like angles if they come together so well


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
            ends = f"{moved.min():.10g} to {moved.max():.10g} {unit}"
            notes.append(Note(f"{said}, and are unwrapped to lie from {ends}", True))
            return moved
        elif unit and key == "readings":
            said = f"its {key} spread over more than half a turn, and are taken as plain numbers"
            notes.append(Note(said, True))
    return None


def with_readings_unwrapped(scenario: Scenario, prefix: str, account: Account) -> Scenario:
    def unwrapped(name: str, source: Source) -> Source:
        key, notes = "readings" if source.readings else "samples", list[Note]()
        if not getattr(source, key):
            return source
        moved = _read(getattr(source, key), key, scenario.inputs[name].unit, notes)
        account.take_notes(f"inputs.{name}", prefix + name, notes)
        changes: dict[str, Any] = {} if moved is None else {key: moved.tolist()}
        return replace(source, **changes) if changes else source

    changed = {}
    for name, entry in scenario.inputs.items():
        if (sources := [unwrapped(name, own) for own in entry.sources]) != list(entry.sources):
            changed[name] = replace(entry, sources=sources)
    return replace(scenario, inputs={**scenario.inputs, **changed}) if changed else scenario
