"""Apply a scenario's checks, and find where its model is defined at the estimates.

A single measurement that is invalid raises an error. A series loses its invalid records.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Values
from mcunc.base.errors import InputError, Remark, counted, listed, located, quoted
from mcunc.model.equations.implicit import Roots
from mcunc.model.scenario.correlation import (
    SYSTEMATIC,
    ErrorCorrelation,
    Product,
)
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Check
from mcunc.model.system.angles import with_angles_at_their_limits, with_trials_unwrapped
from mcunc.model.system.system import System

NO_VALID_RECORD = "no valid record"  # identifies the error for a series with no valid record


class Condition(NamedTuple):
    """A check that the scenario states, with the node of the graph that is zero where the check
    fails.
    """

    node: int
    check: Check
    # For a check of a chained scenario, the node of the output that is used.
    about: int | None = None


def screened(system: System, conditions: Sequence[Condition], records: Records | None) -> System:
    """Return the system with only its valid records, and with its output angles kept from wrapping.

    A record is invalid if it lacks a value, has an undefined output, or fails one of the
    `conditions` whose action is not "flag". For a single measurement `records` is None, and an
    invalid measurement raises an InputError.
    """
    nodes = [quantity.node for quantity in system.outputs.values()]
    relevant = {None, *system.graph.ancestry(nodes)}
    conditions = [condition for condition in conditions if condition.about in relevant]
    nodes += [condition.node for condition in conditions]
    values = system.graph.evaluate(system.estimates, nodes)
    if records is None:
        system = _checked_measurement(system, conditions, values)
    else:
        system = _valid_records(
            _with_correlations_resolved(system, records), conditions, values, records
        )
    return with_angles_at_their_limits(with_trials_unwrapped(system))


def _describe_inputs(system: System, node: int) -> str:
    quantities = [system.inputs[number] for number in system.graph.inputs_of(node)]
    return listed(
        (
            f"{quantity.name} = {quantity.estimate:g} {quantity.unit}".strip()
            for quantity in quantities
        ),
        most=6,
    )


def _operands(system: System, node: int) -> Sequence[int]:
    """Return the nodes that are the arguments of `node`.

    For a solver of implicit equations, the search bounds are left out, because they may be
    infinite.
    """
    _, args, payload = system.graph.nodes[node]
    return payload.split(args)[0] if isinstance(payload, Roots) else args


def undefined_equation(system: System, values: dict[int, Values], output: int) -> tuple[str, int]:
    """Find the operation that makes the node `output` infinite or NaN.

    Return the text of the equation that contains the operation, and the operation's node. `values`
    has the value of every node that the output depends on.
    """
    node = output
    while undefined := [
        arg for arg in _operands(system, node) if not np.all(np.isfinite(values[arg]))
    ]:
        node = undefined[0]
    for text, result in system.equations:
        if node in system.graph.ancestry([result]):
            return text, node
    return system.equations[-1][0], node


def _checked_measurement(
    system: System, conditions: Sequence[Condition], values: dict[int, Values]
) -> System:
    """Return the system of a single measurement, with a warning for each failed check that allows
    it.

    Raise an InputError if a check refuses the measurement, or if an output is undefined or out of
    range.
    """
    warnings = list(system.warnings)
    for node, check, _ in conditions:
        if values[node] == 0:
            message = f"{_describe_inputs(system, node)}: {check.message}"
            if check.action == "refuse":
                raise InputError(Remark(message).about(check.message))
            warnings.append(Remark(f"{message}.").about(check.message))
    for quantity in system.outputs.values():
        if not np.isfinite(values[quantity.node]):
            text, node = undefined_equation(system, values, quantity.node)
            op, args, _ = system.graph.nodes[node]
            at = _describe_inputs(system, args[1] if op == "div" else node)
            fault = "divides by zero" if op == "div" else "is undefined or overflows"
            what = f"equation {quoted(text)} {fault}"
            raise InputError(Remark(f"{what} at {at}" if at else what).about(what))
    sizes = {name: values[quantity.node] for name, quantity in system.outputs.items()}
    sizes |= {
        f"the uncertainty of {e.label}": term.scale for e in system.variates for term in e.terms
    }
    for name, size in sizes.items():
        if size and not 1 / limits.MAGNITUDE < abs(size) < limits.MAGNITUDE:
            raise InputError(
                f"{name} is {size:g}, outside 1e-100 to 1e100, the range that can be computed "
                "safely. Use a larger or smaller unit"
            )
    return replace(system, warnings=tuple(warnings))


def _with_correlations_resolved(system: System, records: Records) -> System:
    """Return the system with each source's error correlation adapted to the dimensions of
    `records`.
    """
    resolved: dict[ErrorCorrelation, ErrorCorrelation] = {}
    for block in system.independent_sets:
        variate = system.variates[block.members[0]]
        with located(variate.label):
            if variate.effect not in resolved:
                resolved[variate.effect] = variate.effect.resolved(records)
            effect = resolved[variate.effect]
            if isinstance(effect, Product) and effect.factored and not system.is_normal(block):
                raise InputError(
                    "an error whose correlation decays along two dimensions must be normal. "
                    "Give this source a normal distribution, or let the correlation decay "
                    "along only one dimension"
                )
    variates = (replace(variate, effect=resolved[variate.effect]) for variate in system.variates)
    return replace(system, variates=tuple(variates))


def _valid_records(
    system: System, conditions: Sequence[Condition], values: dict[int, Values], records: Records
) -> System:
    """Return the system of a series without its invalid records, with warnings that count them."""
    valid, flagged = np.ones(len(records), dtype=bool), np.zeros(len(records), dtype=bool)
    used = {n for t in system.outputs.values() for n in system.graph.inputs_of(t.node)}
    for number in used:
        valid &= np.isfinite(system.inputs[number].estimate)
    groups, known = {}, {}
    for variate in system.variates:
        for term in variate.terms:
            if term.input_index in used and term.basis is not None:
                valid &= np.isfinite(term.basis)
        if variate.effect != SYSTEMATIC and variate.effect not in groups:
            groups[variate.effect], known[variate.effect] = variate.effect.groups(records)
        if variate.effect != SYSTEMATIC and any(term.input_index in used for term in variate.terms):
            valid &= known[variate.effect]
    by_day = valid if records.skipped is None else valid & ~records.skipped
    reasons = []
    for node, check, _ in conditions:
        failing = valid & (values[node] == 0)
        if check.action == "flag":
            flagged |= failing
        else:
            valid = valid & ~failing
        if count := int(np.sum(failing & by_day)):
            outcome = "flagged" if check.action == "flag" else "left out"
            reasons.append(f"{counted(count, 'record')} {outcome}: {check.message}.")
    for name, quantity in system.outputs.items():
        failing = valid & ~np.isfinite(values[quantity.node])
        valid = valid & ~failing
        if count := int(np.sum(failing & by_day)):
            reasons.append(f"{counted(count, 'record')} left out: {name} is undefined there.")
    if not valid.any():
        lacking = f"no record has every value that {listed(system.outputs) or 'the fit'} needs."
        raise InputError(Remark(" ".join([lacking, *reasons])).about(NO_VALID_RECORD))
    whole = replace(
        system.keeping(used),
        rows=np.arange(len(records)),
        draw_groups=groups,
        flagged=flagged if any(c.check.action == "flag" for c in conditions) else None,
        warnings=(*records.warnings, *system.warnings, *reasons),
    )
    return whole if valid.all() else whole.at(valid)
