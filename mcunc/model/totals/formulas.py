"""Express each total of a series, and each equation on totals, as a function of sums over records.

An equation on totals, such as "albedo = up/down", is evaluated once for each period. Each total,
mean or constant in it is called a term. `resolve_formulas` returns a `Formula` for each total and
equation.

Two things need care. A result must be proportional to the length of the period, like a total, or
independent of it, like a ratio. Otherwise the user has probably summed a factor, such as a loss,
whose mean was meant. And a weighted mean of Celsius values, such as mean(G*T)/mean(G), is a
temperature again.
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
    PeriodTerm,
    assemble_series,
    find_terms,
    ratio_warnings,
    stated_terms,
    term_weights,
    total_weights,
    with_row_numbers,
    with_terms,
)
from mcunc.model.units.conversion import in_derived_unit, to_unit
from mcunc.model.units.lowering import Lowering
from mcunc.model.units.quantity import COLDEST, MULTIPLIED_AS_KELVIN, Quantity, Reader
from mcunc.model.units.units import (
    IRRADIATION,
    KELVIN,
    PLAIN,
    Unit,
    changing_unit,
    optional_unit,
    parse_unit,
)

_NEED_LIKE_ARGUMENTS = ("+", "-", "min", "max", "where", "mod", "atan2", *COMPARISONS)
_KEEP_GROWTH = ("+", "-", "min", "max", "where", "mod", "abs", "negate")


@dataclass(frozen=True)
class _Growth:
    """How a part of an equation on totals depends on the length L of the period.

    The part is proportional to L**power, so `power` is 1 for a total, and 0 for a mean or a ratio
    of totals. A level is a dimensionless factor or a temperature, whose total is rarely intended.
    """

    power: float = 0
    totals: tuple[str, ...] = ()  # the names of the totals in this part
    levels: float = 0  # the part of `power` that comes from totals of levels
    is_product: bool = False  # whether a total multiplies or divides another total
    is_mixed: bool = False  # whether just one of two such totals is the total of a level
    has_unit: bool = False
    number: float | None = None


class _GrowthCheck:
    """Checks that each equation on totals gives a total, or a result such as a ratio of totals.

    For example, a product of two totals is refused, because it grows with the square of the
    period's length.
    """

    def __init__(self, terms: Mapping[str, PeriodTerm]) -> None:
        self.terms = terms
        self.names = {
            name: _Growth(1, (name,), term.is_level, has_unit=True)
            if term.is_total
            else _Growth(has_unit=bool(term.unit and term.unit.dimension and not term.unit.offset))
            for name, term in terms.items()
        }

    def _refusal(self, totals: Sequence[str], fault: str) -> InputError:
        terms = {name: self.terms[name] for name in totals}
        likely = [name for name, term in terms.items() if term.is_level or term.is_uniform]
        meant = listed((f"mean({name})" for name in likely or list(terms)[-1:]), "or")
        sums = listed(
            f"{name} in {term.label}".removesuffix(" in ") for name, term in terms.items()
        )
        has_units = all(terms[name].quantity.unit for name in likely)
        unit = "" if has_units else ". If the quantity has a unit, state the unit"
        return InputError(
            f"{fault}. In an equation on totals, a name stands for its total ({sums}); for its "
            f"value write {meant}. Alternatively, compute the result for each record under "
            f'"equations", and use the total of that result{unit}'
        )

    def _product(self, a: _Growth, b: _Growth, sign: int) -> _Growth:
        are_totals = bool(a.power and b.power)
        return _Growth(
            a.power + sign * b.power,
            tuple(dict.fromkeys(a.totals + b.totals)),
            a.levels + sign * b.levels,
            a.is_product or b.is_product or are_totals,
            a.is_mixed or b.is_mixed or (are_totals and bool(a.levels) != bool(b.levels)),
            a.has_unit or b.has_unit,
            None if a.number is None or not b.number else a.number * b.number**sign,
        )

    def _step(self, step: Step, args: list[_Growth]) -> _Growth:
        if step.op in ("name", "number"):
            return self.names.get(step.name, _Growth(number=step.number or None))
        if step.op in ("*", "/"):
            return self._product(args[0], args[1], 1 if step.op == "*" else -1)
        if step.op in ("^", "sqrt"):
            base, by = args[0], 0.5 if step.op == "sqrt" else args[1].number or 0
            return replace(base, power=base.power * by, levels=base.levels * by, number=None)
        args = args[step.op == "where" :]
        lead = max(args, key=lambda part: (abs(part.power), part.is_mixed))
        is_added = step.op in ("+", "-") and any(not (x.power or x.has_unit) for x in args)
        if (
            lead.power
            and lead.levels
            and (is_added or step.op not in (*_NEED_LIKE_ARGUMENTS, *_KEEP_GROWTH))
        ):
            raise self._refusal(lead.totals, "a total is used as if it were one record's value")
        if step.op == "negate":
            return replace(lead, number=lead.number and -lead.number)
        return replace(lead, number=None) if step.op in _KEEP_GROWTH else _Growth()

    def of(self, expression: Expression) -> _Growth:
        """Return how `expression` depends on the length of the period.

        Raise an InputError if the expression combines totals into something that is neither a total
        nor a ratio.
        """
        stack: list[_Growth] = []
        for step in expression.steps:
            split = len(stack) - step.arguments
            stack[split:] = [self._step(step, stack[split:])]
        (growth,) = stack
        if growth.is_product and not any(math.isclose(growth.power, n) for n in (0, 1)):
            raise self._refusal(
                growth.totals, "the totals in this equation give neither a total nor a ratio"
            )
        return growth

    def define(self, name: str, growth: _Growth, unit: Unit) -> None:
        """Record how the result `name` depends on the length of the period, for use in later
        equations.

        Raise an InputError if the total of a factor multiplies or divides another total, unless the
        result is a dimensionless ratio.
        """
        if growth.is_mixed and growth.levels and (growth.power or unit.dimension):
            raise self._refusal(
                growth.totals, "a factor's total multiplies or divides another total"
            )
        self.names[name] = (
            replace(growth, is_mixed=False)
            if growth.power
            else _Growth(has_unit=bool(unit.dimension))
        )


class _WeightedLowering(Lowering):
    """Translates equations on totals into graph nodes, and recognises weighted mean temperatures.

    A product or quotient, such as mean(G*T)/mean(G), counts as a temperature if it rises by 1 K
    when all its Celsius inputs rise by 1 K.
    """

    def __init__(
        self, reader: Reader, names: Mapping[str, Quantity], terms: Mapping[str, PeriodTerm]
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
        temperature = Quantity.named(name, q.node, number, scale, math.nan, exact=False)
        return replace(temperature, celsius="the weighted mean")

    def _step(self, step: Step, args: list[Quantity]) -> Quantity:
        q = super()._step(step, args)
        is_open = q.unit.dimension == KELVIN.dimension and q.temperatures is None and not q.celsius
        return self._as_temperature(q) if is_open and step.op in ("*", "/") else q

    def unweighted(self, node: int) -> set[str]:
        """Return the names of the totals and means that `node` uses outside any weighted mean
        temperature.
        """
        nodes = (self.graph.nodes[n] for n in self.graph.ancestry([node], self.temperatures))
        return {step.payload for step in nodes if step.op == "leaf"}


@dataclass(frozen=True, eq=False)
class Formula:
    """A result for a period of a series, written as a function of weighted sums over the records.

    `summands` computes the values to sum in each record, and `function` combines the sums. Each
    sum, or mean, is called a term. For the plain total of an output, `function` returns its one
    term unchanged. Skipped records are records that totals leave out, usually the night.
    """

    function: System  # its inputs are the terms, and it has one output
    summands: System  # for the valid records, with an output for each term
    weights: Floats  # by term and record; zero where a record is left out
    records: Records
    text: str = ""  # the equation on totals, if it is one
    is_mean: Sequence[bool] = (False,)  # for each term
    is_zero_while_skipped: Sequence[bool] = (False,)  # if so, the term's mean includes that time

    @classmethod
    def total(cls, system: System, records: Records) -> "Formula":
        """Return the Formula for the total of the only output of `system`.

        The records that are marked as skipped, usually the night, get the weight zero.
        """
        ((name, quantity),), graph = system.outputs.items(), Graph()
        unit, weights = total_weights(quantity.unit, records)
        weights = weights[system.rows]
        if records.skipped is not None:
            weights[records.skipped[system.rows]] = 0
        identity = {name: OutputQuantity(graph.intern("leaf", payload=0), unit)}
        function = System(graph, (InputQuantity(name, unit, 0.0),), (), (), identity)
        return cls(function, system, weights[None], records)

    @property
    def name(self) -> str:
        """The name of the total, or of the result of the equation on totals."""
        return next(iter(self.function.outputs))

    @property
    def output_quantity(self) -> OutputQuantity:
        """The result for a period as an output quantity, with its unit and tolerance limits."""
        return self.function.outputs[self.name]

    @property
    def counts_skipped_time(self) -> bool:
        """Whether any mean in the formula counts the skipped time (usually the night) as zeros."""
        return any(map(all, zip(self.is_mean, self.is_zero_while_skipped, strict=True)))

    def divisors(self, hours: Floats, skipped_hours: Floats) -> Floats:
        """Return the divisor of each weighted sum in each period, with the shape (sums, periods).

        The divisor is 1 for a total, and the period's `hours` for a mean. If the averaged quantity
        is zero in the skipped time (usually the night), `skipped_hours` are added.
        """
        lengths = hours + np.outer(self.is_zero_while_skipped, skipped_hours)
        return np.where(np.array(self.is_mean)[:, None], lengths, 1.0)


@dataclass(frozen=True, eq=False)
class ResolvedTotals:
    """All totals and equations on totals of a series, ready to be evaluated for each period.

    `ledger` tells the user what each name in the equations stands for.
    """

    formulas: Sequence[Formula]  # the outputs' totals, and then the equations on totals
    kinds: Sequence[str]  # the kinds of period, such as "day" and "month"
    ledger: Sequence[LedgerEntry]
    warnings: Sequence[str]


def _usual_unit(unit: Unit) -> Unit:
    """Return the customary form of a total's unit: kWh for kW h, and a plain number for J/(W h)."""
    if unit.dimension == IRRADIATION.dimension and unit.power_of("h"):
        return IRRADIATION
    if not unit.dimension and len(unit.symbols) > 1:
        return PLAIN
    joined = (parse_unit(f"{prefix}Wh") for prefix in ("", "k", "M"))
    return next((energy for energy in joined if energy.with_hours_apart == unit), unit)


def _output_quantity(reader: Reader, result: Quantity, output: Output) -> OutputQuantity:
    if output.unit is not None:
        node = to_unit(reader, result, parse_unit(output.unit), others_have_units=True)
        return OutputQuantity(node, output.unit, limits_of(output))
    node, unit, is_unit_uncertain = in_derived_unit(reader, result)
    if is_unit_uncertain:
        return OutputQuantity(node, "", limits_of(output))
    node = reader.graph.scaled(node, unit.factor / _usual_unit(unit).factor)
    return OutputQuantity(node, str(_usual_unit(unit)), limits_of(output))


def _shifted_to_limits(graph: Graph, quantity: OutputQuantity) -> OutputQuantity:
    """Return an output angle shifted by full circles to lie nearest to its tolerance limits.

    Only an angle that is computed with atan2 or mod is shifted. Any other output is returned
    unchanged.
    """
    (low, high), turn = quantity.limits or (0, math.inf), whole_turn(quantity.unit) or 0
    ops = {graph.nodes[node].op for node in graph.ancestry([quantity.node])}
    if not (high - low < turn and ops & {"atan2", "mod"}):
        return quantity
    start = (low + high - turn) / 2
    within = graph.apply("mod", graph.scaled(quantity.node, 1, -start), graph.constant(turn))
    return replace(quantity, node=graph.scaled(within, 1, start))


class _Functions:
    """Translates the equations on totals into one graph, whose inputs are the totals and means."""

    def __init__(self, terms: Mapping[str, PeriodTerm], account: Account) -> None:
        graph, typical = Graph(), {name: term.typical for name, term in terms.items()}
        self.graph, self.account, self.names = graph, account, dict[str, Quantity]()
        self.terms = terms
        self.reader = Reader(
            graph,
            lambda node: graph.evaluate(typical, [node])[node],
            lambda node: listed(graph.inputs_of(node)),
        )
        self.lowering = _WeightedLowering(self.reader, self.names, terms)
        self.growths, self.unweighted = _GrowthCheck(terms), set[str]()
        for name, term in terms.items():
            number, scale = graph.intern("leaf", payload=name), term.unit or PLAIN
            node = graph.scaled(number, scale.factor, scale.offset)
            self.names[name] = Quantity.named(
                name, node, number, term.unit, term.typical, exact=term.is_exact
            )

    def _terms_in(self, node: int) -> dict[str, PeriodTerm]:
        return {name: self.terms[name] for name in map(str, self.graph.inputs_of(node))}

    def _check_unitless_constants(self, result: Quantity, quantity: OutputQuantity) -> None:
        """Warn if totals in kWh are combined with a constant that has no unit, such as a rated
        power.

        The constant may be meant for W h or for kWh. Raise an InputError if the two meanings give
        different results.
        """
        used = self._terms_in(quantity.node)
        is_converted = not math.isclose(result.declared.factor, result.unit.factor)
        is_scaled = result.coefficient and result.unit.dimension and is_converted
        totals = [f"{name} in {term.label}" for name, term in used.items() if term.is_total]
        if not (totals and (result.unknown_power or len(result.unknown_in) > 1 or is_scaled)):
            return
        if any(term.unit and term.unit.power_of("kW") for term in used.values()):
            shown, as_numbers = map(self.reader.shown, (quantity.node, result.number))
            message = (
                f"this equation uses the totals of {listed(totals)}, and gives {shown} over all "
                "records"
            )
            remedy = (
                "A constant without a unit is ambiguous here, so make each constant an input "
                "with its unit"
            )
            if as_numbers != shown:
                raise InputError(f"{message}, where their bare numbers give {as_numbers}. {remedy}")
            self.reader.tell(f"{message}. {remedy}", warn=True)

    def _check_totals(self, result: Quantity, quantity: OutputQuantity) -> None:
        """Check an equation on totals for two common mistakes.

        Raise an InputError if a factor such as 1000 may repeat the conversion to kWh that the
        totals already include. Warn if a quantity that is the same in every record is summed.
        """
        totals = {
            name: term for name, term in self._terms_in(quantity.node).items() if term.is_total
        }
        factor = changing_unit(result.factors, IRRADIATION.with_hours_apart)
        if totals and factor and not any(note.is_warning for note in self.reader.notes):
            sums = listed(
                f"{name} in {total.label}" for name, total in totals.items() if total.label
            )
            if any(term.unit and term.unit.power_of("h") for term in totals.values()):
                raise InputError(
                    f"the totals are already converted ({sums}), and the factor of {factor:g} "
                    "may repeat that conversion. Remove the factor. If it is not a unit "
                    'conversion, make it an input with unit = ""'
                )
        uniform = [name for name, term in totals.items() if term.is_uniform and np.any(term.values)]
        for name in uniform if len(uniform) < len(totals) else ():
            self.reader.tell(
                f"{name} is the same in each record, and is summed over them; if its own value is "
                f"meant, write mean({name})",
                warn=True,
            )

    def require_cancelled_scale(self, warning: str) -> None:
        """Raise `warning`, about a Celsius temperature in a product, as an InputError where it
        matters.

        It does not matter if the product is used only in a weighted mean, such as
        mean(G*T)/mean(G), because the zero of the temperature scale then cancels.
        """
        for name in self.unweighted:
            prefix = f"{self.terms[name].output}: "
            if warning.startswith(prefix):
                raise InputError(f"totals: {name}: {warning.removeprefix(prefix).rstrip('.')}")

    def add(self, text: str, outputs: Mapping[str, Output]) -> System:
        """Add the equation on totals `text`, and return a System that computes its result.

        The System's inputs are the totals and means that the equation uses. `outputs` has the units
        and limits that the scenario states.
        """
        name, expression = parse_on_totals(text)
        output = outputs.get(name, Output())
        self.reader.wanted = optional_unit(output.unit)
        growth = self.growths.of(expression)
        self.names[name] = result = self.lowering.lower(expression)
        self.growths.define(name, growth, result.unit)
        quantity = _shifted_to_limits(self.graph, _output_quantity(self.reader, result, output))
        self.unweighted |= self.lowering.unweighted(quantity.node)
        self._check_unitless_constants(result, quantity)
        self._check_totals(result, quantity)
        self.account.take_notes("totals.equations", quoted(text), self.reader.notes)
        graph, numbers, inputs = Graph(), dict[int, int](), list[InputQuantity]()
        for number in self.graph.ancestry([quantity.node]):
            op, args, payload = self.graph.nodes[number]
            if op == "leaf":
                inputs.append(InputQuantity(payload, "", 0.0))
                payload = len(inputs) - 1
            numbers[number] = graph.intern(op, tuple(numbers[arg] for arg in args), payload)
        return System(
            graph, tuple(inputs), (), (), {name: replace(quantity, node=numbers[quantity.node])}
        )


def _formula(
    text: str, function: System, terms: Mapping[str, PeriodTerm], system: System, scenario: Scenario
) -> Formula:
    """Return the Formula of the equation on totals `text`.

    `function` computes the result from the totals and means `terms`, and `system` has the records
    that are valid for all terms. The skipped records (usually the night) are included if some term
    continues in them, as a temperature does, and no term is undefined there. A term that is zero at
    night still leaves them out, so that it equals the plain total of the same output.
    """
    records = scenario.records
    assert records is not None
    system = replace(
        system, outputs={name: system.outputs[term.output] for name, term in terms.items()}
    )
    behaviour = {
        name: records.while_skipped(replace(system, outputs={name: quantity}), scenario)
        for name, quantity in system.outputs.items()
        if not terms[name].is_constant
    }
    for name, kind in behaviour.items():  # a ratio that is logged as 0 has no value at night
        if kind == Skipped.ZERO and terms[name].is_level and not terms[name].is_total:
            behaviour[name] = Skipped.UNDEFINED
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
        raise InputError(
            f"no record by day has all of {listed(terms)}, so the equation cannot be evaluated. "
            "Check these quantities for missing data"
        )
    return Formula(function, system, weights, records, text, is_mean, is_zero)


def resolve_formulas(scenario: Scenario) -> ResolvedTotals:
    """Return a Formula for the total of each output of a series, and for each equation on
    totals.
    """
    records, totals, account = scenario.records, scenario.totals or Totals(), Account()
    assert records is not None
    formulas = []
    for system in assemble_series(scenario):
        ((name, quantity),) = system.outputs.items()
        is_counted = records.while_skipped(system, scenario) == Skipped.COUNTED
        formulas.append(
            Formula.total(system, records.without_skipping() if is_counted else records)
        )
        account.warnings += system.warnings
        if quantity.withheld:
            account.warnings.append(
                f"{name} may not be in {quantity.withheld}, because a factor in its equation "
                "has no unit. So its totals are plain sums of value times "
                f"{records.weight_unit or 'step'}. State the unit of {name}, or give each "
                'factor that is a pure number unit = "".'
            )
        if not totals.equations:
            account.warnings += ratio_warnings(system, scenario)
    if totals.equations:
        with located(scenario.file):
            formulas += _equations(scenario, [formula.name for formula in formulas], account)
    return ResolvedTotals(formulas, totals.by, account.entries, account.warnings)


def _equations(scenario: Scenario, outputs: Sequence[str], account: Account) -> list[Formula]:
    """Return a Formula for each of the scenario's equations on totals.

    `outputs` are the names of the outputs that are computed for each record. Notes and warnings are
    added to `account`.
    """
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
            f"totals: {listed(angles)} would sum an angle that wraps around between records, as "
            "from 359° to 0°. For a mean direction, write atan2(mean(sin(x)), mean(cos(x))). "
            "For the mean of the plain numbers, write mean(x/one) with an input one = "
            f'{{ value = 1, unit = "deg" }}'
        )
    lowered, functions = _Functions(terms, account), []
    for text in texts:
        with located(f"totals: equation {quoted(text)}"):
            functions.append(lowered.add(text, scenario.declared_outputs))
    used = [{entry.name: terms[entry.name] for entry in function.inputs} for function in functions]
    shared = assemble_sets(
        widened, [[term.output for term in its_terms.values()] for its_terms in used]
    )
    formulas = []
    for text, function, its_terms, system in zip(texts, functions, used, shared, strict=True):
        with located(f"totals: equation {quoted(text)}"):
            formulas.append(_formula(text, function, its_terms, system, widened))
        for warning in system.warnings:
            if MULTIPLIED_AS_KELVIN in warning:
                lowered.require_cancelled_scale(warning)
            else:
                account.warnings.append(warning)
    return formulas
