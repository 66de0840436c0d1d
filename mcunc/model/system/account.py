"""The state of a scenario while it is assembled, and its ledger.

`Link` holds the names of one scenario of a chain. `Account` records how each input and source was
read, and what reaches no output. `with_components` adds the uncertainties that a data file states
for a column to the inputs that read the column.
"""

import difflib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, Questions, Remark, counted, listed, quoted
from mcunc.model.distributions.named import Sized
from mcunc.model.distributions.scipy_stats import tabulate
from mcunc.model.equations.expression import parse
from mcunc.model.scenario.records import LedgerEntry, Records
from mcunc.model.scenario.scenario import Group, Input, Scenario, formulas_of
from mcunc.model.scenario.source import Component, Source, loosely
from mcunc.model.system.sizing import TypeA, divisor, evaluate_type_a
from mcunc.model.system.system import Variate, in_words
from mcunc.model.system.values import ValueTable, read_column
from mcunc.model.units.quantity import Note, Quantity
from mcunc.model.units.units import Unit, try_unit

_MISSPELT = 0.8  # the least similarity of two names, as difflib measures it


@dataclass
class Link:
    """One scenario of a chain while it is assembled.

    The scenario that the user runs has depth 0.
    """

    scenario: Scenario
    origin: str
    prefix: str
    table: ValueTable
    depth: int
    names: dict[str, Quantity] = field(default_factory=dict)
    upstream: dict[str, int] = field(default_factory=dict)
    variates: dict[tuple[str, str], int] = field(default_factory=dict)
    means: dict[tuple[str, str], TypeA] = field(default_factory=dict)  # by input and source
    questions: Questions = field(default_factory=Questions)
    failed: set[str] = field(default_factory=set)  # names whose fault is among the questions

    @contextmanager
    def defining(self, name: str, place: str) -> Iterator[None]:
        """Gather any error of the block under `place`, and in that case mark `name` as failed."""
        self.failed.add(name)
        with self.questions.about(place):
            yield
            self.failed.discard(name)

    def members_of(self, group: Group) -> list[tuple[str, Source]]:
        """Return each member's input and source. An input's name stands for its readings."""
        members = []
        for label in group.members:
            entry = self.scenario.inputs.get(label)
            read = [source for source in entry.sources if source.readings] if entry else []
            members.append((label, read[0]) if read else self.scenario.find_source(label))
        return members

    @cached_property
    def _read_together(self) -> dict[tuple[str, str], tuple[tuple[str, Source], ...]]:
        """Map each input and source in a group of simultaneous readings to all the members."""
        together = {}
        for group in self.scenario.groups:
            with suppress(InputError):  # a faulty group is refused when it is added
                members = {(name, x.name): (name, x) for name, x in self.members_of(group)}
                if len({len(source.readings or ()) for _, source in members.values()}) == 1:
                    together.update(dict.fromkeys(members, tuple(members.values())))
        return together

    def label_of(self, name: str, source: Source) -> str:
        """Return what reports show for a source of the input `name`, or "" if that has no label."""
        label = self.scenario.inputs[name].label_of(source)
        return label and self.prefix + label

    def distribution_of(self, name: str, source: Source) -> str:
        """Return the name of a source's distribution. That of a group's member is Student's t."""
        return "t" if (name, source.name) in self._grouped else source.shown_distribution

    @cached_property
    def _grouped(self) -> set[tuple[str, str]]:
        grouped: set[tuple[str, str]] = set()
        for group in self.scenario.groups:
            with suppress(InputError):  # a faulty group is refused when it is added
                grouped.update((name, source.name) for name, source in self.members_of(group))
        return grouped

    def mean_of(self, name: str, source: Source) -> TypeA:
        """Return the Type A evaluation of a source's readings, made with those of its group."""
        key = name, source.name
        if key not in self.means:
            members = self._read_together.get(key, ((name, source),))
            means = evaluate_type_a([other for _, other in members])
            for (owner, other), mean in zip(members, means, strict=True):
                self.means[owner, other.name] = mean
        if warning := self.means[key].warning:
            self.table.warn(warning)
        return self.means[key]

    def can_read(self, *formulas: object) -> bool:
        """Return whether no formula uses a failed name, which would only repeat its error."""
        texts = (text for text in formulas if isinstance(text, str))
        return not self.failed or not any(self.failed & set(parse(text).names) for text in texts)


def _describe_value(entry: Input) -> str:
    if entry.chain:
        return f"from {Path(entry.chain.scenario.file).name or 'another scenario'}"
    if entry.column is not None:
        return f"the column {quoted(entry.column)}"
    if whole := entry.whole_distributions:
        has_mean = all(tabulate(source.distribution).moments > 1 for source in whole)
        return f"the {'mean' if has_mean else 'median'} of its distribution"
    if entry.value is None:
        return "the mean of its " + (
            "readings" if any(s.readings for s in entry.sources) else "samples"
        )
    return f"{quoted(entry.value)}, at the estimates" if isinstance(entry.value, str) else ""


def _describe_uncertainty(source: Source) -> str:
    if isinstance(source, Component):
        return "u as the data state it"
    if source.size_key is None:
        if source.table:
            return f"{counted(len(source.samples or ()), 'row')} of table {quoted(source.table)}"
        return counted(len(source.readings), "reading") if source.readings else ""
    stated = getattr(source, source.size_key)
    parts = (x if isinstance(x, str) else f"{x:g}" for x in (stated if source.limits else [stated]))
    return f"{source.size_key} {' to '.join(parts)}"


def _names_spelt_differently(entry: Input) -> Iterator[str]:
    """Yield pairs of source names that differ only in spelling, as a user's may from a preset's."""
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
    """The entries of the ledger and the warnings, for a whole chain of scenarios."""

    entries: list[LedgerEntry] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def take_notes(self, place: str, name: str, notes: list[Note]) -> None:
        """Move `notes` about `name` into the ledger, and empty the list. `place` is the scenario's
        key.
        """
        for number, (text, is_warning) in enumerate(dict.fromkeys(notes)):
            self.entries.append(LedgerEntry(place, name, "converted", text))
            if is_warning:
                self.warnings.append(Remark(f"{name}: {text}.").about(f"{name} {number}"))
        notes.clear()

    def add_input(self, link: Link, name: str) -> None:
        """Enter an input with its estimate, its unit and where the estimate comes from."""
        entry, unit = link.scenario.inputs[name], link.table.units[name]
        self.warnings += [
            f"{link.prefix}{name} has both {both}; to replace a source, spell its name alike."
            for both in _names_spelt_differently(entry)
        ]
        detail = _describe_value(entry) or ("" if entry.sources else "exact")
        estimate = link.table.values[name]
        self.entries.append(
            LedgerEntry(
                f"inputs.{name}",
                link.prefix + name,
                "used",
                detail,
                entry.unit or str(unit or ""),
                None if np.ndim(estimate) else float(estimate),
                label=entry.label and link.prefix + entry.label,
                description=entry.description,
                traceability=entry.traceability,
            )
        )

    def add_source(
        self,
        link: Link,
        name: str,
        source: Source,
        sized: Sized,
        variate: Variate,
        shared_with: str,
    ) -> None:
        """Enter a source of the input `name`. `shared_with` labels an earlier use of the same
        error.
        """
        entry, unit = link.scenario.inputs[name], link.table.units[name]
        stated = in_words(variate.distribution_name)
        if stated.endswith("…"):  # A budget shortens a long call of SciPy's.
            stated = source.distribution[:200]
        parts = [stated, _describe_uncertainty(source)]
        if source.bounds:
            parts.append("bounds {:g} to {:g}".format(*source.bounds))
        if shared_with:
            parts.append(f"the same error as {shared_with}")

        error_unit = str(unit.difference) if unit and unit.offset else entry.unit or str(unit or "")
        u = abs(sized.coefficient) * sized.shape.linear_u if sized.basis is None else None
        self.entries.append(
            LedgerEntry(
                f"inputs.{name}",
                ".".join(filter(None, (link.prefix + name, source.name))),
                "source",
                ", ".join(filter(None, parts)),
                error_unit,
                divisor=divisor(source, sized),
                u=u,
                label=link.label_of(name, source),
                description=source.description,
                traceability=source.traceability,
            )
        )

    def leave_out(self, place: str, name: str, why: str, *, warn: bool = True) -> None:
        """Enter `name` as left out. `why` continues a sentence that begins with the name."""
        self.entries.append(LedgerEntry(place, name, "left out", why))
        if warn:
            self.warnings.append(f"{name} {why}" if why.endswith("?") else f"{name} {why}.")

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
        # An input that has sources may be a simulated reading, like V = "R*G".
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
        """Enter the tables of the scenario that this kind of evaluation does not use."""
        for key in ("site", "totals"):
            if scenario.records is None and getattr(scenario, key) is not None:
                self.leave_out(key, f"[{key}]", "is for a series, and is not used in one reading")
        if scenario.fit is not None and scenario.totals and scenario.totals.equations:
            self.leave_out(
                "totals", "totals.equations", 'is not used in a fit, which has "derived"'
            )


def _input_with_components(name: str, entry: Input, records: Records, account: Account) -> Input:
    """Add the data's components to an input, except those that a source names or reads."""
    if not (components := records.components.get(entry.column or "")):
        return entry
    read = {n for text in formulas_of(entry) if isinstance(text, str) for n in parse(text).names}
    source_names, added = [source.name for source in entry.sources], []
    for component in components:
        if component.name in source_names or read & set(component.restated_by):
            why = "is stated by the data, and replaced by the scenario's own source"
            account.leave_out(f"inputs.{name}", f"{name}.{component.name}", why, warn=False)
        else:
            added.append(component)
    if added and len(source_names) > len(components) - len(added):
        account.warnings.append(
            f"{name} has the data's components {listed((c.name for c in added), most=6)} beside "
            "its own sources, and all count. A source replaces the component of its name; to leave "
            "all of those out, set unc_comps = false in [data]."
        )
    return replace(entry, sources=(*entry.sources, *added))


def with_components(scenario: Scenario, records: Records | None, account: Account) -> Scenario:
    """Return the scenario with the data's uncertainty components as sources of its inputs."""
    if records is None or not records.components:
        return scenario
    inputs = {
        name: _input_with_components(name, x, records, account)
        for name, x in scenario.inputs.items()
    }
    return replace(scenario, inputs=inputs)


def sizes_of(component: Component, column: str, records: Records, unit: Unit | None) -> Floats:
    """Return a component's standard uncertainty by record, in `unit` or else in that of
    `column`.
    """
    unit = unit or try_unit(records.units.get(column))
    stated_unit = try_unit(records.units.get(component.sizes)) or try_unit(
        records.units.get(column)
    )
    if unit is None or stated_unit is None:
        return records.columns[component.sizes]
    relabelled = replace(records, units={component.sizes: str(stated_unit.difference) or "1"})
    return read_column(relabelled, component.sizes, unit.difference)
