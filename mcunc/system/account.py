"""The ledger of a scenario: how each input and source was read, and what reaches no output."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import Remark, counted, quoted
from mcunc.distributions.named import Sized
from mcunc.equations.expression import parse
from mcunc.equations.reader import Note
from mcunc.scenario.components import Component
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.scenario import Input, Scenario
from mcunc.scenario.source import Source
from mcunc.scenario.usage import formulas_of
from mcunc.system.link import Link
from mcunc.system.serial import doubts_of_readings
from mcunc.system.sizing import divisor

_NOT_CARRIED = "a value or a size takes only the estimates of other inputs"


def _single(values: Values) -> float | None:
    return None if np.ndim(values) else float(values)


def _origin(entry: Input) -> str:
    if entry.chain:
        return f"from {Path(entry.chain.scenario.file).name or 'another scenario'}"
    if entry.column is not None:
        return f"the column {quoted(entry.column)}"
    if entry.value is None:
        return "the mean of its " + (
            "readings" if any(s.readings for s in entry.sources) else "samples"
        )
    return f"{quoted(entry.value)}, at the estimates" if isinstance(entry.value, str) else ""


def _size(source: Source) -> str:
    if isinstance(source, Component):
        return "u as the data state it"
    if source.size_key is None:
        return counted(len(source.readings), "reading") if source.readings else ""
    stated = getattr(source, source.size_key)
    parts = (x if isinstance(x, str) else f"{x:g}" for x in (stated if source.limits else [stated]))
    return f"{source.size_key} {' to '.join(parts)}"


def _twins(entry: Input) -> Iterator[str]:
    """Names of sources that differ only in spelling, as a user's may from a preset's."""
    first: dict[str, str] = {}
    for name in (source.name for source in entry.sources if len(source.name) > 3):
        other = first.setdefault(re.sub(r"[-_ ]|e(?=ing)", "", name.lower()), name)
        if other != name:
            yield f"{quoted(other)} and {quoted(name)}"


@dataclass
class Account:
    entries: list[LedgerEntry] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def take_notes(self, place: str, name: str, notes: list[Note]) -> None:
        for number, (text, is_warning) in enumerate(dict.fromkeys(notes)):
            self.entries.append(LedgerEntry(place, name, "converted", text))
            self.warnings += [Remark(f"{name}: {text}.").about(f"{name} {number}")] * is_warning
        notes.clear()

    def add_input(self, link: Link, name: str) -> None:
        entry, unit = link.scenario.inputs[name], link.table.units[name]
        self.warnings += [
            f"{link.prefix}{name} has both {both}; to replace a source, spell its name alike."
            for both in _twins(entry)
        ]
        detail = _origin(entry) or ("" if entry.sources else "exact")
        figures = entry.unit or str(unit or ""), _single(link.table.values[name])
        self.entries.append(
            LedgerEntry(f"inputs.{name}", link.prefix + name, "used", detail, *figures)
        )

    def add_source(
        self, link: Link, name: str, source: Source, sized: Sized, shared_with: str
    ) -> None:
        entry, unit = link.scenario.inputs[name], link.table.units[name]
        parts = [source.distribution.replace("_", " "), _size(source)]
        parts += [f"the same error as {shared_with}"] * bool(shared_with)
        label = ".".join(filter(None, (link.prefix + name, source.name)))
        own_unit = str(unit.difference) if unit and unit.offset else entry.unit or str(unit or "")
        if source.readings:
            self.warnings += doubts_of_readings(link.prefix + name, source.readings, own_unit)
        u = abs(sized.coefficient) * sized.shape.linear_u if sized.basis is None else None
        self.entries.append(
            LedgerEntry(
                f"inputs.{name}",
                label,
                "source",
                ", ".join(filter(None, parts)),
                own_unit,
                divisor=divisor(source, sized.shape),
                u=u,
            )
        )

    def leave_out(self, place: str, name: str, why: str, *, warn: bool = True) -> None:
        self.entries.append(LedgerEntry(place, name, "left out", why))
        self.warnings += [f"{name} {why}" + "." * (not why.endswith("?"))] * warn

    def add_unreached(
        self, link: Link, outputs: Collection[str], arguments: Collection[str] = ()
    ) -> None:
        """`arguments` are the inputs that a Python function takes."""
        scenario, equations = link.scenario, link.scenario.sorted_equations
        reached = equations.behind({*outputs, *arguments})
        in_equations = {name for names in equations.needs.values() for name in names}
        formulas = [text for entry in scenario.inputs.values() for text in formulas_of(entry)]
        formulas += [unknown.near for unknown in scenario.unknowns.values()]
        in_values = {n for text in formulas if isinstance(text, str) for n in parse(text).names}
        in_checks = {n for check in scenario.checks for n in parse(check.condition).names}
        for name, entry in scenario.inputs.items():
            place, label = f"inputs.{name}", link.prefix + name
            if name in reached:
                continue
            if entry.sources or entry.chain:
                remedy = "is it misspelt, or missing from the equations?"
                if name in in_values:
                    remedy = f"{_NOT_CARRIED}, so write that as an equation"
                elif name in in_equations:
                    remedy = "the equation that uses it leads to no output"
                why = f"has an uncertainty that reaches no output; {remedy}"
                self.leave_out(place, label, why, warn=not entry.origin or name in in_values)
            elif name not in in_values | in_checks:
                is_spare = (
                    bool(entry.origin) or isinstance(entry.value, str) or name in in_equations
                )
                self.leave_out(
                    place,
                    label,
                    "reaches no output" + "; is it misspelt?" * (not is_spare),
                    warn=not is_spare,
                )

    def add_unused_tables(self, scenario: Scenario) -> None:
        for key in ("site", "totals"):
            if scenario.records is None and getattr(scenario, key) is not None:
                self.leave_out(key, f"[{key}]", "is for a series, and is not used in one reading")
        if scenario.fit is not None and scenario.totals and scenario.totals.equations:
            self.leave_out(
                "totals", "totals.equations", 'is not used in a fit, which has "derived"'
            )
