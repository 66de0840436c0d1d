"""Outputs whose trials pass the end of a turn, as those of atan2 do near ±180°.

Each place where an angle can wrap is approached along its steepest direction, which is followed
as it bends. If the output jumps there by a whole turn, every trial is taken within half a turn of
the estimate. Any other jump is the model's own, and is warned of.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.base.errors import InputError, Remark, counted
from mcunc.distributions.shapes import student_k
from mcunc.equations.graph import Graph
from mcunc.system.angles.turns import possible_turns, whole_turn
from mcunc.system.system import Leaf, System, Target

_REACHED, _FARTHEST = 1 - 1e-8, 20  # the way is as long as holds so many trials, in units of u
_NEAR = 0.7  # of that way: beyond it too few trials pass to speak of
_STEP = 1e-4  # of u, for a slope
_HALVINGS = 30
_LEGS = 8  # each goes up to an eighth of the way round the estimate
_BENT = 0.9  # the cosine between two steepest directions, below which a way is followed on


class _Jump(NamedTuple):
    op: str
    sizes: Floats  # of the output, in the records where it is met
    near: bool
    records: Ints


@dataclass(frozen=True, eq=False)
class _Way:
    """The leaves at `start` + t·`step`, by record."""

    graph: Graph
    start: Mapping[int, Floats]
    step: Mapping[int, Floats]

    def value(self, node: int, t: Values) -> Values:
        leaves = {n: x + t * self.step.get(n, 0.0) for n, x in self.start.items()}
        return self.graph.evaluate(leaves, [node])[node]

    def at(self, rows: Flags) -> "_Way":
        start, step = ({n: x[rows] for n, x in own.items()} for own in (self.start, self.step))
        return _Way(self.graph, start, step)


def _moves(
    system: System, start: Mapping[int, Floats], node: int, rows: Values
) -> dict[int, Floats]:
    """What each leaf's u adds to a node. Of two one-sided slopes, one may span the jump."""
    graph, moves = system.graph, {}
    centre = graph.evaluate(dict(start), [node])[node]
    for leaf in (n for n in graph.leaves_of(node) if np.any(system.leaf_uncertainties[n])):
        way = _Way(graph, start, {leaf: _spread(system, leaf)[rows]})
        up, down = way.value(node, _STEP) - centre, centre - way.value(node, -_STEP)
        moves[leaf] = np.nan_to_num(np.where(np.abs(up) < np.abs(down), up, down)) / _STEP
    return moves


def _spread(system: System, leaf: int) -> Floats:
    return np.broadcast_to(system.leaf_uncertainties[leaf], system.size)


def _length(parts: Mapping[int, Floats]) -> Values:
    return np.sqrt(sum(part**2 for part in parts.values()))


def _normalised(parts: Mapping[int, Floats]) -> dict[int, Floats]:
    length = _length(parts)
    return {n: np.nan_to_num(part / length) for n, part in parts.items()}


def _legs(
    system: System, start: Mapping[int, Floats], node: int, radius: float
) -> Iterator[tuple[_Way, Flags]]:
    """Ways that raise a node, or lower it for a negative radius, each with its records.

    The first is straight. Where the trials surround the origin of an atan2, no straight way need
    meet the end of the turn, so the others go round the estimate at that radius, in units of u.
    """
    rows = np.ones(system.size, bool)
    first = _normalised(_moves(system, start, node, rows))

    def in_units(parts: Mapping[int, Floats]) -> dict[int, Floats]:
        return {n: part * radius * _spread(system, n)[rows] for n, part in parts.items()}

    def leaves_at(place: Mapping[int, Floats]) -> dict[int, Floats]:
        moved = in_units(place)
        return {n: x[rows] + moved.get(n, 0.0) for n, x in start.items()}

    if not first:
        return
    yield _Way(system.graph, start, in_units(first)), rows
    there = _normalised(_moves(system, leaves_at(first), node, rows))
    rows = (sum(first[n] * there[n] for n in first) < _BENT) & (_length(there) > 0)
    place = {n: part[rows] for n, part in first.items()}
    for _ in range(_LEGS * bool(rows.any())):
        steepest = _normalised(_moves(system, leaves_at(place), node, rows))
        ahead = _normalised({n: place[n] + steepest[n] for n in place})
        step = in_units({n: ahead[n] - place[n] for n in place})
        yield _Way(system.graph, leaves_at(place), step), rows
        place = ahead


def _jump(way: _Way, node: int, output: int, sign: int) -> tuple[Flags, Floats]:
    """Where the node passes its end before t = 1, and the size of the output's jump there."""
    op, centre = way.graph.nodes[node].op, way.value(node, 0.0)

    def has_passed(way: _Way, t: Values, centre: Floats) -> Values:
        moved = way.value(node, t) - centre
        return np.abs(moved) > 0 if op == "less" else moved * sign < 0

    beyond = np.zeros(len(centre))
    for t in 1 / 2.0 ** np.arange(4):
        beyond[has_passed(way, t, centre)] = t
    if not (rows := beyond != 0).any():
        return rows, np.zeros(0)
    way, centre, before, beyond = way.at(rows), centre[rows], np.zeros(rows.sum()), beyond[rows]
    whole = np.abs(way.value(output, beyond) - way.value(output, before))
    for _ in range(_HALVINGS):
        passed = has_passed(way, middle := (before + beyond) / 2, centre)
        before, beyond = np.where(passed, before, middle), np.where(passed, middle, beyond)
    first, second = way.value(output, before), way.value(output, beyond)
    sizes = np.abs(second - first)
    sizes[~(sizes > 1e-4 * whole + 1e-9 * np.abs(first))] = 0
    return rows, sizes


def _start(system: System, node: int) -> dict[int, Floats]:
    estimates = system.estimates
    return {n: np.broadcast_to(estimates[n], system.size) for n in system.graph.leaves_of(node)}


def _reach(system: System) -> float:
    dof = min((system.variates[n].shape.moments for n in system.acting), default=math.inf)
    return min(float(student_k(_REACHED, dof)), _FARTHEST)


def spread_of(system: System, node: int) -> Values:
    """About as far as a node's trials lie from its estimate, by record."""
    with suppress(InputError):  # a step may leave a Python function's domain
        return _reach(system) * _length(_moves(system, _start(system, node), node, slice(None)))
    return 0.0


def _jumps(system: System, target: Target) -> Iterator[_Jump]:
    graph, nodes = system.graph, system.graph.ancestry([target.node])
    ops = {graph.nodes[node].op for node in nodes}
    is_angle = whole_turn(target.unit) is not None
    # A turn may be added by hand, or inside a Python function.
    wraps = {"atan2", "mod"} | ({"less", "item"} if is_angle else set())
    wraps |= {"less"} if "atan2" in ops and not target.unit else set()
    if not wraps & ops:
        return
    start, reach = _start(system, target.node), _reach(system)
    system = replace(system, graph=graph.copy())
    for node in (node for node in nodes if graph.nodes[node].op in wraps):
        op, args, _ = graph.nodes[node]
        guide = system.graph.apply("sub", *args) if op == "less" else node
        for sign, share in itertools.product((1, -1), (_NEAR, 1)):
            with suppress(InputError):  # the way may leave a Python function's domain
                for way, rows in _legs(system, start, guide, sign * share * reach):
                    met, sizes = _jump(way, node, target.node, sign)
                    if met.any():
                        yield _Jump(op, sizes, share == _NEAR, np.flatnonzero(rows)[met])


def _about_its_estimate(system: System, name: str, turn: float) -> System:
    graph, target, leaves = system.graph.copy(), system.outputs[name], system.leaves
    lowest = graph.evaluate(system.estimates, [target.node])[target.node] - turn / 2
    if np.ndim(lowest):
        start, leaves = graph.intern("leaf", payload=len(leaves)), (*leaves, Leaf("", "", lowest))
    else:
        start = graph.constant(lowest)
    within = graph.apply("mod", graph.apply("sub", target.node, start), graph.constant(turn))
    outputs = {**system.outputs, name: replace(target, node=graph.apply("add", within, start))}
    return replace(system, graph=graph, leaves=leaves, outputs=outputs)


def _warned(system: System, name: str, met: list[tuple[_Jump, Flags]], what: str) -> System:
    """`what` has a place for the records in which a chosen jump is near."""
    records = np.zeros(system.size, bool)
    for jump, chosen in met:
        records[jump.records] |= chosen & jump.near
    where = "" if system.rows is None else f" in {counted(int(records.sum()), 'record')}"
    said = [Remark(name + what.replace("{}", where)).about(f"{name} wraps")] * bool(records.any())
    return replace(system, warnings=(*system.warnings, *said))


def _unwrapped(system: System, name: str) -> System:
    target = system.outputs[name]
    jumps = list(_jumps(system, target))
    others = [(jump, (jump.sizes > 0) & (jump.op in ("atan2", "mod"))) for jump in jumps]
    for turn in possible_turns(target.unit):
        met = [(jump, np.isclose(jump.sizes, turn, rtol=1e-4)) for jump in jumps]
        if any(chosen.any() for _, chosen in met):
            others = [
                (jump, own & ~whole) for (jump, own), (_, whole) in zip(others, met, strict=True)
            ]
            said = (
                " may pass the end of its turn{}. Its trials are unwrapped to lie within half a "
                "turn of the estimate, so its interval may pass that end."
            )
            system = _warned(_about_its_estimate(system, name, turn), name, met, said)
            break
    said = (
        " jumps near its estimate{}, where atan2 or mod passes the end of its turn. The trials "
        "keep that jump; if it is not meant, measure the angle from another direction."
    )
    return _warned(system, name, others, said)


@np.errstate(all="ignore")
def with_trials_unwrapped(system: System) -> System:
    for name in system.outputs:
        system = _unwrapped(system, name)
    return system
