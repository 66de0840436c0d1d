"""What a scenario, with its chain, asks of the data."""

from collections.abc import Iterator
from dataclasses import replace

from mcunc.base.errors import InputError, located
from mcunc.equations.expression import parse
from mcunc.scenario.scenario import Input, Output, Scenario
from mcunc.scenario.source import Effect


def _linked(scenario: Scenario) -> list[Scenario]:
    found = [scenario]
    for link in found:
        chained = (entry.chain.scenario for entry in link.inputs.values() if entry.chain)
        found += [other for other in chained if not any(other is known for known in found)]
    return found


def formulas_of(entry: Input) -> Iterator[object]:
    yield entry.value
    yield from entry.chain.given.values() if entry.chain else ()
    for source in entry.sources:
        yield from (source.u, source.expanded, source.half_width, source.d, *(source.limits or ()))


def own_names(scenario: Scenario) -> list[str]:
    if callable(scenario.equations):
        raise InputError("a fit needs equations, not a Python function")
    return [*scenario.inputs, *scenario.sorted_equations.needs]


def effects_used(scenario: Scenario) -> list[Effect]:
    entries = (entry for link in _linked(scenario) for entry in link.inputs.values())
    return [source.lasts for entry in entries for source in entry.sources]


def columns_used(scenario: Scenario) -> tuple[list[str], list[str]]:
    """The columns that it needs, and those that it takes if they are there."""
    required = [effect.name for effect in effects_used(scenario) if effect.kind == "column"]
    optional: list[str] = []
    for link in _linked(scenario):
        guesses = (parse(own.near) for own in link.unknowns.values() if isinstance(own.near, str))
        required += [n for own in guesses for n in own.names if n not in (*link.inputs, "pi", "π")]
        for name, entry in link.inputs.items():
            required += [entry.column] if entry.column is not None else []
            with located(link.file), located(f"inputs.{name}"):
                formulas = [parse(text) for text in formulas_of(entry) if isinstance(text, str)]
            for formula in formulas:
                for used in formula.names:
                    if used not in link.inputs and used not in ("pi", "π"):
                        (optional if used in formula.optional_names else required).append(used)
    return list(dict.fromkeys(required)), list(dict.fromkeys(optional))


def for_records(scenario: Scenario) -> Scenario:
    """Without the outputs that equations on totals give, as a record has none of those."""
    if scenario.totals is None or not (results := scenario.totals.results):
        return scenario
    outputs = {name: own for name, own in scenario.declared_outputs.items() if name not in results}
    if not (outputs or scenario.equations or scenario.fit):
        read = [name for name, entry in scenario.inputs.items() if entry.column is not None]
        used = [name for name in read if name in scenario.totals.names]
        outputs = dict.fromkeys(used or read or scenario.inputs, Output())
    return replace(scenario, outputs=outputs)
