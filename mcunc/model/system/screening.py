"""Decide where a model can be evaluated: refuse a reading, or keep a series' valid records."""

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

NO_VALID_RECORD = "no valid record"  # the topic of the refusal of such a series


class Condition(NamedTuple):
    """A check of a scenario, whose `node` is zero where the check fails."""

    node: int
    check: Check
    about: int | None = None  # the chained output that it guards


def screened(system: System, conditions: Sequence[Condition], records: Records | None) -> System:
    """Return the system for its valid records. A single measurement that is invalid is refused."""
    nodes = [target.node for target in system.outputs.values()]
    relevant = {None, *system.graph.ancestry(nodes)}
    conditions = [condition for condition in conditions if condition.about in relevant]
    nodes += [condition.node for condition in conditions]
    values = system.graph.evaluate(system.estimates, nodes)
    if records is None:
        system = _reading(system, conditions, values)
    else:
        system = _series(_resolved(system, records), conditions, values, records)
    return with_angles_at_their_limits(with_trials_unwrapped(system))


def _inputs_behind(system: System, node: int) -> str:
    leaves = [system.inputs[number] for number in system.graph.inputs_of(node)]
    return listed(
        (f"{leaf.name} = {leaf.estimate:g} {leaf.unit}".strip() for leaf in leaves), most=6
    )


def _operands(system: System, node: int) -> Sequence[int]:
    """Return a node's operands, without the bounds on a root, which may well be infinite."""
    _, args, payload = system.graph.nodes[node]
    return payload.split(args)[0] if isinstance(payload, Roots) else args


def undefined_equation(system: System, values: dict[int, Values], output: int) -> tuple[str, int]:
    """Return the equation and the node at which an output first stops being finite."""
    node = output
    while spoilt := [
        arg for arg in _operands(system, node) if not np.all(np.isfinite(values[arg]))
    ]:
        node = spoilt[0]
    for text, result in system.equations:
        if node in system.graph.ancestry([result]):
            return text, node
    return system.equations[-1][0], node


def _reading(system: System, conditions: Sequence[Condition], values: dict[int, Values]) -> System:
    warnings = list(system.warnings)
    for node, check, _ in conditions:
        if values[node] == 0:
            message = f"{_inputs_behind(system, node)}: {check.message}"
            if check.action == "refuse":
                raise InputError(Remark(message).about(check.message))
            warnings.append(Remark(f"{message}.").about(check.message))
    for target in system.outputs.values():
        if not np.isfinite(values[target.node]):
            text, node = undefined_equation(system, values, target.node)
            op, args, _ = system.graph.nodes[node]
            at = _inputs_behind(system, args[1] if op == "div" else node)
            fault = "divides by zero" if op == "div" else "is undefined or overflows"
            what = f"equation {quoted(text)} {fault}"
            raise InputError(Remark(f"{what} at {at}" if at else what).about(what))
    sizes = {name: values[target.node] for name, target in system.outputs.items()}
    sizes |= {f"the size of {e.label}": term.scale for e in system.variates for term in e.terms}
    for name, size in sizes.items():
        if size and not 1 / limits.MAGNITUDE < abs(size) < limits.MAGNITUDE:
            raise InputError(f"{name} is {size:g}, outside 1e-100 to 1e100; use another unit")
    return replace(system, warnings=tuple(warnings))


def _resolved(system: System, records: Records) -> System:
    """Return the system with each error correlation as it applies to these records."""
    resolved: dict[ErrorCorrelation, ErrorCorrelation] = {}
    for block in system.independent_sets:
        variate = system.variates[block.members[0]]
        with located(variate.label):
            if variate.effect not in resolved:
                resolved[variate.effect] = variate.effect.resolved(records)
            effect = resolved[variate.effect]
            if isinstance(effect, Product) and effect.factored and not system.is_normal(block):
                raise InputError("an error that decays along two dimensions must be normal")
    variates = (replace(variate, effect=resolved[variate.effect]) for variate in system.variates)
    return replace(system, variates=tuple(variates))


def _series(
    system: System, conditions: Sequence[Condition], values: dict[int, Values], records: Records
) -> System:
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
    for name, target in system.outputs.items():
        failing = valid & ~np.isfinite(values[target.node])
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
