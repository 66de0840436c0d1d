"""Assemble a scenario, and the scenarios that it is chained to, into one System."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Values
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.equations import pitfalls
from mcunc.equations.callables import VectorisedModel, parameters
from mcunc.equations.expression import parse, parse_equation
from mcunc.equations.graph import Graph
from mcunc.equations.lowering import Lowering
from mcunc.equations.quantity import Quantity
from mcunc.equations.units import Unit, parse_unit
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Chain, Group, Input, Output, Scenario
from mcunc.scenario.source import Source
from mcunc.system.dependence import Dependence
from mcunc.system.screening import Condition, screened
from mcunc.system.sizing import Sizer, stated_limit
from mcunc.system.system import Leaf, System, Target, Term, Variate
from mcunc.system.values import ValueTable, convert, evaluation_order

_LOOKS_LIKE_DEGREES = 2 * np.pi
_COLDEST = 173.15  # kelvin; anything colder is more likely a difference


@dataclass
class _Link:
    """One scenario of a chain while it is being assembled."""

    scenario: Scenario
    origin: str
    prefix: str
    table: ValueTable
    depth: int
    names: dict[str, Quantity] = field(default_factory=dict)
    upstream: dict[str, int] = field(default_factory=dict)
    variates: dict[tuple[str, str], int] = field(default_factory=dict)

    @property
    def has_units(self) -> bool:
        return any(unit is not None for unit in self.table.units.values())

    @property
    def gives_angles(self) -> bool:
        """Then acos must be known to give radians, even if no input has a unit."""
        units = (_unit_of(output.unit) for output in self.scenario.declared_outputs.values())
        return any(unit is not None and unit.is_angle for unit in units)


def assemble(scenario: Scenario) -> System:
    """In a series, only the records that are valid for every output are kept."""
    with located(scenario.file):
        return screened(*_unscreened(scenario), scenario.records)


def assemble_each(scenario: Scenario) -> list[System]:
    """One system for each output, so that a gap in one column spoils only what needs it."""
    with located(scenario.file):
        system, conditions = _unscreened(scenario)
        singles = (replace(system, outputs={name: t}) for name, t in system.outputs.items())
        return [screened(single, conditions, scenario.records) for single in singles]


def _unscreened(scenario: Scenario) -> tuple[System, list[Condition]]:
    builder = _Builder(scenario.records)
    outputs = builder.add(scenario, origin="", prefix="", given={}, depth=0)
    blocks = builder.dependence.blocks()
    system = System(
        builder.graph,
        tuple(builder.leaves),
        tuple(builder.variates),
        blocks,
        outputs,
        tuple(builder.equations),
        (*scenario.warnings, *dict.fromkeys(builder.warnings), *builder.dependence.warnings),
    )
    return system, builder.conditions


def chain_identity(chain: Chain) -> str:
    return chain.identity or hashlib.sha256(repr(chain.scenario).encode()).hexdigest()[:16]


def _unit_of(text: str | None) -> Unit | None:
    return None if text is None else parse_unit(text)


class _Builder:
    def __init__(self, records: Records | None) -> None:
        self.records = records
        self.graph = Graph()
        self.leaves: list[Leaf] = []
        self.variates: list[Variate] = []
        self.variate_numbers: dict[tuple[str, str, str], int] = {}
        self.dependence = Dependence(self.variates)
        self.equations: list[tuple[str, int]] = []
        self.conditions: list[Condition] = []
        self.warnings: list[str] = []
        self.links = 0

    def _estimate(self, node: int) -> Values:
        estimates = System(self.graph, tuple(self.leaves), (), (), {}).estimates
        return self.graph.evaluate(estimates, [node])[node]

    def add(
        self, scenario: Scenario, origin: str, prefix: str, given: Mapping[str, Values], depth: int
    ) -> dict[str, Target]:
        self.links += 1
        limits.require_short_chain(depth, self.links)
        link = _Link(scenario, origin, prefix, ValueTable(self.records), depth)
        for name in evaluation_order(scenario.inputs):
            with located(f"inputs.{name}"):
                self._define_value(link, name, scenario.inputs[name], given)
        for name, entry in scenario.inputs.items():
            self._add_input(link, name, entry)
        self._add_dependence(link)
        if callable(scenario.equations):
            if depth:
                raise InputError("a chained scenario needs equations, not a Python function")
            return self._add_callable(link)
        return self._add_equations(link)

    def _define_value(
        self, link: _Link, name: str, entry: Input, given: Mapping[str, Values]
    ) -> None:
        unit = _unit_of(entry.unit)
        if entry.chain is None:
            value = given[name] if name in given else link.table.stated_value(entry)
            link.table.define(name, value, unit)
            return
        target = self._follow(link, name, entry.chain)
        node, theirs = target.node, _unit_of(target.unit or None)
        if unit is not None and theirs is not None:
            offset = convert(0.0, theirs, unit)
            node = self.graph.scaled(node, theirs.factor / unit.factor, offset)
        link.upstream[name] = node
        link.table.define(name, self._estimate(node), unit or theirs)

    def _follow(self, link: _Link, name: str, chain: Chain) -> Target:
        given = {}
        for other, formula in chain.given.items():
            if other not in chain.scenario.inputs:
                raise unknown('input in "given"', other, chain.scenario.inputs)
            unit = _unit_of(chain.scenario.inputs[other].unit)
            given[other] = link.table.evaluate(formula, unit)
        checked = len(self.conditions)
        with located(chain.scenario.file):
            prefix = f"{link.prefix}{name}."
            outputs = self.add(chain.scenario, chain_identity(chain), prefix, given, link.depth + 1)
        if chain.output is None and len(outputs) > 1:
            raise InputError(f'that scenario gives {listed(outputs)}; choose one with "output"')
        if chain.output is not None and chain.output not in outputs:
            raise unknown("output", chain.output, outputs)
        output = chain.output or next(iter(outputs))
        needs = chain.scenario.declared_outputs.get(output, Output()).needs
        if lacking := [other for other in needs if other not in chain.given]:
            example = ", ".join(f"{other} = ..." for other in lacking)
            raise InputError(f"{output} depends on {listed(lacking)}; add given = {{ {example} }}")
        for n in range(checked, len(self.conditions)):
            self.conditions[n] = self.conditions[n]._replace(about=outputs[output].node)
        return outputs[output]

    def _add_input(self, link: _Link, name: str, entry: Input) -> None:
        value, unit = link.table.values[name], link.table.units[name]
        # A Python function is handed its inputs in their declared units.
        scale = Unit() if unit is None or callable(link.scenario.equations) else unit
        sizer, number = Sizer(link.table, value, unit), len(self.leaves)
        estimate = 0.0 if entry.chain else value
        for source in entry.sources:
            with located(
                f"inputs.{name}" + (f": source {quoted(source.name)}" * bool(source.name))
            ):
                shift = self._add_source(link, name, source, sizer, number)
            estimate = estimate + shift if np.any(shift) else estimate
        text = entry.unit or str(unit or "")
        if entry.chain and not entry.sources:
            node = self.graph.scaled(link.upstream[name], scale.factor, scale.offset)
        else:
            self.leaves.append(Leaf(link.prefix + name, text, estimate, scale.factor, scale.offset))
            node = self.graph.intern("leaf", payload=number)
            if entry.chain:
                node = self.graph.apply(
                    "add", self.graph.scaled(link.upstream[name], scale.factor), node
                )
        count = 1.0 if scale.offset else None
        link.names[name] = Quantity(node, scale, bare=unit is None, temperatures=count)

    def _add_source(
        self, link: _Link, name: str, source: Source, sizer: Sizer, leaf: int
    ) -> Values:
        sized = sizer.resolve(source)
        self.warnings += [f"{link.prefix}{name}: {doubt}." for doubt in sizer.doubts(source)]
        identity = (link.scenario.inputs[name].origin or link.origin, name, source.name)
        term = Term(leaf, sized.coefficient, sized.basis)
        number = self.variate_numbers.setdefault(identity, len(self.variates))
        if number < len(self.variates):
            shared = self.variates[number]
            self.variates[number] = replace(shared, terms=(*shared.terms, term))
        elif number >= limits.SOURCES:
            raise InputError(f"a scenario may have {limits.SOURCES} sources at most")
        else:
            dof = source.degrees_of_freedom
            is_t = source.distribution == "normal" and np.isfinite(dof)
            self.variates.append(
                Variate(
                    link.prefix + name,
                    source.name,
                    identity,
                    "t" if is_t else source.distribution,
                    sized.shape,
                    dof,
                    source.evaluation_type,
                    source.lasts,
                    (term,),
                    stated_limit(source, sized.shape),
                )
            )
        link.variates[name, source.name] = number
        return sized.shift

    def _add_dependence(self, link: _Link) -> None:
        for group in link.scenario.groups:
            with located("groups"):
                self._add_group(link, group)
        for correlation in link.scenario.correlations:
            with located("correlations"):
                found = map(link.scenario.find_source, correlation.between)
                a, b = (link.variates[name, source.name] for name, source in found)
                self.dependence.correlate(a, b, correlation.r)

    def _add_group(self, link: _Link, group: Group) -> None:
        members, sources = [], []
        for label in group.members:
            entry = link.scenario.inputs.get(label)
            read = [s for s in entry.sources if s.readings] if entry else []
            name, source = (label, read[0]) if read else link.scenario.find_source(label)
            members.append(link.variates[name, source.name])
            sources.append(source)
        self.dependence.group(members, sources, group.dof)
        for member in members:
            self.variates[member] = replace(self.variates[member], distribution="t")

    def _add_callable(self, link: _Link) -> dict[str, Target]:
        function, declared = link.scenario.equations, link.scenario.declared_outputs
        assert callable(function)
        names = parameters(function, list(link.names))
        values = {name: link.table.values[name] for name in names}
        model = VectorisedModel.probe(function, values, list(declared))
        call = self.graph.intern("call", tuple(link.names[name].node for name in names), model)
        targets = {}
        for number, name in enumerate(model.outputs):
            node, output = self.graph.intern("item", (call,), number), declared.get(name, Output())
            self.equations.append((f"{name} = model({', '.join(names)})", node))
            targets[name] = Target(node, output.unit or "", _limits(output))
        return targets

    def _add_equations(self, link: _Link) -> dict[str, Target]:
        scenario = link.scenario
        assert isinstance(scenario.equations, tuple)
        lowering = Lowering(self.graph, link.names, units=link.has_units or link.gives_angles)
        for text in scenario.equations:
            name, expression = parse_equation(text)
            with located(f"equation {quoted(text)}"):
                if name in link.names:
                    raise InputError(f"{name} is already defined; give the result another name")
                link.names[name] = lowering.lower(expression)
            self.equations.append((text, link.names[name].node))
            self._warn_of_guesses(lowering, text)
        for check in scenario.checks:
            with located(f"check {quoted(check.condition)}"):
                node = lowering.lower(parse(check.condition)).node
            self.conditions.append(Condition(node, check))
        targets = {}
        last = {parse_equation(text)[0]: Output() for text in scenario.equations[-1:]}
        for output_name, output in (scenario.declared_outputs or last).items():
            if output_name not in link.names:
                raise unknown("output", output_name, link.names)
            with located(f"outputs.{output_name}"):
                targets[output_name] = self._target(link, link.names[output_name], output)
        return targets

    def _warn_of_guesses(self, lowering: Lowering, equation: str) -> None:
        def inputs_of(node: int) -> str:
            return listed(self.leaves[leaf].name for leaf in self.graph.leaves_of(node))

        for function, node in lowering.radian_arguments:
            size = np.max(np.abs(np.nan_to_num(self._estimate(node))))
            op, args, _ = self.graph.nodes[node]
            is_scaled = op in ("mul", "div") and any(map(self.graph.value_of, args))
            if size > _LOOKS_LIKE_DEGREES and not is_scaled:
                self.warnings.append(
                    f"{quoted(equation)} takes {function} of {size:g} radians, which looks like "
                    f"degrees; if it is, write {function}d or give {inputs_of(node) or 'it'} "
                    'unit = "deg".'
                )
        for node, unit in lowering.adopted:
            self.warnings.append(
                f"{quoted(equation)}: {inputs_of(node)} has no unit, and its term is taken to be "
                f"in {unit}."
            )
        if lowering.has_doubtful_celsius:
            self.warnings.append(f"{quoted(equation)}: {pitfalls.CELSIUS_PRODUCT}.")
        lowering.has_doubtful_celsius = False
        lowering.radian_arguments.clear()
        lowering.adopted.clear()

    def _target(self, link: _Link, result: Quantity, output: Output) -> Target:
        node = result.node
        if not link.has_units and not result.unit.symbols:  # the output's unit is only a label
            return Target(node, output.unit or "", _limits(output))
        unit = result.unit if output.unit is None else parse_unit(output.unit)
        if unit.dimension != result.unit.dimension:
            without = [name for name, given in link.table.units.items() if given is None]
            raise InputError(
                f"the equations give {result.unit or 'a plain number'}, which cannot be "
                f"converted to {output.unit or 'a plain number'}"
                + f"; state a unit for {listed(without, 'or')}"
                * bool(without)
            )
        pitfalls.refuse_degrees_as_number(result.unit, unit)
        pitfalls.refuse_second_conversion(result, unit)
        if result.temperatures == 2:
            raise InputError("two temperatures are added; state a correction in K, not in degC")
        if unit.offset and result.temperatures not in (None, 1):
            raise InputError(
                "this is a difference of temperatures; give it K or delta_degC. For a reading in "
                "degC, add an input of 0 degC to it, and subtract no 273.15"
            )
        if unit.offset and output.unit is None and np.any(self._estimate(node) < _COLDEST):
            raise InputError(
                "degC minus K may be a temperature or a difference; say which with "
                'unit = "degC" or unit = "K"'
            )
        node = self.graph.scaled(node, 1 / unit.factor, -unit.offset / unit.factor)
        return Target(node, str(unit) if output.unit is None else output.unit, _limits(output))


def _limits(output: Output) -> tuple[float, float] | None:
    return None if output.limits is None else (output.limits[0], output.limits[1])
