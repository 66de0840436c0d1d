"""Decide whether each name in an equation for a period stands for a total, a mean or a constant.

For example, "yield = P/mean(rating)" may be evaluated for each day. P is then the day's total, and
mean(rating) is the day's mean. The code calls each of these a term. This module also gives the unit
of a total, and the weight of each record in the total.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.base.errors import InputError, Questions, listed, quoted, unknown
from mcunc.model.equations.expression import averaged, canonical, is_name, parse, parse_on_totals
from mcunc.model.scenario.records import ROWS, Records
from mcunc.model.scenario.scenario import Input, Scenario, Summand, defined_names, for_records
from mcunc.model.system.angles import whole_turn
from mcunc.model.system.assembly import assemble_each
from mcunc.model.system.system import OutputQuantity, System
from mcunc.model.units.quantity import LARGEST_GAIN
from mcunc.model.units.units import IRRADIANCE, IRRADIATION, PLAIN, Unit, parse_unit, try_unit

_SUPPLIED = ("zenith", "azimuth", "decimal_year", "day_of_year")


def total_weights(unit: str, records: Records) -> tuple[str, Floats]:
    """Return the unit of the total of an output in `unit`, and each record's weight in that total.

    The total is Σ weight·value. For example, W/m^2 gives "kWh/m^2", and each weight is the record's
    duration in hours divided by 1000.
    """
    known, step = try_unit(unit), try_unit(records.weight_unit)
    kept = records.grid.kept if records.grid else (ROWS,)
    summed = (axis for name, axis in records.axes.items() if name not in kept)
    if not all(axis.weight_unit or axis.is_counted for axis in summed):
        return "", records.weights  # An integral's unit includes its axis's, which is not stated.
    if known is None or step is None or known.offset:
        return " ".join(filter(None, (unit, records.weight_unit))), records.weights
    total = known.beside(step)
    if records.sums_time:
        rate = total.beside(parse_unit("1/h")) if records.grid else known
        if rate.dimension == IRRADIANCE.dimension:
            return "kWh/m^2", rate.factor / 1000 * records.weights
        if rate.dimension == IRRADIATION.dimension:
            return "kWh/m^2", rate.factor / IRRADIATION.factor * (records.weights / records.hours)
        if rate.dimension == parse_unit("J").dimension:
            return str(rate) if records.grid else unit, records.weights / records.hours
    elif records.grid and total.dimension == IRRADIANCE.dimension:
        return str(IRRADIANCE), total.factor * records.weights
    return str(total), records.weights


def _values(system: System) -> Values:
    """Return the estimate of the only output of the measurement model `system`.

    It is a number, or an array with the shape (records,).
    """
    (quantity,) = system.outputs.values()
    return system.graph.evaluate(system.estimates, [quantity.node])[quantity.node]


def _checked_against_units(
    system: System, with_units: System, records: Records, inputs_text: str
) -> System:
    """Raise an InputError if the result is wrong because the units of data columns were ignored.

    For example, P + Q is wrong if the columns are in kW and W. The model `system` ignores the
    units, and the model `with_units` converts them. If no error is found, return `system`.
    """
    # The returned output may take its unit from `with_units`. `inputs_text` lists the inputs that
    # state no unit, for the message.
    ((name, quantity),), other = system.outputs.items(), next(iter(with_units.outputs.values()))
    if system.size != with_units.size:
        return system
    plain, converted = _values(system), _values(with_units)
    agrees = np.allclose(plain, converted, rtol=1e-6, atol=0, equal_nan=True)
    if not agrees and set(with_units.warnings) <= set(system.warnings):  # units raise no warning
        raise InputError(
            f"{name} would be computed from the data of {inputs_text} without unit conversion, "
            "because these inputs state no unit. Converting the units would give a different "
            'result. Give each of these inputs the "unit" in which the equations expect it'
        )
    is_irradiance = try_unit(other.unit or other.withheld) == IRRADIANCE
    is_label = other.unit and np.array_equal(total_weights(other.unit, records)[1], records.weights)
    if quantity.unit or not agrees or not (is_irradiance or is_label):
        return system
    return replace(system, outputs={name: replace(other, node=quantity.node)})


def assemble_series(scenario: Scenario) -> list[System]:
    """Return a separate measurement model, ready to evaluate, for each output of a series."""
    # An input that states no unit takes the numbers of its data column without conversion. The
    # column's unit is then used only to check the result, and to give the result a unit.
    systems, records = assemble_each(scenario), scenario.records
    assert records is not None
    units = {
        name: records.units[entry.column]
        for name, entry in scenario.inputs.items()
        if entry.unit is None and entry.column and try_unit(records.units.get(entry.column))
    }
    if scenario.takes_numbers or not units:
        return systems
    irradiances = {name: unit for name, unit in units.items() if try_unit(unit) == IRRADIANCE}
    for chosen in (irradiances, units) if 0 < len(irradiances) < len(units) else (units,):
        inputs = {name: replace(scenario.inputs[name], unit=unit) for name, unit in chosen.items()}
        try:
            others = assemble_each(replace(scenario, inputs={**scenario.inputs, **inputs}))
        except InputError:
            continue
        inputs_text = listed(f"{name} (in {unit})" for name, unit in chosen.items())
        systems = [
            _checked_against_units(*pair, records, inputs_text)
            for pair in zip(systems, others, strict=True)
        ]
    return systems


def ratio_warnings(system: System, scenario: Scenario) -> list[str]:
    """Return a list with one warning if the output is a ratio such as an albedo, or else [].

    The time integral of such a ratio is rarely wanted. Users usually want the integral of the
    numerator divided by the integral of the denominator.
    """
    ((name, quantity),), graph, records = system.outputs.items(), system.graph, scenario.records
    unit, steps = try_unit(quantity.unit), [graph.nodes[n] for n in graph.ancestry([quantity.node])]
    if records is None or records.middle is None or (unit and not unit.is_ratio):
        return []
    if quantity.withheld or any(op in ("less", "equal") for op, _, _ in steps):  # a duration
        return []

    def kinds(node: int) -> set[object]:
        varying = (
            system.inputs[n] for n in graph.inputs_of(node) if np.ndim(system.inputs[n].estimate)
        )
        columns = {key: records.units.get(x.column or "") for key, x in scenario.inputs.items()}
        units = (try_unit(x.unit or columns.get(x.name)) for x in varying)
        return {known.dimension for known in units if known and known.dimension}

    if not any(op == "div" and kinds(args[0]) & kinds(args[1]) for op, args, _ in steps):
        return []
    return [
        (
            f"{name} is a ratio, so its total is in hours and is not the ratio for the period. To "
            "get the ratio for a period, divide one total by the other, as in [totals] equations = "
            '["albedo = up/down"].'
        )
    ]


@dataclass(frozen=True, eq=False)
class PeriodTerm:
    """A total, a mean or a constant that an equation uses for a whole period, such as a day.

    For example, "yield = P/mean(rating)" uses the day's total of P and the day's mean of rating.
    """

    output: str  # its name in the scenario that `with_terms` gives
    quantity: OutputQuantity
    is_total: bool
    label: str  # its unit, as the reports write it
    unit: Unit | None
    typical: float  # its value over all its records
    is_exact: bool
    is_constant: bool
    rows: Ints  # its valid records
    wraps: bool = False  # an angle that passes the end of its turn between two records
    is_level: bool = False  # a factor or a temperature, whose total is seldom what is meant
    is_uniform: bool = False  # the same in each of several records
    scale: Unit | None = None  # degC or degF, if the term depends on an input in such a unit
    weights: Values = 1.0
    values: Values = 0.0  # by record
    warmer: Values = 0.0  # the values when each input in degC or degF is 1 K higher

    def as_stated_and_warmer(self, rows: Ints) -> Floats:
        """Compute this total or mean at the estimates, and again with temperatures 1 K higher.

        A formula is a temperature if its result also rises by 1 K. Only inputs in degC or degF are
        raised, and only the records with the indices `rows` are summed.
        """
        weights = self.weights * np.isin(self.rows, rows)
        sums = np.array([np.sum(values * weights) for values in (self.values, self.warmer)])
        with np.errstate(all="ignore"):
            return np.asarray(sums / (1 if self.is_total else np.sum(weights)))

    @property
    def meaning(self) -> str:
        """Words that tell the user whether this quantity is a total, a mean or a constant."""
        if self.is_constant:
            return "its own value, because it is not an output and is the same in each record"
        return "its total" if self.is_total else "the mean, with each record weighted by its length"


def _require_known(name: str, known: Sequence[str], later: Sequence[str]) -> None:
    if name in later:
        raise InputError(
            f"{name} must be worked out before it is used. Move its equation above this one"
        )
    if name in _SUPPLIED and name not in known:
        raise InputError(f'{name} is a column; add the input {name} = {{ column = "{name}" }}')
    if name not in known and name not in ("pi", "π"):
        raise unknown("name", name, known)


def _check_equation(text: str, known: Sequence[str], earlier: list[str], later: list[str]) -> None:
    result, expression = parse_on_totals(text)
    if result in (*known, *earlier):
        raise InputError(f"{result} is already defined; give the result another name")
    if not set(expression.names) - ({"pi", "π"} - set(known)):
        raise InputError(
            "this equation names no output or input, so its result is a constant. Define a "
            "constant under [inputs]"
        )
    for name in expression.names:
        inner = averaged(name)
        for used in parse(inner or name).names:
            if inner and used in earlier:
                raise InputError(
                    f"{used} has one value for each period, so it cannot be used inside mean(), "
                    f"which averages over records. Move {used} outside mean()"
                )
            _require_known(used, [*known, *earlier], [n for n in later if n not in known])


def with_row_numbers(scenario: Scenario) -> Scenario:
    """Return the scenario with an input "row" that holds the row number, if an equation needs it.

    An example is mean(row*x), for a table that has no time or other coordinate.
    """
    assert scenario.totals is not None
    assert scenario.records is not None
    if scenario.takes_numbers or scenario.records.axis_name != ROWS:
        return scenario
    if ROWS not in scenario.totals.names or ROWS in (
        *defined_names(scenario),
        *scenario.totals.results,
    ):
        return scenario
    return replace(scenario, inputs={**scenario.inputs, ROWS: Input(column=ROWS, unit="")})


def stated_terms(scenario: Scenario, outputs: Sequence[str]) -> list[str]:
    """Check the equations that combine totals, and return the totals and means that they use.

    For example, "y = G/mean(T)" gives ["G", "mean(T)"]. The result of an earlier such equation is
    not listed. `outputs` are the names of the outputs that are computed for each record.
    """
    assert scenario.totals is not None
    texts, results, questions = scenario.totals.equations, scenario.totals.results, Questions()
    known = list(outputs) if scenario.takes_numbers else defined_names(scenario)
    for number, text in enumerate(texts):
        with questions.about(f"totals: equation {quoted(text)}"):
            _check_equation(text, known, results[:number], results[number:])
    questions.ask()
    names = (name for text in texts for name in parse_on_totals(text)[1].names)
    return [name for name in dict.fromkeys(names) if name in known or averaged(name)]


def with_terms(
    scenario: Scenario, outputs: Sequence[str], names: Sequence[str]
) -> tuple[Scenario, dict[str, str]]:
    """Add outputs to the scenario, so that each quantity to be summed is computed for every record.

    For example, if `names` contains "mean(G*T)", the scenario gets the equation "mean_of_G_T =
    G*T". Return the new scenario, and a dict such as {"mean(G*T)": "mean_of_G_T"}. `outputs` names
    the existing outputs.
    """
    stated, added = for_records(scenario).declared_outputs, list[str]()
    output_names: dict[str, str] = {}
    for name in names:
        output_names[name] = inner = canonical(averaged(name) or name)
        if is_name(inner) and inner not in ("pi", "π"):
            continue
        if scenario.takes_numbers:
            raise InputError(
                f"totals: {name} holds a formula, but with a Python function or convert_units = "
                "false, mean() can hold one output only. Make the formula an output of the "
                "model, and take the mean of that output"
            )
        new_name = "mean_of_" + "_".join(re.findall(r"[^\W²³⁴]+", inner))
        while new_name in (*defined_names(scenario), *output_names.values()):
            new_name += "_"
        output_names[name] = new_name
        added.append(f"{new_name} = {inner}")
    wanted = {name: stated.get(name, Summand()) for name in (*outputs, *output_names.values())}
    equations = (
        scenario.equations if callable(scenario.equations) else (*scenario.equations, *added)
    )
    return replace(scenario, equations=equations, outputs=wanted), output_names


def term_weights(term: PeriodTerm, system: System, records: Records) -> Values:
    """Return the weights w of the sum Σ w·value that gives the total or the mean `term`.

    There is one weight for each record that is valid in the model `system`. For a mean, the sum
    must still be divided by Σ w.
    """
    if term.is_total:
        return total_weights(term.quantity.unit, records)[1][system.rows]
    return records.weights[system.rows]


def _is_level(quantity: OutputQuantity, values: Values) -> bool:
    """Return whether an output is a dimensionless factor or a temperature in degC or degF.

    Users rarely mean to sum such an output over time. The result is False for an output with no
    unit whose `values` are all 0 or 1, because its sum is a useful duration, such as sunshine
    hours.
    """
    if unit := try_unit(quantity.unit or quantity.withheld or None):
        return bool(unit.offset) or not unit.dimension
    is_flag = np.all((values == 0) | (values == 1))
    return bool(not (quantity.unit or is_flag) and np.max(np.abs(values)) <= LARGEST_GAIN)


def _term(name: str, system: System, outputs: Sequence[str], records: Records) -> PeriodTerm:
    ((output, quantity),) = system.outputs.items()
    values = _values(system)
    is_constant = np.ndim(values) == 0 and name not in outputs and not averaged(name)
    is_total = not (is_constant or averaged(name))
    label = total_weights(quantity.unit, records)[0] if is_total else quantity.unit
    unit = None if quantity.withheld else try_unit(label)
    if unit is not None:
        unit = (unit.difference if is_total else unit).with_hours_apart  # so that Wh/kWh cancels
    is_exact = is_constant and not system.acting
    assert system.rows is not None
    term = PeriodTerm(
        output, quantity, is_total, label, unit, 0.0, is_exact, is_constant, system.rows
    )
    weights = term_weights(term, system, records)
    typical = np.sum(values * weights) / (1 if is_total else np.sum(weights))
    half = (whole_turn(quantity.unit) or np.inf) / 2
    summed = np.broadcast_to(values, system.size)
    if records.skipped is not None:
        summed = summed[~records.skipped[system.rows]]
    wraps = bool(np.any(np.abs(np.diff(summed)) > half))
    inputs = (system.inputs[n] for n in system.graph.inputs_of(quantity.node))
    scale = next((try_unit(entry.unit) for entry in inputs if entry.offset), None)
    warmed = [
        x + bool(entry.offset) for x, entry in zip(system.estimates, system.inputs, strict=True)
    ]
    return replace(
        term,
        typical=float(values if is_constant else typical),
        wraps=wraps,
        is_level=bool(records.weight_unit) and _is_level(quantity, values),
        is_uniform=bool(system.size > 1 and np.ptp(values) == 0),
        scale=scale,
        weights=weights,
        values=values,
        warmer=system.graph.evaluate(warmed, [quantity.node])[quantity.node] if scale else values,
    )


def find_terms(
    widened: Scenario, outputs: Sequence[str], names: Mapping[str, str]
) -> dict[str, PeriodTerm]:
    """Compute the totals and means that an equation uses, and return them by name.

    For example, "y = G/mean(T)" uses the total of G and the mean of T. `names` is then {"G": "G",
    "mean(T)": "T"}, whose values are outputs of the scenario `widened`.
    """
    # `outputs` lists the outputs that the user asked for.
    assert widened.records is not None
    systems = {name: system for system in assemble_series(widened) for name in system.outputs}
    terms = {
        name: _term(name, systems[output], outputs, widened.records)
        for name, output in names.items()
    }
    pure = {name for name, entry in widened.inputs.items() if entry.unit == ""}
    return {
        name: replace(term, unit=PLAIN) if term.output in pure and not term.label else term
        for name, term in terms.items()
    }
