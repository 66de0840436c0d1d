"""Keep notes for the user while a scenario is turned into a numerical model.

`Account` collects the warnings, and the ledger: a list that tells the user how each input and
source of uncertainty was used, or why it was not used. `Link` holds the intermediate results for
one scenario. `with_components` gives the inputs the uncertainties that their data file states.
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
_KEYS_IN_WORDS = {
    "u": "standard uncertainty",
    "expanded": "expanded uncertainty",
    "half_width": "half-width",
}


@dataclass
class Link:
    """Holds the intermediate results for one scenario, while its measurement model is built.

    A scenario is a user's description of a measurement. If an input is the result of another
    scenario, such as a calibration, that other scenario gets its own Link.
    """

    # For a scenario that supplies the input R, `prefix` is "R." and `depth` is 1 instead of 0.
    # `questions` collects InputErrors, so that all can be reported at once.

    scenario: Scenario
    origin: str
    prefix: str
    table: ValueTable
    depth: int
    shown_prefix: str = ""  # in place of `prefix` in reports, if the supplied input has a label
    names: dict[str, Quantity] = field(default_factory=dict)
    upstream: dict[str, int] = field(default_factory=dict)
    variates: dict[tuple[str, str], int] = field(default_factory=dict)
    means: dict[tuple[str, str], TypeA] = field(default_factory=dict)  # by input and source
    questions: Questions = field(default_factory=Questions)
    failed: set[str] = field(default_factory=set)  # names whose definition raised an error

    @contextmanager
    def defining(self, name: str, place: str) -> Iterator[None]:
        """Run a `with` block that defines the quantity `name`, and keep any InputError for later.

        The error's message is prefixed with `place`, such as "inputs.R". After an error, `name` is
        in the set `failed`, so that formulas which use it can be skipped.
        """
        self.failed.add(name)
        with self.questions.about(place):
            yield
            self.failed.discard(name)

    def members_of(self, group: Group) -> list[tuple[str, Source]]:
        """Return (input name, source of uncertainty) for each member of a correlated group.

        For example, the member "R.calibration" gives "R" and the source that is called
        "calibration".
        """
        # An input's name alone, such as "V", means the source that holds the input's observations,
        # or else the input's only source.
        members = []
        for label in group.members:
            entry = self.scenario.inputs.get(label)
            read = [source for source in entry.sources if source.readings] if entry else []
            members.append((label, read[0]) if read else self.scenario.find_source(label))
        return members

    @cached_property
    def _read_together(self) -> dict[tuple[str, str], tuple[tuple[str, Source], ...]]:
        """The sources of uncertainty whose observations were made simultaneously.

        Each key is (input name, source name). Its value lists (input name, source) for all sources
        that were observed together with that one, itself included.
        """
        together = {}
        for group in self.scenario.groups:
            with suppress(InputError):  # a faulty group is refused when it is added
                members = {(name, x.name): (name, x) for name, x in self.members_of(group)}
                if len({len(source.readings or ()) for _, source in members.values()}) == 1:
                    together.update(dict.fromkeys(members, tuple(members.values())))
        return together

    def label_of(self, name: str, source: Source) -> str:
        """Return the name that reports show for a source of uncertainty of the input `name`.

        An example is "Responsivity.calibration", if the user gave the input the label
        "Responsivity". Return "" if no such label applies.
        """
        # The label may also be that of the input which this scenario supplies to another scenario.
        label = self.scenario.inputs[name].label_of(source)
        if self.shown_prefix:
            return self.shown_prefix + (label or ".".join(filter(None, (name, source.name))))
        return label and self.prefix + label

    def distribution_of(self, name: str, source: Source) -> str:
        """Return the name of a source's distribution, as reports show it.

        A source in a group of inputs from the same observations or fit has a t-distribution.
        """
        return "t" if (name, source.name) in self._grouped else source.shown_distribution

    @cached_property
    def _grouped(self) -> set[tuple[str, str]]:
        grouped: set[tuple[str, str]] = set()
        for group in self.scenario.groups:
            with suppress(InputError):  # a faulty group is refused when it is added
                grouped.update((name, source.name) for name, source in self.members_of(group))
        return grouped

    def mean_of(self, name: str, source: Source) -> TypeA:
        """Return the Type A evaluation of the observations in `source`,
        a source of the input `name`.

        Sources that were observed simultaneously are evaluated together, which gives their
        correlations.
        """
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
        """Return whether the `formulas` can be evaluated, despite earlier errors in the scenario.

        A formula cannot be evaluated if it uses a quantity whose definition raised an error.
        """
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
        if not source.readings:
            return ""
        return (
            f"{counted(len(source.readings), 'reading')}, s = {np.std(source.readings, ddof=1):.4g}"
        )
    stated = getattr(source, source.size_key)
    parts = (x if isinstance(x, str) else f"{x:g}" for x in (stated if source.limits else [stated]))
    return f"{_KEYS_IN_WORDS.get(source.size_key, source.size_key)} {' to '.join(parts)}"


def described_unit(entry: Input) -> str:
    """Return the unit in an input's description, such as "K" for "in K", or else "".

    An input that was read from a budget spreadsheet may have its unit only in this form.
    """
    # In a sheet with no equation, the sensitivity coefficients already convert the units, so the
    # inputs get no "unit".
    unit = entry.description.removeprefix("in ")
    return (
        unit
        if entry.label and not entry.unit and unit != entry.description and try_unit(unit)
        else ""
    )


def _names_spelt_differently(entry: Input) -> Iterator[str]:
    """Yield a text such as '"Zero offset" and "zero_offset"' for each pair of the input's sources
    whose names differ only in spelling.
    """
    first: dict[str, str] = {}
    for name in (source.name for source in entry.sources if len(source.name) > 3):
        other = first.setdefault(loosely(name), name)
        if other != name:
            yield f"{quoted(other)} and {quoted(name)}"


def _names_used_in_values(inputs: Mapping[str, Input], reached: Collection[str]) -> dict[str, str]:
    """Find the quantities whose estimates are used to compute the estimates of other inputs.

    For example, an input V with the value "R*G" gives {"R": "V", "G": "V"}. The search starts from
    the inputs named in `reached`, and continues through the inputs that their values use.
    """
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
    """Collects the warnings about a scenario, and a list of how each of its items was used.

    That list, `entries`, tells the user what became of each input and each source of uncertainty.
    """

    entries: list[LedgerEntry] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def take_notes(self, place: str, name: str, notes: list[Note]) -> None:
        """Add `notes` about the quantity `name` to the report of how the user's inputs were used.

        Notes that are warnings also go into `warnings`. The list `notes` is then emptied. `place`
        is the key in the scenario file, such as "inputs.R".
        """
        for number, (text, is_warning) in enumerate(dict.fromkeys(notes)):
            self.entries.append(LedgerEntry(place, name, "converted", text))
            if is_warning:
                self.warnings.append(Remark(f"{name}: {text}.").about(f"{name} {number}"))
        notes.clear()

    def add_input(self, link: Link, name: str) -> None:
        """Note for the user the estimate of the input `name`, its unit, and where it came from.

        Also warn if two of the input's sources of uncertainty have names that differ only in
        spelling.
        """
        entry, unit = link.scenario.inputs[name], link.table.units[name]
        self.warnings += [
            (
                f"{link.prefix}{name} has both {both} as sources, and each adds to its "
                "uncertainty. If one should replace the other, spell the two names exactly alike."
            )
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
                entry.unit or str(unit or "") or described_unit(entry),
                None if np.ndim(estimate) else float(estimate),
                label=entry.label and link.prefix + entry.label,
                description="" if described_unit(entry) else entry.description,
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
        """Note for the user the distribution, divisor and u of a source of the input `name`.

        `sized` is the source's distribution, scaled to the input's unit. `shared_with` names an
        earlier source of uncertainty that is the very same error, or is "".
        """
        entry, unit = link.scenario.inputs[name], link.table.units[name]
        stated = in_words(variate.distribution_name)
        if stated.endswith("…"):  # A budget shortens a long call of SciPy's.
            stated = source.distribution[:200]
        parts = [stated, _describe_uncertainty(source)]
        if source.dof is not None and np.isfinite(source.dof):
            parts.append(f"ν = {source.dof:g}")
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
                error_unit or described_unit(entry),
                divisor=divisor(source, sized),
                u=u,
                label=link.label_of(name, source),
                description=source.description,
                traceability=source.traceability,
            )
        )

    def leave_out(self, place: str, name: str, why: str, *, warn: bool = True) -> None:
        """Note for the user that `name` is not used, and also give a warning if `warn` is true.

        `why` completes a sentence that begins with the name, such as "reaches no output". `place`
        is the key in the scenario file.
        """
        self.entries.append(LedgerEntry(place, name, "left out", why))
        if warn:
            self.warnings.append(f"{name} {why}.")

    def add_unreached(
        self, link: Link, wanted: Collection[str], parameters: Collection[str] = ()
    ) -> None:
        """Tell the user about each input that affects none of the outputs `wanted`.

        Raise an InputError if the cause is probably a mistake, such as a misspelt name.
        """
        # Two cases count as mistakes. An input is used only in the value of another input, so that
        # its uncertainty is lost. Or an unused input looks like a misspelling of an optional input,
        # such as one of a Python function's `parameters`.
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
        estimated, questions = _names_used_in_values(scenario.inputs, reached), Questions()
        # An input that has sources may be a simulated reading, like V = "R*G".
        exact = {name for name, entry in scenario.inputs.items() if not entry.sources}
        dropped = _names_used_in_values(scenario.inputs, exact & reached)
        dropped |= {name: user for name, user in estimated.items() if name not in reached}
        stating = link.table.records.components if link.table.records else {}
        for column in (n for n in estimated if n in stating and n not in scenario.inputs):
            with questions.about(f"inputs.{estimated[column]}"):
                raise InputError(
                    f'this input\'s "value" uses the column {quoted(column)}, but drops the '
                    "uncertainty that the data file states for that column. To propagate that "
                    f"uncertainty, define an input with column = {quoted(column)} and use that "
                    "input in an equation. To ignore the file's uncertainties, set unc_comps = "
                    "false in [data]"
                )
        for name, entry in scenario.inputs.items():
            if name in dropped and (entry.sources or entry.chain):
                with questions.about(f"inputs.{name}"):
                    raise InputError(
                        f"the value of {dropped[name]} takes only the estimate of {name}, and "
                        "drops its uncertainty. To propagate the uncertainty, define "
                        f"{dropped[name]} by an equation instead of as an input. To use only "
                        f"the estimate, write the number in place of {name}"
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
                        "no output depends on this input. Its name resembles the optional input "
                        f"{absent[meant[0]]}, which is not given. If you mean {absent[meant[0]]}, "
                        "correct the name. Otherwise remove this input"
                    )
            if is_uncertain:
                reason = (
                    "no equation uses this input. If its name is misspelt, correct the name. "
                    "Otherwise use the input in an equation, or remove it"
                )
                if name in in_formulas:
                    reason = (
                        "only its estimate is used. To propagate the uncertainty, use this input "
                        "in an equation"
                    )
                elif name in in_equations:
                    reason = (
                        "no output depends on the equation that uses this input. If the input "
                        "should matter, check the equations and the list of outputs"
                    )
                why = f"has an uncertainty that reaches no output: {reason}"
                self.leave_out(place, label, why, warn=not entry.origin or name in in_formulas)
            elif name not in in_formulas:
                is_spare = bool(entry.origin) or isinstance(entry.value, str) or is_used
                why = (
                    "reaches no output"
                    if is_spare
                    else (
                        "reaches no output, because no equation uses it. Check the spelling of its "
                        "name, or remove it"
                    )
                )
                self.leave_out(place, label, why, warn=not is_spare)
        questions.ask()

    def add_unused_tables(self, scenario: Scenario) -> None:
        """Warn about sections of the scenario file that have no effect.

        An example is the section [site] in a single measurement.
        """
        for key in ("site", "totals"):
            if scenario.records is None and getattr(scenario, key) is not None:
                self.leave_out(
                    key,
                    f"[{key}]",
                    "is for a series of records, and is not used for a single measurement. You "
                    "can remove this section",
                )
        if scenario.fit is not None and scenario.totals and scenario.totals.equations:
            self.leave_out(
                "totals",
                "totals.equations",
                "is not used in a fit. For a function of the fitted coefficients, use "
                '"derived" in [fit]',
            )


def _input_with_components(name: str, entry: Input, records: Records, account: Account) -> Input:
    """Return the input with a further source for each uncertainty
    that the data file states for its column.

    An uncertainty that the user has already stated for the input is not added a second time.
    """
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
            f"{name} has its own sources of uncertainty in the scenario, and the data file adds "
            f"the uncertainty components {listed((c.name for c in added), most=6)}. All of them "
            "are counted. If one of your sources should replace a component, give that source the "
            "component's name. To ignore the file's components, set unc_comps = false in [data]."
        )
    return replace(entry, sources=(*entry.sources, *added))


def with_components(scenario: Scenario, records: Records | None, account: Account) -> Scenario:
    """Return the scenario with the uncertainties that its data file states added as sources.

    Each input that reads a data column gets the uncertainty components of that column.
    """
    if records is None or not records.components:
        return scenario
    inputs = {
        name: _input_with_components(name, x, records, account)
        for name, x in scenario.inputs.items()
    }
    return replace(scenario, inputs=inputs)


def sizes_of(component: Component, column: str, records: Records, unit: Unit | None) -> Floats:
    """Return the standard uncertainty that a data file states for `column`, one value per record.

    `component` is one of the column's uncertainty components. The result is in `unit`, or in the
    column's unit if `unit` is None.
    """
    unit = unit or try_unit(records.units.get(column))
    stated_unit = try_unit(records.units.get(component.sizes)) or try_unit(
        records.units.get(column)
    )
    if unit is None or stated_unit is None:
        return records.columns[component.sizes]
    relabelled = replace(records, units={component.sizes: str(stated_unit.difference) or "1"})
    return read_column(relabelled, component.sizes, unit.difference)
