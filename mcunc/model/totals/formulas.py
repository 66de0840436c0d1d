"""Express the results for a period, such as a day, as functions of sums over a series' records.

A result is either the total of an output, such as the daily irradiation, or comes from an equation
that combines totals, such as "albedo = up/down". Start reading at `resolve_formulas`.

A result must be proportional to the length of the period, like a total, or independent of that
length, like a ratio. Otherwise the user has probably summed a factor, such as a loss, whose mean
was meant. A weighted mean of Celsius values, such as mean(G*T)/mean(G), is recognised as a
temperature.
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
    """How a formula of totals, such as up/down, depends on the length L of the summed period.

    The formula is proportional to L**power. So `power` is 1 for a total, and 0 for a mean or a
    ratio of totals.
    """

    power: float = 0
    totals: tuple[str, ...] = ()  # the names of the totals in this part
    # A level is a dimensionless factor or a temperature, whose total is rarely intended.
    levels: float = 0  # the part of `power` that comes from totals of levels
    is_product: bool = False  # whether a total multiplies or divides another total
    is_mixed: bool = False  # whether just one of two such totals is the total of a level
    has_unit: bool = False
    number: float | None = None


class _GrowthCheck:
    """Checks that an equation which combines totals, such as daily irradiations, makes sense.

    The result must be proportional to the length of the period, or independent of that length. So a
    product of two totals is refused, because it grows with the square of the length.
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
            f"{fault}. In an equation under [totals], the name of a quantity stands for its total "
            f"over the period ({sums}). For its average over the period, write {meant}. If the "
            'formula applies to each record, move it to the main "equations", outside '
            f"[totals]{unit}"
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
        """Return how a formula of totals, such as up/down, grows with the length of the period.

        Raise an InputError if the result is neither a total nor a ratio, as for a product of two
        totals.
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
        """Store whether the result `name` is proportional to the length of the summed period.

        Later equations that use the result are checked with this information.
        """
        # Refuse a factor that was probably summed by mistake. For example, energy/efficiency
        # divides by the sum of the efficiencies, but the user meant their mean.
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
    """Translates equations of totals and means, and recognises weighted mean temperatures.

    For example, mean(G*T)/mean(G) is a temperature, because it rises by 1 K when T rises by 1 K.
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
        """Return the names of the totals and means in a formula,
        except those that form a weighted mean temperature.

        For example, P*mean(G*T)/mean(G) gives only "P". `node` is the index of the calculation step
        that gives the formula's result.
        """
        nodes = (self.graph.nodes[n] for n in self.graph.ancestry([node], self.temperatures))
        return {step.payload for step in nodes if step.op == "leaf"}


@dataclass(frozen=True, eq=False)
class Formula:
    """A result for a period, such as a day, as a function of weighted sums over a series' records.

    For example, a daily albedo is Σ w·up / Σ w·down, where up and down are the reflected and the
    incoming irradiance, and w is the weight of each record.
    """

    # In the example, `summands` computes up and down, and `function` divides the two sums.

    function: System  # its inputs are the terms, and it has one output
    summands: System  # for the valid records, with an output for each term
    weights: Floats  # by term and record; zero where a record is left out
    records: Records
    text: str = ""  # the equation on totals, if it is one
    is_mean: Sequence[bool] = (False,)  # for each term
    is_zero_while_skipped: Sequence[bool] = (False,)  # if so, the term's mean includes that time

    @classmethod
    def total(cls, system: System, records: Records) -> "Formula":
        """Return the formula Σ weight·output for the total of an output, such as an irradiation.

        `system` is a measurement model with that one output. Records that `records.skipped`
        excludes, usually those of the night, get the weight zero.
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
        """The name of the result, such as "albedo" for the equation "albedo = up/down"."""
        return next(iter(self.function.outputs))

    @property
    def output_quantity(self) -> OutputQuantity:
        """The output quantity that this formula computes, with its unit and tolerance limits."""
        return self.function.outputs[self.name]

    @property
    def counts_skipped_time(self) -> bool:
        """Whether a mean in this formula includes the night, and takes its values there as zero."""
        return any(map(all, zip(self.is_mean, self.is_zero_while_skipped, strict=True)))

    def divisors(self, hours: Floats, skipped_hours: Floats) -> Floats:
        """Return the divisor of each sum in this formula, with the shape (sums, periods).

        The divisor is 1 for a total, and a duration in hours for a mean.
        """
        # `hours` is the time that the summed records cover. If a quantity is zero at night, its
        # mean also covers `skipped_hours`, the night hours that were not summed.
        lengths = hours + np.outer(self.is_zero_while_skipped, skipped_hours)
        return np.where(np.array(self.is_mean)[:, None], lengths, 1.0)


@dataclass(frozen=True, eq=False)
class ResolvedTotals:
    """The formulas for all results of a series that are computed per period, such as daily totals.

    `ledger` has notes for the user, such as whether a name in an equation stands for a total or a
    mean.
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
    """Translates equations such as "albedo = up/down" into functions
    of a period's totals and means.
    """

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
        """Warn if an equation combines a total in kWh with a constant that has no unit.

        For example, in energy/5000, the rated power 5000 may be in W or in kW.
        """
        # If unit conversion changes the result, the warning becomes an InputError.
        used = self._terms_in(quantity.node)
        is_converted = not math.isclose(result.declared.factor, result.unit.factor)
        is_scaled = result.coefficient and result.unit.dimension and is_converted
        totals = [f"{name} in {term.label}" for name, term in used.items() if term.is_total]
        if not (totals and (result.unknown_power or len(result.unknown_in) > 1 or is_scaled)):
            return
        if any(term.unit and term.unit.power_of("kW") for term in used.values()):
            shown, as_numbers = map(self.reader.shown, (quantity.node, result.number))
            message = (
                f"this equation uses the totals of {listed(totals)}, and gives {shown} for the "
                "whole series"
            )
            remedy = (
                "A constant without a unit may assume other units than those of the totals, so "
                "make each constant an input with its unit"
            )
            if as_numbers != shown:
                raise InputError(
                    f"{message}. Without unit conversion, it would give {as_numbers}. {remedy}"
                )
            self.reader.tell(f"{message}. {remedy}", warn=True)

    def _check_totals(self, result: Quantity, quantity: OutputQuantity) -> None:
        """Check an equation that combines totals, such as daily energies, for two common mistakes.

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
                    f"the totals are already converted ({sums}), and the factor of {factor:g} may "
                    "repeat that conversion. If the factor is a unit conversion, remove it. "
                    'Otherwise make the factor an input with unit = ""'
                )
        uniform = [name for name, term in totals.items() if term.is_uniform and np.any(term.values)]
        for name in uniform if len(uniform) < len(totals) else ():
            self.reader.tell(
                f"{name} is the same in each record, but under [totals] its name stands for its "
                f"total over the period. To use the constant value, write mean({name})",
                warn=True,
            )

    def require_cancelled_scale(self, warning: str) -> None:
        """Raise an InputError if a result depends on whether 20 degC counts as 20 or as 293.15.

        For example, with T in degC, mean(G*T) is refused. But mean(G*T)/mean(G) is accepted,
        because both meanings give the same temperature.
        """
        # `warning` is a message about an ambiguous product such as G*T.
        for name in self.unweighted:
            prefix = f"{self.terms[name].output}: "
            if warning.startswith(prefix):
                raise InputError(f"totals: {name}: {warning.removeprefix(prefix).rstrip('.')}")

    def add(self, text: str, outputs: Mapping[str, Output]) -> System:
        """Return the measurement model for `text`, an equation such as "albedo = up/down".

        The model's inputs are totals or means over a period, here those of up and down. `outputs`
        has the unit and the tolerance limits that the user stated for each result. Later equations
        may use this equation's result.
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
    """Return the Formula that computes a result such as "albedo = up/down"
    from the records of a series.

    `system` computes up and down for each record, `terms` says how each is summed or averaged, and
    `function` divides the two sums. This function also decides whether night records count in the
    sums.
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
    # A term that is zero at night always leaves the night out, to equal its output's plain total.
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
            f"no daytime record has all of {listed(terms)}, so the equation cannot be evaluated. "
            "Check these quantities for missing data"
        )
    return Formula(function, system, weights, records, text, is_mean, is_zero)


def resolve_formulas(scenario: Scenario) -> ResolvedTotals:
    """Return the formulas for all results of a series that are computed per period, such as a day.

    These are the total of each output, and the results of equations such as "albedo = up/down".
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
    """Return a Formula for each equation that combines totals, such as "albedo = up/down".

    `outputs` are the names of the outputs that are computed for each record. Notes and warnings for
    the user are added to `account`.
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
            "from 359° to 0°. For the mean direction of an angle x, write atan2(mean(sin(x)), "
            "mean(cos(x))). For the arithmetic mean of its numbers, divide x by an input of 1 deg "
            "inside mean()"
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
