"""Decide where a model can be evaluated: refuse a reading, or keep a series' valid records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Flags, Ints, Values
from mcunc.base.errors import InputError, Remark, counted, listed, quoted
from mcunc.model.equations.implicit import Roots
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Check
from mcunc.model.scenario.source import SYSTEMATIC, Effect
from mcunc.model.scenario.times import period_starts
from mcunc.model.system.angles import with_angles_at_their_limits, with_trials_unwrapped
from mcunc.model.system.system import System
from mcunc.model.system.values import read_column


class Condition(NamedTuple):
    node: int
    check: Check
    about: int | None = None  # the chained output that it guards


def screened(system: System, conditions: Sequence[Condition], records: Records | None) -> System:
    nodes = [target.node for target in system.outputs.values()]
    relevant = {None, *system.graph.ancestry(nodes)}
    conditions = [condition for condition in conditions if condition.about in relevant]
    nodes += [condition.node for condition in conditions]
    values = system.graph.evaluate(system.estimates, nodes)
    if records is None:
        system = _reading(system, conditions, values)
    else:
        system = _series(system, conditions, values, records)
    return with_angles_at_their_limits(with_trials_unwrapped(system))


def _inputs_behind(system: System, node: int) -> str:
    leaves = [system.inputs[number] for number in system.graph.inputs_of(node)]
    return listed(
        (f"{leaf.name} = {leaf.estimate:g} {leaf.unit}".strip() for leaf in leaves), most=6
    )


def _operands(system: System, node: int) -> Sequence[int]:
    """Without the bounds on a root, which may well be infinite."""
    _, args, payload = system.graph.nodes[node]
    return payload.split(args)[0] if isinstance(payload, Roots) else args


def undefined_equation(system: System, values: dict[int, Values], output: int) -> tuple[str, int]:
    """The equation and the node at which an output first stops being finite."""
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
            raise InputError(Remark(what + f" at {at}" * bool(at)).about(what))
    sizes = {name: values[target.node] for name, target in system.outputs.items()}
    sizes |= {f"the size of {e.label}": term.scale for e in system.variates for term in e.terms}
    for name, size in sizes.items():
        if size and not 1 / limits.MAGNITUDE < abs(size) < limits.MAGNITUDE:
            raise InputError(f"{name} is {size:g}, outside 1e-100 to 1e100; use another unit")
    return replace(system, warnings=tuple(warnings))


def draw_groups(effect: Effect, records: Records) -> tuple[Ints, Flags]:
    """For each record the number of its draw (its moment, for a decay), and whether it is known."""
    known = np.ones(len(records), dtype=bool)
    if effect.kind == "random":
        return records.identities, known
    if effect.matrix:
        rows = records.columns[effect.matrix.rows]
        return np.nan_to_num(rows).astype(np.int64), np.isfinite(rows)
    if effect.kind == "column":
        bins = np.floor(read_column(records, effect.name, None) / effect.step)
        return np.nan_to_num(bins).astype(np.int64), np.isfinite(bins)
    if records.middle is None:
        raise InputError(
            f"the effect {quoted(str(effect))} needs time; along {records.axis_name}, write "
            f'{{ column = "{records.axis_name}", step = ... }}'
        )
    if effect.decays:
        return records.identities, known
    return period_starts(records.middle, effect.name, records.timezone), known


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
            groups[variate.effect], known[variate.effect] = draw_groups(variate.effect, records)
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
        raise InputError(" ".join([lacking, *reasons]))
    whole = replace(
        system.keeping(used),
        rows=np.arange(len(records)),
        draw_groups=groups,
        flagged=flagged if any(c.check.action == "flag" for c in conditions) else None,
        warnings=(*records.warnings, *system.warnings, *reasons),
    )
    return whole if valid.all() else whole.at(valid)
