"""Equations on totals, each resolved into a function of sums over the records that they share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, listed, located, quoted
from mcunc.equations.factors import changing_unit
from mcunc.equations.graph import Graph
from mcunc.equations.means import parse_on_totals
from mcunc.equations.quantity import Quantity
from mcunc.equations.reader import Reader
from mcunc.equations.results import in_own_unit, to_unit
from mcunc.equations.temperatures import MULTIPLIED_AS_KELVIN
from mcunc.equations.units import IRRADIATION, PLAIN, Unit, parse_unit
from mcunc.propagation.series.derived.extent import Extents
from mcunc.propagation.series.derived.terms import (
    Term,
    find_terms,
    stated_terms,
    term_weights,
    with_row_numbers,
    with_terms,
)
from mcunc.propagation.series.derived.weighting import WeightedLowering
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Output, Scenario
from mcunc.system.account import Account
from mcunc.system.angles.turns import whole_turn
from mcunc.system.assembly import assemble_sets
from mcunc.system.formulas import limits_of
from mcunc.system.system import Leaf, System, Target


@dataclass(frozen=True, eq=False)
class Formula:
    name: str
    text: str
    function: System  # its leaves are the terms
    terms: Mapping[str, Term]
    summands: System  # an output for each term: what each record that is summed adds to it

    @property
    def target(self) -> Target:
        return self.function.outputs[self.name]


@dataclass(frozen=True, eq=False)
class Formulas:
    formulas: Sequence[Formula] = ()
    ledger: Sequence[LedgerEntry] = ()
    warnings: Sequence[str] = ()


def _usual(unit: Unit) -> Unit:
    """As totals are written: with the hours joined again, and no ratio like J/(W h)."""
    if unit.dimension == IRRADIATION.dimension and unit.power_of("h"):
        return IRRADIATION
    if not unit.dimension and len(unit.symbols) > 1:
        return PLAIN
    joined = (parse_unit(f"{prefix}Wh") for prefix in ("", "k", "M"))
    return next((own for own in joined if own.with_hours_apart == unit), unit)


def _target(reader: Reader, result: Quantity, output: Output) -> Target:
    if output.unit is not None:
        node = to_unit(reader, result, parse_unit(output.unit), others_have_units=True)
        return Target(node, output.unit, limits_of(output))
    node, unit, is_in_doubt = in_own_unit(reader, result)
    if is_in_doubt:
        return Target(node, "", limits_of(output))
    node = reader.graph.scaled(node, unit.factor / _usual(unit).factor)
    return Target(node, str(_usual(unit)), limits_of(output))


def _at_its_limits(graph: Graph, target: Target) -> Target:
    """A direction is given on the turn of its limits."""
    (low, high), turn = target.limits or (0, math.inf), whole_turn(target.unit) or 0
    ops = {graph.nodes[node].op for node in graph.ancestry([target.node])}
    if not (high - low < turn and ops & {"atan2", "mod"}):
        return target
    start = (low + high - turn) / 2
    within = graph.apply("mod", graph.scaled(target.node, 1, -start), graph.constant(turn))
    return replace(target, node=graph.scaled(within, 1, start))


class _Functions:
    """The equations in one graph, whose leaves are named by their terms."""

    def __init__(self, terms: Mapping[str, Term], account: Account) -> None:
        graph, typical = Graph(), {name: term.typical for name, term in terms.items()}
        self.graph, self.account, self.names = graph, account, dict[str, Quantity]()
        self.terms = terms
        self.reader = Reader(
            graph,
            lambda node: graph.evaluate(typical, [node])[node],
            lambda node: listed(graph.leaves_of(node)),
        )
        self.lowering = WeightedLowering(self.reader, self.names, terms)
        self.extents, self.unweighted = Extents(terms), set[str]()
        for name, term in terms.items():
            number, scale = graph.intern("leaf", payload=name), term.unit or PLAIN
            node = graph.scaled(number, scale.factor, scale.offset)
            self.names[name] = Quantity.named(
                name, node, number, term.unit, term.typical, exact=term.is_exact
            )

    def _doubt_numbers(self, result: Quantity, target: Target) -> None:
        """A rating with no unit may be meant for W h or for kWh, and nothing tells which."""
        used = {name: self.terms[name] for name in map(str, self.graph.leaves_of(target.node))}
        is_converted = not math.isclose(result.declared.factor, result.unit.factor)
        is_scaled = result.coefficient and result.unit.dimension and is_converted
        totals = [f"{name} in {term.label}" for name, term in used.items() if term.is_total]
        if not (totals and (result.unknown_power or len(result.unknown_in) > 1 or is_scaled)):
            return
        if any(term.unit and term.unit.power_of("kW") for term in used.values()):
            shown, as_numbers = map(self.reader.shown, (target.node, result.number))
            said = f"it takes the totals of {listed(totals)}, and gives {shown} over all records"
            remedy = "make each constant an input with its unit"
            if as_numbers != shown:
                raise InputError(f"{said}, where their bare numbers give {as_numbers}; {remedy}")
            self.reader.tell(f"{said}; {remedy}", warn=True)

    def _doubt_totals(self, result: Quantity, target: Target) -> None:
        """A factor that the totals hold already, and a rating that comes in a column."""
        used = {name: self.terms[name] for name in map(str, self.graph.leaves_of(target.node))}
        totals = {name: term for name, term in used.items() if term.is_total}
        factor = changing_unit(result.factors, IRRADIATION.with_hours_apart)
        if totals and factor and not any(note.is_warning for note in self.reader.notes):
            sums = listed(f"{name} in {own.label}" for name, own in totals.items() if own.label)
            if any(term.unit and term.unit.power_of("h") for term in totals.values()):
                raise InputError(
                    f"it takes the totals of {sums}, and the factor of {factor:g} may repeat that "
                    "conversion. Remove it; or if it is a pure number, make it an input with "
                    'unit = ""'
                )
        uniform = [name for name, term in totals.items() if term.is_uniform and np.any(term.values)]
        for name in uniform if len(uniform) < len(totals) else ():
            self.reader.tell(
                f"{name} is the same in each record, and is summed over them; if its own value is "
                f"meant, write mean({name})",
                warn=True,
            )

    def require_cancelled_scale(self, warning: str) -> None:
        """Refuse a multiplied Celsius value, unless its scale cancels in a weighted mean."""
        for name in self.unweighted:
            prefix = f"{self.terms[name].output}: "
            if warning.startswith(prefix):
                raise InputError(f"totals: {name}: {warning.removeprefix(prefix).rstrip('.')}")

    def add(self, text: str, outputs: Mapping[str, Output]) -> System:
        name, expression = parse_on_totals(text)
        output = outputs.get(name, Output())
        self.reader.wanted = None if output.unit is None else parse_unit(output.unit)
        extent = self.extents.of(expression)
        self.names[name] = result = self.lowering.lower(expression)
        self.extents.define(name, extent, result.unit)
        target = _at_its_limits(self.graph, _target(self.reader, result, output))
        self.unweighted |= self.lowering.unweighted(target.node)
        self._doubt_numbers(result, target)
        self._doubt_totals(result, target)
        self.account.take_notes("totals.equations", quoted(text), self.reader.notes)
        own, numbers, leaves = Graph(), dict[int, int](), list[Leaf]()
        for number in self.graph.ancestry([target.node]):
            op, args, payload = self.graph.nodes[number]
            if op == "leaf":
                leaves.append(Leaf(payload, "", 0.0))
                payload = len(leaves) - 1
            numbers[number] = own.intern(op, tuple(numbers[arg] for arg in args), payload)
        return System(
            own, tuple(leaves), (), (), {name: replace(target, node=numbers[target.node])}
        )


def _summands(system: System, terms: Mapping[str, Term], records: Records) -> System:
    if records.skipped is not None:
        system = system.at(~records.skipped[system.rows])
    if not system.size:
        raise InputError(f"no record by day has all of {listed(terms)}")
    graph, leaves, outputs = system.graph.copy(), list(system.leaves), {}
    for name, term in terms.items():
        weight = graph.intern("leaf", payload=len(leaves))
        leaves.append(Leaf("", "", term_weights(term, system, records)))
        outputs[name] = Target(graph.apply("mul", system.outputs[term.output].node, weight), "")
    return replace(system, graph=graph, leaves=tuple(leaves), outputs=outputs)


def divisors(formula: Formula, lengths: Floats) -> Floats:
    """By term and period: what turns its sum into the term."""
    is_total = np.array([[term.is_total] for term in formula.terms.values()])
    return np.where(is_total | (lengths == 0), 1.0, lengths)


def resolve_formulas(scenario: Scenario, outputs: Sequence[str]) -> Formulas:
    """`outputs` are those of the records."""
    records, account = scenario.records, Account()
    if records is None or scenario.totals is None or not scenario.totals.equations:
        return Formulas()
    texts, scenario = scenario.totals.equations, with_row_numbers(replace(scenario, file=""))
    widened, names = with_terms(scenario, outputs, stated_terms(scenario, outputs))
    terms = find_terms(widened, outputs, names)
    account.entries += [
        LedgerEntry(
            "totals.equations", name, "converted", f"it stands for {term.meaning}", term.label
        )
        for name, term in terms.items()
    ]
    if angles := [name for name, term in terms.items() if term.wraps]:
        raise InputError(
            f"totals: {listed(angles)} would sum an angle that passes the end of its turn. For a "
            "mean direction, write atan2(mean(sin(x)), mean(cos(x))); for the mean of the plain "
            'numbers, write mean(x/one) with an input one = { value = 1, unit = "deg" }'
        )
    lowered, functions = _Functions(terms, account), []
    for text in texts:
        with located(f"totals: equation {quoted(text)}"):
            functions.append(lowered.add(text, scenario.declared_outputs))
    used = [{leaf.name: terms[leaf.name] for leaf in function.leaves} for function in functions]
    shared = assemble_sets(widened, [[term.output for term in own.values()] for own in used])
    formulas = []
    for text, function, own, system in zip(texts, functions, used, shared, strict=True):
        with located(f"totals: equation {quoted(text)}"):
            summands = _summands(system, own, records)
        formulas.append(Formula(next(iter(function.outputs)), text, function, own, summands))
        for warning in system.warnings:
            if MULTIPLIED_AS_KELVIN in warning:
                lowered.require_cancelled_scale(warning)
            else:
                account.warnings.append(warning)
    return Formulas(formulas, account.entries, account.warnings)
