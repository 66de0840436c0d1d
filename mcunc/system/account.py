"""The ledger of a scenario: how each input and source was read, and what reaches no output."""

import difflib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import InputError, Questions, Remark, counted, quoted
from mcunc.distributions.named import Sized
from mcunc.equations.expression import parse
from mcunc.equations.reader import Note
from mcunc.scenario.components import Component
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.scenario import Input, Scenario
from mcunc.scenario.source import Source, loosely
from mcunc.scenario.usage import formulas_of
from mcunc.system.link import Link
from mcunc.system.sizing import divisor

_MISSPELT = 0.8  # the least similarity of two names, as difflib measures it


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
        other = first.setdefault(loosely(name), name)
        if other != name:
            yield f"{quoted(other)} and {quoted(name)}"


def _taken_as_estimates(inputs: Mapping[str, Input], reached: Collection[str]) -> dict[str, str]:
    """Map each name that a reached input's value depends on to the input that uses the name."""
    users: dict[str, str] = {}
    pending = [name for name in inputs if name in reached]
    for name in pending:  # the list grows
        value = inputs[name].value
        for used in parse(value).names if isinstance(value, str) else ():
            if used not in users and used in inputs:
                pending.append(used)
            users.setdefault(used, name)
    return users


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
        u = abs(sized.coefficient) * sized.shape.linear_u if sized.basis is None else None
        self.entries.append(
            LedgerEntry(
                f"inputs.{name}",
                label,
                "source",
                ", ".join(filter(None, parts)),
                own_unit,
                divisor=divisor(source, sized),
                u=u,
            )
        )

    def leave_out(self, place: str, name: str, why: str, *, warn: bool = True) -> None:
        self.entries.append(LedgerEntry(place, name, "left out", why))
        self.warnings += [f"{name} {why}" + "." * (not why.endswith("?"))] * warn

    def add_unreached(
        self, link: Link, wanted: Collection[str], parameters: Collection[str] = ()
    ) -> None:
        """Enter each input that reaches none of the `wanted` names, or refuse it.

        It is refused if a value drops its uncertainty, or if it looks like a misspelling of an
        optional name: one in `known(...)`, or one of a Python function's `parameters`.
        """
        scenario, equations = link.scenario, link.scenario.sorted_equations
        reached = equations.behind(set(wanted))
        in_equations = {name for names in equations.needs.values() for name in names}
        formulas = [text for entry in scenario.inputs.values() for text in formulas_of(entry)]
        formulas += [unknown.near for unknown in scenario.unknowns.values()]
        formulas += [check.condition for check in scenario.checks]
        in_formulas = {n for text in formulas if isinstance(text, str) for n in parse(text).names}
        columns = link.table.records.columns if link.table.records else {}
        defined = {*scenario.inputs, *equations.needs, *columns, "pi", "π"}
        absent = {name.lower(): name for name in {*in_formulas, *parameters} - defined}
        estimated, questions = _taken_as_estimates(scenario.inputs, reached), Questions()
        # An input with sources of its own may be a simulated reading, like V = "R*G".
        exact = {name for name, entry in scenario.inputs.items() if not entry.sources}
        dropped = _taken_as_estimates(scenario.inputs, exact & reached)
        dropped |= {name: user for name, user in estimated.items() if name not in reached}
        stating = link.table.records.components if link.table.records else {}
        for column in (n for n in estimated if n in stating and n not in scenario.inputs):
            with questions.about(f"inputs.{estimated[column]}"):
                raise InputError(
                    f"its value drops the uncertainty that the data state for {quoted(column)}. To "
                    f"use that, define an input with column = {quoted(column)} and write an "
                    "equation; to ignore it, set unc_comps = false in [data]"
                )
        for name, entry in scenario.inputs.items():
            if name in dropped and (entry.sources or entry.chain):
                with questions.about(f"inputs.{name}"):
                    raise InputError(
                        f"the value of {dropped[name]} takes only the estimate of {name}, and "
                        "drops its uncertainty. Write that value as an equation; or if it is "
                        f"meant so, put the number in place of {name}"
                    )
            if name in reached:
                continue
            place, label = f"inputs.{name}", link.prefix + name
            is_uncertain = bool(entry.sources or entry.chain)
            is_used = name in in_formulas or name in in_equations
            with questions.about(place):
                meant = difflib.get_close_matches(name.lower(), absent, 1, _MISSPELT)
                if meant and not (is_used or entry.origin):
                    raise InputError(
                        f"it reaches no output, and the optional {absent[meant[0]]} is not given; "
                        "correct its name, or remove it"
                    )
            if is_uncertain:
                reason = "is it misspelt, or missing from the equations?"
                if name in in_formulas:
                    reason = "only its estimate is used"
                elif name in in_equations:
                    reason = "the equation that uses it leads to no output"
                why = f"has an uncertainty that reaches no output; {reason}"
                self.leave_out(place, label, why, warn=not entry.origin or name in in_formulas)
            elif name not in in_formulas:
                is_spare = bool(entry.origin) or isinstance(entry.value, str) or is_used
                why = "reaches no output" if is_spare else "reaches no output; is it misspelt?"
                self.leave_out(place, label, why, warn=not is_spare)
        questions.ask()

    def add_unused_tables(self, scenario: Scenario) -> None:
        for key in ("site", "totals"):
            if scenario.records is None and getattr(scenario, key) is not None:
                self.leave_out(key, f"[{key}]", "is for a series, and is not used in one reading")
        if scenario.fit is not None and scenario.totals and scenario.totals.equations:
            self.leave_out(
                "totals", "totals.equations", 'is not used in a fit, which has "derived"'
            )
