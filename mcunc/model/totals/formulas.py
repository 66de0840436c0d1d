"""Each total and each equation on totals, resolved into a function of sums over records.

Whether an equation on totals grows with its period as a total does, or not at all.

Any other holds the total of a factor, such as a loss or a rating, where its value was meant.

A weighted mean of Celsius values, like mean(G*T)/mean(G), is a temperature again.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, listed, located, quoted
from mcunc.model.equations.expression import COMPARISONS, Expression, Step, parse_on_totals
from mcunc.model.equations.graph import Graph
from mcunc.model.scenario.records import LedgerEntry, Records, Skipped, Totals
from mcunc.model.scenario.scenario import Output, Scenario
from mcunc.model.system.account import Account
from mcunc.model.system.angles import whole_turn
from mcunc.model.system.assembly import assemble_sets
from mcunc.model.system.formulas import limits_of
from mcunc.model.system.system import InputQuantity, OutputQuantity, System
from mcunc.model.totals.terms import (
    Term,
    assemble_series,
    find_terms,
    ratio_warnings,
    stated_terms,
    term_weights,
    total_unit,
    with_row_numbers,
    with_terms,
)
from mcunc.model.units.conversion import in_own_unit, to_unit
from mcunc.model.units.lowering import Lowering
from mcunc.model.units.quantity import COLDEST, MULTIPLIED_AS_KELVIN, Quantity, Reader
from mcunc.model.units.units import IRRADIATION, KELVIN, PLAIN, Unit, changing_unit, parse_unit

_ALIKE = ("+", "-", "min", "max", "where", "mod", "atan2", *COMPARISONS)
_KEEPING = ("+", "-", "min", "max", "where", "mod", "abs", "negate")


@dataclass(frozen=True)
class Extent:
    """Of a part of an equation."""

    power: float = 0  # of the period's length, by which it grows
    totals: tuple[str, ...] = ()  # that it grows by
    levels: float = 0  # how much of that power is from totals of factors or temperatures
    is_product: bool = False  # totals multiply or divide each other in it
    is_mixed: bool = False  # one of those is of a level, and another is not
    has_unit: bool = False
    number: float | None = None


class Extents:
    def __init__(self, terms: Mapping[str, Term]) -> None:
        self.terms = terms
        self.names = {
            name: Extent(1, (name,), term.is_level, has_unit=True)
            if term.is_total
            else Extent(has_unit=bool(term.unit and term.unit.dimension and not term.unit.offset))
            for name, term in terms.items()
        }

    def _refusal(self, totals: Sequence[str], fault: str) -> InputError:
        own = {name: self.terms[name] for name in totals}
        likely = [name for name, term in own.items() if term.is_level or term.is_uniform]
        meant = listed((f"mean({name})" for name in likely or list(own)[-1:]), "or")
        sums = listed(f"{name} in {term.label}".removesuffix(" in ") for name, term in own.items())
        unit = "; or state a unit, if it has one" * any(
            not own[name].target.unit for name in likely
        )
        return InputError(
            f"{fault}. Here a name stands for its total ({sums}); for its value write {meant}, or "
            f'work this out for each record under "equations" and total the result{unit}'
        )

    def _product(self, a: Extent, b: Extent, sign: int) -> Extent:
        are_totals = bool(a.power and b.power)
        return Extent(
            a.power + sign * b.power,
            tuple(dict.fromkeys(a.totals + b.totals)),
            a.levels + sign * b.levels,
            a.is_product or b.is_product or are_totals,
            a.is_mixed or b.is_mixed or (are_totals and bool(a.levels) != bool(b.levels)),
            a.has_unit or b.has_unit,
            None if a.number is None or not b.number else a.number * b.number**sign,
        )

    def _step(self, step: Step, args: list[Extent]) -> Extent:
        if step.op in ("name", "number"):
            return self.names.get(step.name, Extent(number=step.number or None))
        if step.op in ("*", "/"):
            return self._product(args[0], args[1], 1 if step.op == "*" else -1)
        if step.op in ("^", "sqrt"):
            base, by = args[0], 0.5 if step.op == "sqrt" else args[1].number or 0
            return replace(base, power=base.power * by, levels=base.levels * by, number=None)
        args = args[step.op == "where" :]
        lead = max(args, key=lambda own: (abs(own.power), own.is_mixed))
        is_added = step.op in ("+", "-") and any(not (x.power or x.has_unit) for x in args)
        if lead.power and lead.levels and (is_added or step.op not in (*_ALIKE, *_KEEPING)):
            raise self._refusal(lead.totals, "a total is used as if it were one record's value")
        if step.op == "negate":
            return replace(lead, number=lead.number and -lead.number)
        return replace(lead, number=None) if step.op in _KEEPING else Extent()

    def of(self, expression: Expression) -> Extent:
        stack: list[Extent] = []
        for step in expression.steps:
            split = len(stack) - step.arguments
            stack[split:] = [self._step(step, stack[split:])]
        (found,) = stack
        if found.is_product and not any(math.isclose(found.power, n) for n in (0, 1)):
            raise self._refusal(found.totals, "its totals give neither a total nor a ratio")
        return found

    def define(self, name: str, found: Extent, unit: Unit) -> None:
        """A level's total may stand with others where it is a yield, in hours, in a pure ratio."""
        if found.is_mixed and found.levels and (found.power or unit.dimension):
            raise self._refusal(
                found.totals, "a factor's total multiplies or divides another total"
            )
        self.names[name] = (
            replace(found, is_mixed=False) if found.power else Extent(has_unit=bool(unit.dimension))
        )


class WeightedLowering(Lowering):
    """A product is one if it rises by a kelvin when each of its Celsius inputs does."""

    def __init__(
        self, reader: Reader, names: Mapping[str, Quantity], terms: Mapping[str, Term]
    ) -> None:
        super().__init__(reader, names)
        self.terms, self.temperatures = terms, set[int]()

    def _as_temperature(self, q: Quantity) -> Quantity:
        used = {name: self.terms[name] for name in map(str, self.graph.inputs_of(q.node))}
        scales = {name: term.scale for name, term in used.items() if term.scale}
        if not scales:
            return q
        rows = reduce(np.intersect1d, (term.rows for term in used.values()))
        by_term = {name: term.as_stated_and_warmer(rows) for name, term in used.items()}
        stated, warmer = np.broadcast_to(self.graph.evaluate(by_term, [q.node])[q.node], 2)
        if not (stated > COLDEST and math.isclose(warmer - stated, 1, rel_tol=1e-7)):
            return q
        name, scale = next(iter(scales.items()))
        number = self.graph.scaled(q.node, 1 / scale.factor, -scale.offset / scale.factor)
        self.temperatures.add(q.node)
        self.reader.tell(f"{name} is weighted, and gives a temperature in {scale}")
        found = Quantity.named(name, q.node, number, scale, math.nan, exact=False)
        return replace(found, celsius="the weighted mean")

    def _step(self, step: Step, args: list[Quantity]) -> Quantity:
        q = super()._step(step, args)
        is_open = q.unit.dimension == KELVIN.dimension and q.temperatures is None and not q.celsius
        return self._as_temperature(q) if is_open and step.op in ("*", "/") else q

    def unweighted(self, node: int) -> set[str]:
        """The terms that reach a node other than through such a mean."""
        nodes = (self.graph.nodes[n] for n in self.graph.ancestry([node], self.temperatures))
        return {own.payload for own in nodes if own.op == "leaf"}


@dataclass(frozen=True, eq=False)
class Formula:
    """A function of sums and means. The total of an output is the identity function of one sum."""

    function: System  # its inputs are the terms, and it has one output
    summands: System  # for the valid records, with an output for each term
    weights: Floats  # by term and record; zero where a record is left out
    records: Records
    text: str = ""  # the equation on totals, if it is one
    is_mean: Sequence[bool] = (False,)  # for each term
    is_zero_while_skipped: Sequence[bool] = (False,)  # so that its mean counts the skipped time

    @classmethod
    def total(cls, system: System, records: Records) -> "Formula":
        """Return the total of the one output of `system`, without the skipped records."""
        ((name, target),), graph = system.outputs.items(), Graph()
        unit, factor, by_length = total_unit(target.unit, records)
        weights = factor * (records.weights[system.rows] if by_length else np.ones(system.size))
        if records.skipped is not None:
            weights[records.skipped[system.rows]] = 0
        identity = {name: OutputQuantity(graph.intern("leaf", payload=0), unit)}
        function = System(graph, (InputQuantity(name, unit, 0.0),), (), (), identity)
        return cls(function, system, weights[None], records)

    @property
    def name(self) -> str:
        return next(iter(self.function.outputs))

    @property
    def target(self) -> OutputQuantity:
        return self.function.outputs[self.name]

    def divisors(self, hours: Floats, skipped_hours: Floats) -> Floats:
        """Return what each sum is divided by to give its term, by term and period."""
        lengths = hours + np.outer(self.is_zero_while_skipped, skipped_hours)
        return np.where(np.array(self.is_mean)[:, None], lengths, 1.0)


@dataclass(frozen=True, eq=False)
class ResolvedTotals:
    formulas: Sequence[Formula]  # the outputs' totals, and then the equations on totals
    kinds: Sequence[str]  # of the periods
    ledger: Sequence[LedgerEntry]
    warnings: Sequence[str]


def _usual(unit: Unit) -> Unit:
    """As totals are written: with the hours joined again, and no ratio like J/(W h)."""
    if unit.dimension == IRRADIATION.dimension and unit.power_of("h"):
        return IRRADIATION
    if not unit.dimension and len(unit.symbols) > 1:
        return PLAIN
    joined = (parse_unit(f"{prefix}Wh") for prefix in ("", "k", "M"))
    return next((own for own in joined if own.with_hours_apart == unit), unit)


def _target(reader: Reader, result: Quantity, output: Output) -> OutputQuantity:
    if output.unit is not None:
        node = to_unit(reader, result, parse_unit(output.unit), others_have_units=True)
        return OutputQuantity(node, output.unit, limits_of(output))
    node, unit, is_in_doubt = in_own_unit(reader, result)
    if is_in_doubt:
        return OutputQuantity(node, "", limits_of(output))
    node = reader.graph.scaled(node, unit.factor / _usual(unit).factor)
    return OutputQuantity(node, str(_usual(unit)), limits_of(output))


def _at_its_limits(graph: Graph, target: OutputQuantity) -> OutputQuantity:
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
            lambda node: listed(graph.inputs_of(node)),
        )
        self.lowering = WeightedLowering(self.reader, self.names, terms)
        self.extents, self.unweighted = Extents(terms), set[str]()
        for name, term in terms.items():
            number, scale = graph.intern("leaf", payload=name), term.unit or PLAIN
            node = graph.scaled(number, scale.factor, scale.offset)
            self.names[name] = Quantity.named(
                name, node, number, term.unit, term.typical, exact=term.is_exact
            )

    def _doubt_numbers(self, result: Quantity, target: OutputQuantity) -> None:
        """A rating with no unit may be meant for W h or for kWh, and nothing tells which."""
        used = {name: self.terms[name] for name in map(str, self.graph.inputs_of(target.node))}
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

    def _doubt_totals(self, result: Quantity, target: OutputQuantity) -> None:
        """A factor that the totals hold already, and a rating that comes in a column."""
        used = {name: self.terms[name] for name in map(str, self.graph.inputs_of(target.node))}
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
        own, numbers, leaves = Graph(), dict[int, int](), list[InputQuantity]()
        for number in self.graph.ancestry([target.node]):
            op, args, payload = self.graph.nodes[number]
            if op == "leaf":
                leaves.append(InputQuantity(payload, "", 0.0))
                payload = len(leaves) - 1
            numbers[number] = own.intern(op, tuple(numbers[arg] for arg in args), payload)
        return System(
            own, tuple(leaves), (), (), {name: replace(target, node=numbers[target.node])}
        )


def _formula(
    text: str, function: System, terms: Mapping[str, Term], system: System, scenario: Scenario
) -> Formula:
    """Return an equation on totals. `system` has the records that are valid for all its terms.

    The skipped records count if any term goes on in them. A term that vanishes there still leaves
    them out, so that it equals the total of the same output.
    """
    records = scenario.records
    assert records is not None
    system = replace(
        system, outputs={name: system.outputs[term.output] for name, term in terms.items()}
    )
    behaviour = {
        name: records.while_skipped(replace(system, outputs={name: target}), scenario)
        for name, target in system.outputs.items()
        if not terms[name].is_constant
    }
    weights = np.array([term_weights(term, system, records) for term in terms.values()])
    is_zero = [behaviour.get(name) == Skipped.ZERO for name in terms]
    is_mean = [not term.is_total for term in terms.values()]
    if records.skipped is not None:
        is_skipped, kinds = records.skipped[system.rows], set(behaviour.values())
        if Skipped.COUNTED in kinds and Skipped.UNDEFINED not in kinds:
            weights[np.outer(is_zero, is_skipped)], records = 0, records.without_skipping()
        else:
            system, weights = system.at(~is_skipped), weights[:, ~is_skipped]
        if Skipped.UNDEFINED in kinds:  # every mean is then one by day
            is_zero = [False] * len(terms)
    if not system.size:
        raise InputError(f"no record by day has all of {listed(terms)}")
    return Formula(function, system, weights, records, text, is_mean, is_zero)


def resolve_formulas(scenario: Scenario) -> ResolvedTotals:
    """Return the total of each output of a series, and each equation on totals."""
    records, totals, account = scenario.records, scenario.totals or Totals(), Account()
    assert records is not None
    formulas = []
    for system in assemble_series(scenario):
        ((name, target),) = system.outputs.items()
        is_counted = records.while_skipped(system, scenario) == Skipped.COUNTED
        formulas.append(
            Formula.total(system, records.without_skipping() if is_counted else records)
        )
        account.warnings += system.warnings
        if target.withheld:
            account.warnings.append(
                f"{name} may not be in {target.withheld}, so its totals are plain sums of value "
                f"times {records.weight_unit or 'step'}; state its unit, or give its factors unit "
                f'= "".'
            )
        if not totals.equations:
            account.warnings += ratio_warnings(system, scenario)
    if totals.equations:
        with located(scenario.file):
            formulas += _equations(scenario, [formula.name for formula in formulas], account)
    return ResolvedTotals(formulas, totals.by, account.entries, account.warnings)


def _equations(scenario: Scenario, outputs: Sequence[str], account: Account) -> list[Formula]:
    """Return the equations on totals. `outputs` are the names of the records' outputs."""
    assert scenario.totals is not None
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
    used = [{leaf.name: terms[leaf.name] for leaf in function.inputs} for function in functions]
    shared = assemble_sets(widened, [[term.output for term in own.values()] for own in used])
    formulas = []
    for text, function, own, system in zip(texts, functions, used, shared, strict=True):
        with located(f"totals: equation {quoted(text)}"):
            formulas.append(_formula(text, function, own, system, widened))
        for warning in system.warnings:
            if MULTIPLIED_AS_KELVIN in warning:
                lowered.require_cancelled_scale(warning)
            else:
                account.warnings.append(warning)
    return formulas
