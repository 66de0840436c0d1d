"""What the study asks, and the variants of the system that answer each question."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mcunc.base.errors import InputError, unknown
from mcunc.gum.budget import Gum
from mcunc.scenario.records import Records
from mcunc.scenario.source import RANDOM, SYSTEMATIC, Effect
from mcunc.system.system import System
from mcunc.system.variants import SAME_LIMIT, SAME_U, changed, reshaped, with_effects

CORRELATION, EFFECT, ALL = "correlation", "effect", "all sources"

QUESTIONS = {
    SAME_U: "Another shape at the same standard uncertainty",
    SAME_LIMIT: "Another shape at the same stated limit",
    CORRELATION: "An unknown correlation",
    EFFECT: "Another effect",
}
_IN_TIME = (Effect("per", "day"), Effect("per", "hour"), Effect.read("effect", {"decay": "30 min"}))


@dataclass(frozen=True, eq=False)
class Variant:
    question: str  # what is held, or what else is varied
    source: str
    assumption: str
    system: System


def shape_variants(system: System, names: Sequence[str], warnings: list[str]) -> Iterator[Variant]:
    grouped = {member for block in system.blocks if block.is_group for member in block.members}
    chosen = [n for n in system.acting if system.variates[n].type == "B" and n not in grouped]
    for held in (SAME_U, SAME_LIMIT):
        for name in names:
            found = {n: reshaped(system, system.variates[n], name, held) for n in chosen}
            errors = {n: error for n, error in found.items() if error}
            singles = [(error.label, {n: error}) for n, error in errors.items()]
            for label, changes in [(ALL, errors)] * (len(chosen) > 1 and bool(errors)) + singles:
                try:
                    yield Variant(held, label, name, changed(system, changes))
                except InputError as error:
                    warnings.append(f"{label} as {name} is left out: {error}.")


def correlated_pair(system: System, between: Sequence[str] | None, gum: Gum) -> list[int]:
    """The two sources named, or else the two largest that are free to be correlated."""
    numbers = {system.variates[n].label: n for n in system.acting}
    if between is None:
        joined = {member for block in system.blocks for member in block.members}
        rows = sorted(gum.budget, key=lambda row: -row.share)
        free = [
            numbers[r.label] for r in rows if r.label in numbers and numbers[r.label] not in joined
        ]
        return [n for n in free if system.variates[n].effect == system.variates[free[0]].effect][:2]
    inputs = [system.variates[n].input for n in numbers.values()]
    alone = {
        name: n for name, n in zip(inputs, numbers.values(), strict=True) if inputs.count(name) == 1
    }
    for label in between:
        if label not in numbers | alone:
            raise unknown("source", label, numbers)
    if len(pair := list(dict.fromkeys((numbers | alone)[label] for label in between))) != 2:
        raise InputError('"between" takes two different sources')
    return pair


def correlation_variants(system: System, pair: list[int], asked: bool) -> Iterator[Variant]:
    label = " and ".join(system.variates[n].label for n in pair)
    found, refusal = False, None
    # Unlike shapes cannot reach r = 1.
    for options in ((-1, -0.95, -0.9), (-0.5,), (0.5,), (1, 0.95, 0.9)) if len(pair) == 2 else ():
        for r in options:
            try:
                variant = changed(system, {}, [(pair[0], pair[1], r)])
            except InputError as error:
                refusal = error
                continue
            found = True
            yield Variant(CORRELATION, label, f"r = {r:g}", variant)
            break
    if asked and refusal and not found:
        raise refusal


def effect_variants(system: System, records: Records) -> Iterator[Variant]:
    periods = _IN_TIME if records.middle is not None else ()
    chosen = system.acting
    for effect in (SYSTEMATIC, *periods, RANDOM):
        others = [n for n in chosen if system.variates[n].effect != effect]
        singles = [(system.variates[n].label, [n]) for n in others]
        for label, members in [(ALL, others)] * (len(chosen) > 1 and bool(others)) + singles:
            variant = with_effects(system, records, dict.fromkeys(members, effect))
            yield Variant(EFFECT, label, str(effect), variant)
    for number in (n for n in chosen if system.variates[n].effect.decays):
        for effect in _other_decays(system.variates[number].effect):
            variant = with_effects(system, records, {number: effect})
            yield Variant(EFFECT, system.variates[number].label, str(effect), variant)


def _other_decays(effect: Effect) -> Iterator[Effect]:
    """A time constant is seldom known to better than a factor of two."""
    amount = re.match("[0-9.]+", effect.name)
    assert amount is not None
    for factor in (0.5, 2):
        name = f"{factor * float(amount[0]):g}{effect.name[amount.end() :]}"
        if (other := Effect("decay", name, factor * effect.step)) not in _IN_TIME:
            yield other
