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
    """A user's check of the estimates, such as "Z < 90", ready to be evaluated.

    `node` is the index of an operation in the model's graph, whose value is 0 where the check
    fails.
    """

    node: int
    check: Check
    # For a check of a chained scenario, the node of the output that is used.
    about: int | None = None


def screened(system: System, conditions: Sequence[Condition], records: Records | None) -> System:
    """Return the measurement model `system` without the records that cannot be evaluated.

    Such a record lacks a value, has an undefined output, or is refused by one of the user's
    `conditions`, such as "Z < 90". For a single measurement, `records` is None, and these faults
    raise an InputError.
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
    # Keep output angles from jumping between 360° and 0°.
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
    """Return the indices of the arguments of the operation `node` in the model's graph.

    If the operation solves implicit equations, its starting values and search bounds are left out,
    because the bounds may be infinite.
    """
    _, args, payload = system.graph.nodes[node]
    return payload.split(args)[0] if isinstance(payload, Roots) else args


def undefined_equation(system: System, values: dict[int, Values], output: int) -> tuple[str, int]:
    """Find the operation of a model that makes an output infinite or NaN.

    Return the text of the equation that contains the operation, and the operation's index in the
    model's graph. `output` is the output's index, and `values` has the value of each operation, by
    index.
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
    """Apply the user's checks, such as "Z < 90", to a single measurement, and return its model.

    A failed check adds a warning to the model or raises an InputError, as the user chose. An
    InputError is also raised if an output is undefined, or if a number is too large or too small to
    compute with.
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
            message = f"{what} at {at}" if at else what
            raise InputError(Remark(f"{message}. Check the inputs and the equation").about(what))
    sizes = {name: values[quantity.node] for name, quantity in system.outputs.items()}
    sizes |= {
        f"the uncertainty of {e.label}": term.scale for e in system.variates for term in e.terms
    }
    for name, size in sizes.items():
        if size and not 1 / limits.MAGNITUDE < abs(size) < limits.MAGNITUDE:
            raise InputError(
                f"{name} is {size:g}. Its magnitude is outside 1e-100 to 1e100, the range that "
                "can be computed safely. Check the inputs, or use a unit that brings the number "
                "into that range"
            )
    return replace(system, warnings=tuple(warnings))


def _with_correlations_resolved(system: System, records: Records) -> System:
    """Return the model with each error correlation matched to the dimensions of the data `records`.

    For example, an error that the user stated as random along "wavelength" needs a dimension of
    that name. Raise an InputError if a correlation does not suit the data.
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
    """Return the model of a series without the records that cannot be evaluated.

    Such a record lacks data, has an undefined output, or is refused by one of the user's checks,
    such as "Z < 90".
    """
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
            reasons.append(
                f"{counted(count, 'record')} left out: {name} is undefined there, for example "
                "after a division by zero. If you do not expect this, check the data and the "
                "equations."
            )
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
