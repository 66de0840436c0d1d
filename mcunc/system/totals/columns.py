"""Inputs that state no unit are their columns' numbers. The file's units are a second reading."""

from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import InputError, listed
from mcunc.equations.units import IRRADIANCE, IRRADIATION, parse_unit, try_unit
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Scenario
from mcunc.system.assembly import assemble_each
from mcunc.system.system import System


def total_unit(unit: str, records: Records) -> tuple[str, float, bool]:
    """The unit of an output's total, the factor to it, and whether records count by length."""
    known = try_unit(unit)
    if known is not None and records.middle is not None:
        if known.dimension == IRRADIANCE.dimension:
            return "kWh/m^2", known.factor / 1000, True
        if known.dimension == IRRADIATION.dimension:
            return "kWh/m^2", known.factor / IRRADIATION.factor, False
        if known.dimension == parse_unit("J").dimension:
            return unit, 1.0, False
    step = try_unit(records.weight_unit)
    if known is None or step is None or known.offset:
        return " ".join(filter(None, (unit, records.weight_unit))), 1.0, True
    return str(known.beside(step)), 1.0, True


def _values(system: System) -> Values:
    (target,) = system.outputs.values()
    return system.graph.evaluate(system.estimates, [target.node])[target.node]


def _compared(system: System, with_units: System, records: Records, said: str) -> System:
    """The numbers are always the first reading's. The second may give the label."""
    ((name, target),), other = system.outputs.items(), next(iter(with_units.outputs.values()))
    if system.size != with_units.size:
        return system
    ours, theirs = _values(system), _values(with_units)
    agrees = np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True)
    if not agrees and set(with_units.warnings) <= set(system.warnings):  # the second is certain
        raise InputError(
            f"{name} would be worked out from the bare numbers of {said}, and with those units it "
            'differs; give each of these inputs the "unit" in which the equations expect it'
        )
    is_irradiance = try_unit(other.unit or other.withheld) == IRRADIANCE
    is_label = other.unit and total_unit(other.unit, records)[1:] == (1, True)
    if target.unit or not agrees or not (is_irradiance or is_label):
        return system
    return replace(system, outputs={name: replace(other, node=target.node)})


def assemble_series(scenario: Scenario) -> list[System]:
    systems, records = assemble_each(scenario), scenario.records
    assert records is not None
    units = {
        name: records.units[entry.column]
        for name, entry in scenario.inputs.items()
        if entry.unit is None and entry.column and try_unit(records.units.get(entry.column))
    }
    if callable(scenario.equations) or not units:
        return systems
    of_light = {name: unit for name, unit in units.items() if try_unit(unit) == IRRADIANCE}
    for chosen in (*[of_light] * (0 < len(of_light) < len(units)), units):
        inputs = {name: replace(scenario.inputs[name], unit=unit) for name, unit in chosen.items()}
        try:
            others = assemble_each(replace(scenario, inputs={**scenario.inputs, **inputs}))
        except InputError:
            continue
        said = listed(f"{name} (in {unit})" for name, unit in chosen.items())
        systems = [_compared(*pair, records, said) for pair in zip(systems, others, strict=True)]
    return systems


def ratio_warnings(system: System, scenario: Scenario) -> list[str]:
    """For an output that is one column over another of its kind, such as an albedo."""
    ((name, target),), graph, records = system.outputs.items(), system.graph, scenario.records
    unit, steps = try_unit(target.unit), [graph.nodes[n] for n in graph.ancestry([target.node])]
    if records is None or records.middle is None or (unit and not unit.is_ratio):
        return []
    if target.withheld or any(op in ("less", "equal") for op, _, _ in steps):  # a duration
        return []

    def kinds(node: int) -> set[object]:
        leaves = (system.leaves[n] for n in graph.leaves_of(node))
        varying = (leaf for leaf in leaves if np.ndim(leaf.estimate))
        columns = {key: records.units.get(own.column or "") for key, own in scenario.inputs.items()}
        units = (try_unit(leaf.unit or columns.get(leaf.name)) for leaf in varying)
        return {own.dimension for own in units if own and own.dimension}

    if not any(op == "div" and kinds(args[0]) & kinds(args[1]) for op, args, _ in steps):
        return []
    return [
        f"{name} is a ratio, so its total is in hours and is not the ratio for that period. For "
        'that, divide the totals: [totals] equations = ["albedo = up/down"].'
    ]
