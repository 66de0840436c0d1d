"""Turn a scenario into a numerical measurement model, which is one graph of operations.

An input may be the result of another scenario, such as a calibration. That scenario is copied into
the same graph, so that each of its sources of uncertainty is propagated. Start reading at
`assemble`.
"""

import inspect
import itertools
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats, Values, even_sample
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.model.distributions.scipy_stats import tabulate
from mcunc.model.equations.callables import CENTRAL_TRIALS, examined, parameters, without_vectorize
from mcunc.model.equations.expression import parse
from mcunc.model.equations.graph import Graph, lowered
from mcunc.model.equations.tracing import Trace
from mcunc.model.scenario.correlation import SYSTEMATIC
from mcunc.model.scenario.identity import Identities
from mcunc.model.scenario.records import LedgerEntry, Records
from mcunc.model.scenario.scenario import (
    Chain,
    Group,
    Input,
    Output,
    Scenario,
    for_records,
    formulas_of,
    has_function,
)
from mcunc.model.scenario.source import OF_DATA, Component, Source
from mcunc.model.system.account import Account, Link, sizes_of, with_components
from mcunc.model.system.angles import with_readings_unwrapped
from mcunc.model.system.dependence import Dependence, strongest_correlation
from mcunc.model.system.formulas import Formulas, limits_of
from mcunc.model.system.screening import Condition, screened
from mcunc.model.system.sizing import Sizer, gain_sign, stated_limit
from mcunc.model.system.system import InputQuantity, OutputQuantity, System, Term, Variate
from mcunc.model.system.values import ValueTable, convert, evaluation_order
from mcunc.model.units.quantity import Note, Quantity, Reader
from mcunc.model.units.units import PLAIN, Unit, optional_unit, spellings_of, try_unit

_MOST_MEANINGS = 16

# The sample on which a Python function is tried.
_SAMPLED_RECORDS, _SAMPLED_TRIALS, _LEAST_SAMPLE = 192, 64, 1024
_CENTRAL_SCORE, _FARTHEST_SCORE = 2.0, 6.0  # standard deviations of a normal distribution


def assemble(scenario: Scenario) -> System:
    """Turn a scenario into a numerical measurement model with its uncertainties, ready to evaluate.

    For a series, the model holds only the records that are valid for every output quantity.
    """
    with located(scenario.file):
        builder = _Builder(scenario)
        return screened(builder.system, builder.conditions, scenario.records)


def assemble_each(scenario: Scenario) -> list[System]:
    """Return a separate numerical measurement model for each output quantity of the scenario.

    Each model holds the records that are valid for its output, so a gap in a data column affects
    only the outputs that depend on that column.
    """
    with located(scenario.file):
        builder = _Builder(scenario)
        singles = (
            replace(builder.system, outputs={n: t}) for n, t in builder.system.outputs.items()
        )
        return [screened(single, builder.conditions, scenario.records) for single in singles]


def assemble_sets(scenario: Scenario, sets: Sequence[Collection[str]]) -> list[System]:
    """Return a numerical measurement model for each collection of output names in `sets`.

    Each model has only the named outputs, and only the records that are valid for all of them.
    """
    builder = _Builder(scenario)
    whole = builder.system
    chosen = (
        replace(whole, outputs={name: whole.outputs[name] for name in names}) for names in sets
    )
    return [screened(system, builder.conditions, scenario.records) for system in chosen]


def ledger_of(scenario: Scenario) -> list[LedgerEntry]:
    """Return notes that tell the user how each input, source and data column was used, or why not.

    If the measurement model cannot be built, only the notes from reading the files are returned.
    """
    read = [*(scenario.records.ledger if scenario.records else ()), *scenario.ledger]
    with suppress(InputError):  # the nominal values of a sweep may lie where the model is undefined
        return [*read, *_Builder(scenario).account.entries]
    return read


def with_functions_traced(scenario: Scenario, *, strict: bool = False) -> Scenario:
    """Return the scenario with each Python function replaced
    by equivalent equations, where possible.

    The equations are found by tracing, which records the NumPy operations that the function
    performs. The scenario's notes say whether each function was traced. With `strict`, a function
    that cannot be replaced raises an InputError.
    """
    if not has_function(scenario):
        return scenario
    with located(scenario.file):
        functions = _Builder(scenario).functions
    rewritten: dict[int, Scenario] = {}
    entries: list[LedgerEntry] = []

    def rewrite(link: Scenario) -> Scenario:
        if id(link) in rewritten or not has_function(link):
            return rewritten.get(id(link), link)
        chained = {
            name: replace(entry, chain=replace(entry.chain, scenario=rewrite(entry.chain.scenario)))
            for name, entry in link.inputs.items()
            if entry.chain
        }
        new = replace(link, inputs={**link.inputs, **chained})
        uses = [(traced, entry) for owner, traced, entry in functions if owner is link]
        try:
            new = _as_equations(new, uses) if uses else new
            entries.extend(entry for _, entry in uses)
        except InputError as error:
            if strict:
                raise InputError(f"the model cannot be saved as equations: {error}") from None
        return rewritten.setdefault(id(link), new)

    scenario = rewrite(scenario)
    notes = [f"The Python function {entry.name} is {entry.detail}." for *_, entry in functions]
    notes = list(dict.fromkeys([*scenario.notes, *notes]))
    return replace(scenario, notes=notes, ledger=(*scenario.ledger, *entries))


def _as_equations(scenario: Scenario, uses: Sequence[tuple[Trace | None, LedgerEntry]]) -> Scenario:
    """Return the scenario with its Python function replaced by equations, so that it can be saved.

    The equations come from the function's recorded NumPy operations, in `uses`. Raise an InputError
    if the operations could not be recorded.
    """
    for traced, entry in uses:
        if traced is None:
            raise InputError(
                f"the function {entry.name} is {entry.detail}. Write the model as equations, or "
                "keep using the function from Python"
            )
    assert traced is not None
    outputs = {**dict.fromkeys(traced.outputs), **scenario.declared_outputs}
    equations = traced.equations(list(scenario.inputs))
    return replace(scenario, equations=equations, outputs=outputs, convert_units=False)


def _respelled(scenario: Scenario, spellings: Mapping[str, str]) -> Scenario:
    """Return the scenario with units rewritten as `spellings` says, such as {"C": "coulomb"}."""

    def respell(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {n: replace(x, unit=spellings.get(x.unit, x.unit)) for n, x in entries.items()}

    return replace(
        scenario,
        inputs=respell(scenario.inputs),
        outputs=respell(scenario.declared_outputs),
        unknowns=respell(scenario.unknowns),
    )


class _UnitInterpretation(NamedTuple):
    """The results of a scenario under one interpretation of its ambiguous units.

    `spellings` maps each ambiguous unit to the chosen meaning, such as "C" to degC or to coulomb.
    """

    spellings: dict[str, str]
    numbers: Floats  # the outputs, at the estimates and at slightly larger inputs
    complexity: int  # the number of warnings, and of symbols in the outputs' units

    @property
    def is_electrical(self) -> bool:
        return any("coulomb" in text or "farad" in text for text in self.spellings.values())

    @classmethod
    def of(cls, scenario: Scenario, spellings: dict[str, str]) -> "_UnitInterpretation":
        """Evaluate the scenario with one meaning chosen for each ambiguous unit.

        `spellings` gives the meanings, such as {"C": "degC"} or {"C": "coulomb"}. Raise an
        InputError if the equations are then dimensionally inconsistent.
        """
        system = _Builder(_respelled(scenario, spellings)).system
        nodes = [output.node for output in system.outputs.values()]
        numbers = []
        for step in (0, 1e-3):
            moved = [x + step * (1 + np.abs(x)) for x in (y.estimate for y in system.inputs)]
            in_si = [x * y.factor + y.offset for x, y in zip(moved, system.inputs, strict=True)]
            values = system.graph.evaluate(dict(enumerate(in_si)), nodes)
            numbers += [np.ravel(values[node]) for node in nodes]
        symbols = sum(len((try_unit(x.unit) or PLAIN).symbols) for x in system.outputs.values())
        return cls(spellings, np.concatenate([[], *numbers]), len(system.warnings) + symbols)


def _with_ambiguous_units_resolved(
    scenario: Scenario, records: Records | None, prefix: str, account: Account
) -> Scenario:
    """Return the scenario with one meaning chosen for each ambiguous unit, such as C or F.

    C may be Celsius or coulomb. The most usual meaning that makes the equations dimensionally
    consistent is chosen, and recorded in `account`. Raise an InputError if another meaning fits
    equally well and gives a different result.
    """
    entries: list[Any] = [*scenario.inputs.values(), *scenario.unknowns.values()]
    entries += scenario.declared_outputs.values()
    options = {x.unit: spellings_of(x.unit) for x in entries if x.unit}
    options = {text: spellings for text, spellings in options.items() if len(spellings) > 1}
    if not options or scenario.takes_numbers:  # Its units are then only labels.
        return scenario
    meanings = []
    for choice in itertools.islice(itertools.product(*options.values()), _MOST_MEANINGS):
        with suppress(InputError):
            spellings = dict(zip(options, choice, strict=True))
            meanings.append(_UnitInterpretation.of(replace(scenario, records=records), spellings))
    # A value such as 4.7e-6 F is no temperature, even in a model that would allow one.
    stated = [x.value for x in scenario.inputs.values() if x.unit in ("C", "F")]
    is_tiny = stated and all(isinstance(x, float) and 0 < abs(x) < 1e-3 for x in stated)
    if is_tiny:
        meanings = [meaning for meaning in meanings if meaning.is_electrical] or meanings
    has_amperes = any("A" in dict((try_unit(x.unit) or PLAIN).dimension) for x in entries)
    if not meanings or (meanings[0].is_electrical and not (is_tiny or has_amperes)):
        return scenario  # The caller reports the error that the usual meaning causes.
    best = meanings[0]
    for rival in (meaning for meaning in meanings[1:] if meaning.complexity <= best.complexity):
        if not np.allclose(best.numbers, rival.numbers, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                "; ".join(
                    f"the unit {quoted(text)} may mean {quoted(usual)} or {quoted(other)}"
                    for text, (usual, other) in options.items()
                    if best.spellings[text] != rival.spellings[text]
                )
                + (
                    ". The equations allow both meanings, and the results differ. Write the "
                    "unit that you mean"
                )
            )
    account.entries += [
        LedgerEntry("units", prefix + text, "used", f"as {spelling}")
        for text, spelling in best.spellings.items()
    ]
    unusual = {text: x for text, x in best.spellings.items() if x != options[text][0]}
    return _respelled(scenario, unusual)


class _Builder:
    """Builds the numerical measurement model of a scenario, and of those that supply its inputs.

    After construction, `system` is the model for all records, valid or not. `conditions` has the
    user's checks, such as "Z < 90". `account` has the warnings, and notes on how each input was
    used.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.records, self.graph, self.account = scenario.records, Graph(), Account()
        self.inputs: list[InputQuantity] = []
        self.named: dict[str, OutputQuantity] = {}
        self.variates: list[Variate] = []
        # For each error: the `gain_sign` of its first use, and its indices in `variates`.
        self.variates_by_identity: dict[tuple[str, str, str], tuple[int, list[int]]] = {}
        self.dependence = Dependence(self.variates)
        self.equations: list[tuple[str, int]] = []
        self.conditions: list[Condition] = []
        # Each Python function's scenario, its trace if it has one, and its entry in the ledger.
        self.functions: list[tuple[Scenario, Trace | None, LedgerEntry]] = []
        self.links, self.identities = 0, Identities()
        self.keys_of_draws = self.identities.keys_of_draws(scenario)
        outputs = self.add(scenario, origin="", prefix="", given={}, depth=0)
        blocks = self.dependence.blocks()
        self.account.add_unused_tables(scenario)
        warnings = (*scenario.warnings, *self.account.warnings, *self.dependence.warnings)
        self.system = System(
            self.graph,
            tuple(self.inputs),
            tuple(self.variates),
            blocks,
            outputs,
            tuple(self.equations),
            tuple(dict.fromkeys(warnings)),
            named=self.named,
        )

    def _estimate(self, node: int) -> Values:
        inputs = {n: self.inputs[n] for n in self.graph.inputs_of(node)}
        estimates = {n: x.estimate * x.factor + x.offset for n, x in inputs.items()}
        return self.graph.evaluate(estimates, [node])[node]

    def add(
        self,
        scenario: Scenario,
        origin: str,
        prefix: str,
        given: Mapping[str, Values],
        depth: int,
        shown_prefix: str = "",
    ) -> dict[str, OutputQuantity]:
        """Add a scenario's inputs and equations to the model, and return its outputs by name.

        This method is also called for each scenario that supplies an input, such as a calibration.
        """
        # For a calibration that supplies the input R, `origin` identifies the calibration, `prefix`
        # is "R.", `given` replaces some of its estimates, and `depth` is 1 instead of 0. Reports
        # show `shown_prefix`, if there is one, in place of `prefix`.
        self.links += 1
        limits.require_short_chain(depth, self.links)
        stated = scenario
        scenario = _with_ambiguous_units_resolved(scenario, self.records, prefix, self.account)
        scenario = with_components(for_records(scenario), self.records, self.account)
        scenario, turns = with_readings_unwrapped(scenario, prefix, self.account)
        link = Link(scenario, origin, prefix, ValueTable(self.records), depth, shown_prefix)
        for name in evaluation_order(scenario.inputs):
            entry = scenario.inputs[name]
            if not link.can_read(entry.value, *(entry.chain.given.values() if entry.chain else ())):
                link.failed.add(name)
                continue
            with link.defining(name, f"inputs.{name}"):
                self._define_value(link, name, entry, given)
            self.account.take_notes(f"inputs.{name}", prefix + name, link.table.notes)
        for name in (name for name in scenario.inputs if name not in link.failed):
            self._add_input(link, name, scenario.inputs[name], turns.get(name, 0.0))
        if not link.questions.errors:
            self._add_dependence(link)
        if scenario.takes_numbers:
            link.questions.ask()
            return self._add_model_of_numbers(link, stated)
        reader = Reader(
            self.graph,
            self._estimate,
            lambda node: listed(self.inputs[n].name for n in self.graph.inputs_of(node)),
        )
        outputs = Formulas(
            link, reader, self.account, self.equations, self.conditions, self.inputs
        ).add()
        link.questions.ask()
        wanted = [*outputs, *(scenario.totals.names if scenario.totals and not depth else ())]
        self.account.add_unreached(
            link, scenario.fit.names if scenario.fit and not depth else wanted
        )
        return outputs

    def _define_value(
        self, link: Link, name: str, entry: Input, given: Mapping[str, Values]
    ) -> None:
        unit = optional_unit(entry.unit)
        if entry.chain is None:
            if name in given:
                value = given[name]
            elif whole := entry.whole_distributions:
                value = sum(tabulate(source.distribution).mean for source in whole)
            else:
                value = link.table.stated_value(entry)
            link.table.define(name, value, unit, exact=not entry.sources)
            return
        upstream = self._add_chained(link, name, entry.chain)
        node, upstream_unit = upstream.node, optional_unit(upstream.unit or None)
        if unit is not None and upstream_unit is not None:
            node = self.graph.scaled(
                node, upstream_unit.factor / unit.factor, convert(0.0, upstream_unit, unit)
            )
            if unit != upstream_unit:
                link.table.notes.append(Note(f"converted from {upstream_unit} to {unit}", False))
        link.upstream[name] = node
        link.table.define(name, self._estimate(node), unit or upstream_unit)

    def _add_chained(self, link: Link, name: str, chain: Chain) -> OutputQuantity:
        """Add another scenario, such as a calibration, whose result is used as the input `name`.

        Return that result as an output quantity.
        """
        given = {}
        for other, formula in chain.given.items():
            if other not in chain.scenario.inputs:
                raise unknown('input in "given"', other, chain.scenario.inputs)
            unit = optional_unit(chain.scenario.inputs[other].unit)
            given[other] = link.table.evaluate(formula, unit)
        checked = len(self.conditions)
        self.account.warnings += chain.scenario.warnings
        with located(chain.scenario.file):
            prefix = f"{link.prefix}{name}."
            origin = self.identities.of(chain.scenario).identity
            label = link.scenario.inputs[name].label
            is_labelled = label or link.shown_prefix
            shown = f"{link.shown_prefix or link.prefix}{label or name}." if is_labelled else ""
            outputs = self.add(chain.scenario, origin, prefix, given, link.depth + 1, shown)
        if chain.output is None and len(outputs) > 1:
            raise InputError(
                f"the scenario that supplies this input gives {listed(outputs)}; choose one "
                f'with "output", such as output = "{next(iter(outputs))}"'
            )
        if chain.output is not None and chain.output not in outputs:
            raise unknown("output", chain.output, outputs)
        output = chain.output or next(iter(outputs))
        needs = chain.scenario.declared_outputs.get(output, Output()).needs
        if lacking := [other for other in needs if other not in chain.given]:
            example = ", ".join(f"{other} = ..." for other in lacking)
            raise InputError(
                f"this input is the result {output} of another scenario, and that result depends "
                f"on {listed(lacking)}. To supply what is missing, add given = {{ {example} }} to "
                "this input"
            )
        for n in range(checked, len(self.conditions)):
            self.conditions[n] = self.conditions[n]._replace(about=outputs[output].node)
        return outputs[output]

    def _add_input(self, link: Link, name: str, entry: Input, turn: float) -> None:
        graph, value, unit = self.graph, link.table.values[name], link.table.units[name]
        scale = Unit() if unit is None or link.scenario.takes_numbers else unit
        estimate, index = 0.0 if entry.chain else value, len(self.inputs)
        self.account.add_input(link, name)
        if entry.value == 0 and entry.has_only_percentages:
            with link.questions.about(f"inputs.{name}"):
                raise InputError(
                    "this input's value is 0. Its uncertainty is a percentage of the value, and "
                    "so is 0 too. Give the uncertainty as a number, such as u = 0.005. If the "
                    'input is exactly zero, write value = "0" with the quotes'
                )
        for source in entry.sources if link.can_read(*formulas_of(entry)) else ():
            suffix = f": source {quoted(source.name)}" if source.name else ""
            with link.questions.about(f"inputs.{name}{suffix}"):
                shift = self._add_source(link, name, source, index)
                estimate = estimate + shift if np.any(shift) else estimate
            self.account.take_notes(f"inputs.{name}", link.prefix + name, link.table.notes)
        if entry.chain and not entry.sources:
            node = graph.scaled(link.upstream[name], scale.factor, scale.offset)
        else:
            text = entry.unit or str(unit or "")
            self.inputs.append(
                InputQuantity(
                    link.prefix + name,
                    text,
                    estimate,
                    scale.factor,
                    scale.offset,
                    turn * scale.factor,
                )
            )
            node = graph.intern("leaf", payload=index)
            if entry.chain:
                node = graph.apply("add", graph.scaled(link.upstream[name], scale.factor), node)
        number = graph.scaled(node, 1 / scale.factor, -scale.offset / scale.factor)
        self.named[link.prefix + name] = OutputQuantity(number, entry.unit or str(unit or ""))
        link.names[name] = Quantity.named(
            name, node, number, unit, value, exact=name in link.table.exact
        )

    def _add_source(self, link: Link, name: str, source: Source, index: int) -> Values:
        """Add a source of uncertainty to the input quantity `name`, which has the index `index`.

        Return the correction to the input's estimate, in the input's unit. The correction is
        usually 0, but an error with the limits [-1, 3] gives their midpoint, 1.
        """
        value, origin = link.table.values[name], link.scenario.inputs[name].origin or link.origin
        identity = self.keys_of_draws[origin], name, source.name
        if isinstance(source, Component):
            origin, identity = "", (OF_DATA, source.key, "")
        # If one calibration supplies two inputs, each of its sources is drawn once for both.
        sign, earlier = self.variates_by_identity.setdefault(identity, (gain_sign(value), []))
        if source.readings:
            mean = link.mean_of(name, source)
            sized, dof = mean.sized(source), mean.dof
        else:
            is_whole = bool(link.scenario.inputs[name].whole_distributions)
            sized = Sizer(
                source, link.table, value, link.table.units[name], sign, is_whole
            ).resolve()
            dof = source.degrees_of_freedom
        if isinstance(source, Component) and self.records:
            column, unit = str(link.scenario.inputs[name].column), link.table.units[name]
            sized = replace(sized, basis=sizes_of(source, column, self.records, unit))
        shared_with = self.variates[earlier[0]].label if earlier else ""
        term = Term(index, sized.coefficient, sized.basis)
        same_distribution = (
            n
            for n in earlier
            if self.variates[n].distribution == sized.shape
            or (source.distribution in ("normal", "t") and not source.bounds)
        )
        link.variates[name, source.name] = number = next(same_distribution, len(self.variates))
        if isinstance(source, Component) and source.joint:
            self.dependence.joints.setdefault(source.joint, set()).add(number)
        if number < len(self.variates):
            shared = self.variates[number]
            self.variates[number] = replace(shared, terms=(*shared.terms, term))
            self.account.add_source(link, name, source, sized, shared, shared_with)
            return sized.shift
        limits.require_few_sources(number + 1)
        self.variates.append(
            Variate(
                link.prefix + name,
                source.name,
                (identity[0] + "\0" * len(earlier), *identity[1:]),
                link.distribution_of(name, source),
                sized.shape,
                dof,
                source.evaluation_type,
                source.correlation,
                (term,),
                stated_limit(source, sized.shape),
                origin,
                alias=link.label_of(name, source),
            )
        )
        self.account.add_source(link, name, source, sized, self.variates[number], shared_with)
        for other in earlier:  # one error with two distributions takes the same quantile of each
            self.dependence.correlate(
                other, number, strongest_correlation(self.variates[other].distribution, sized.shape)
            )
        earlier.append(number)
        return sized.shift

    def _add_dependence(self, link: Link) -> None:
        for group in link.scenario.groups:
            with link.questions.about("groups"):
                self._add_group(link, group)
        for correlation in link.scenario.correlations:
            with link.questions.about("correlations"):
                sources = map(link.scenario.find_source, correlation.between)
                a, b = (link.variates[name, source.name] for name, source in sources)
                self.dependence.correlate(a, b, correlation.r, as_copula=correlation.copula)
                pair = " and ".join(link.prefix + name for name in correlation.between)
                self.account.entries.append(
                    LedgerEntry("correlations", pair, "used", f"r = {correlation.r:g}")
                )

    def _add_group(self, link: Link, group: Group) -> None:
        grouped = link.members_of(group)
        keys = [(name, source.name) for name, source in grouped]
        members = [link.variates[key] for key in keys]
        means = [link.means[key] for key in keys if key in link.means]
        self.dependence.group(members, [source for _, source in grouped], group.dof, means)
        if group.factor:
            self.dependence.correlate_by_factor(members, np.array(group.factor))

    def _add_model_of_numbers(self, link: Link, stated: Scenario) -> dict[str, OutputQuantity]:
        """Add a model that takes its inputs without unit conversion,
        and return its outputs by name.

        The model is a Python function, or equations with convert_units = false. The user's checks,
        such as "Z < 90", are added too. `stated` is the scenario as the user gave it.
        """
        scenario, declared = link.scenario, link.scenario.declared_outputs
        nodes = {name: quantity.node for name, quantity in link.names.items()}
        if callable(scenario.equations):
            results = self._add_function(link, stated)
            nodes, names = nodes | results, list(results)
        else:
            for text, name, expression in scenario.sorted_equations.definitions:
                with located(f"equation {quoted(text)}"):
                    if name in nodes:
                        raise InputError(f"{name} is already defined; give the result another name")
                    nodes[name] = lowered(self.graph, expression, nodes)
                self.equations.append((text, nodes[name]))
            names = list(declared or scenario.sorted_equations.results)
            self.account.add_unreached(link, names)
        for check in scenario.checks:
            with located(f"check {quoted(check.condition)}"):
                node = lowered(self.graph, parse(check.condition), nodes)
            self.conditions.append(Condition(node, check))
        outputs = {}
        for name in names:
            if name not in nodes:
                raise unknown("output", name, nodes)
            output = declared.get(name, Output())
            outputs[name] = OutputQuantity(nodes[name], output.unit or "", limits_of(output))
        return outputs

    def _add_function(self, link: Link, stated: Scenario) -> dict[str, int]:
        """Add the user's Python function to the graph of operations, and return {output: index}.

        Each index is the position of an output in the graph. The function's NumPy operations are
        copied into the graph if they can be recorded. Otherwise the graph gets one operation that
        calls the function.
        """
        function, graph = link.scenario.equations, self.graph
        assert callable(function)
        function = without_vectorize(function)
        names = parameters(function, list(link.names))
        arguments = [link.names[name].node for name in names]
        model, outcome = examined(
            function,
            dict(zip(names, self._sample(arguments), strict=True)),
            [self._estimate(node) for node in arguments],
            list(link.scenario.declared_outputs),
        )
        if isinstance(outcome, Trace):
            results, traced = outcome.copied_into(graph, arguments), outcome
            how = "traced into equations, which agree with real calls on a sample of the inputs"
        else:
            call, traced = graph.intern("call", tuple(arguments), model), None
            results = {
                name: graph.intern("item", (call,), n) for n, name in enumerate(model.outputs)
            }
            how = (
                "called on arrays, and is not traced (translated into equations), because it "
                f"{outcome}"
            )
        label = getattr(function, "__name__", type(function).__name__)
        entry = LedgerEntry("model", link.prefix + label, "used", how)
        self.functions.append((stated, traced, entry))
        self.account.entries.append(entry)
        self.account.add_unreached(link, names, inspect.signature(function).parameters)
        self.equations += [(f"{y} = model({', '.join(names)})", n) for y, n in results.items()]
        return results

    def _sample(self, nodes: Sequence[int]) -> list[Floats]:
        """Return test values for the arguments of a user's Python function.

        `nodes` has each argument's index in the graph of operations. Each returned array broadcasts
        to the shape (records, trials), for at most 192 records. Trial 0 is at the estimates, trials
        1 to 15 are near the estimates, and the others reach into the tails of the distributions.
        """
        used = {index for node in nodes for index in self.graph.inputs_of(node)}
        terms = [term for x in self.variates for term in x.terms if term.input_index in used]
        columns = [*(self.inputs[index].estimate for index in used), *(t.scale for t in terms)]
        is_valid = np.atleast_1d(np.isfinite(sum(0 * column for column in columns)))
        rows = np.flatnonzero(is_valid if is_valid.any() else ~is_valid)
        if len(rows) > _SAMPLED_RECORDS:
            rows = rows[even_sample(len(rows), _SAMPLED_RECORDS)]
        trials = max(_SAMPLED_TRIALS, _LEAST_SAMPLE // len(rows))
        reach = np.where(np.arange(trials) < CENTRAL_TRIALS, _CENTRAL_SCORE, _FARTHEST_SCORE)

        def by_record(values: Values) -> Floats:
            return np.reshape(values[rows] if np.ndim(values) else values, (-1, 1))

        values = {index: by_record(self.inputs[index].estimate) for index in used}
        generator = np.random.default_rng(0)
        for variate in self.variates:
            shape = 1 if variate.effect == SYSTEMATIC else len(rows), trials
            scores = np.clip(generator.uniform(-1.1, 1.1, shape), -1, 1) * reach
            errors = variate.distribution.from_normal(scores) - variate.distribution.mean
            errors[:, 0] = 0
            for term in (t for t in variate.terms if t.input_index in used and t.coefficient):
                values[term.input_index] = values[term.input_index] + by_record(term.scale) * errors
        inputs = {n: x * self.inputs[n].factor + self.inputs[n].offset for n, x in values.items()}
        evaluated = self.graph.evaluate(inputs, nodes)
        return [np.atleast_2d(evaluated[node]) for node in nodes]
