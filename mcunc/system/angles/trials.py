"""Outputs whose trials pass the end of a turn, as those of atan2 do near ±180°.

Each place where an angle can wrap is approached along its steepest direction. If the output jumps
there by a whole turn, every trial is taken within half a turn of the estimate. Any other jump is
the model's own, and is warned of.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.base.errors import InputError, Remark, counted
from mcunc.distributions.shapes import student_k
from mcunc.equations.graph import Graph
from mcunc.system.angles.turns import possible_turns, whole_turn
from mcunc.system.system import Leaf, System, Target

_REACHED, _FARTHEST = 1 - 1e-8, 20  # the way is as long as holds so many trials, in units of u
_NEAR = 0.7  # of that way: beyond it too few trials pass to speak of
_STEP = 1e-4  # of u, for a slope
_HALVINGS = 30


class _Jump(NamedTuple):
    op: str
    sizes: Floats  # of the output, in the records where it is met
    near: Flags  # for each of those
    records: Flags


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


def _steepest(system: System, start: Mapping[int, Floats], node: int) -> dict[int, Floats]:
    """The step that raises a node by its u. Of two one-sided slopes, one may span the jump."""
    graph, moves = system.graph, {}
    centre = graph.evaluate(dict(start), [node])[node]
    for leaf in (n for n in graph.leaves_of(node) if np.any(system.leaf_uncertainties[n])):
        way = _Way(graph, start, {leaf: system.leaf_uncertainties[leaf]})
        up, down = way.value(node, _STEP) - centre, centre - way.value(node, -_STEP)
        moves[leaf] = np.nan_to_num(np.where(np.abs(up) < np.abs(down), up, down))
    length = np.sqrt(sum(move**2 for move in moves.values()))
    return {n: np.nan_to_num(x / length) * system.leaf_uncertainties[n] for n, x in moves.items()}


def _jump(way: _Way, node: int, output: int, reach: float) -> _Jump | None:
    """`reach` has the sign of the side that is tried."""
    op, centre = way.graph.nodes[node].op, way.value(node, 0.0)

    def has_passed(way: _Way, t: Values, centre: Floats) -> Values:
        moved = way.value(node, t) - centre
        return np.abs(moved) > 0 if op == "less" else moved * reach < 0

    beyond = np.zeros(len(centre))
    for t in reach / 2.0 ** np.arange(4):
        beyond[has_passed(way, t, centre)] = t
    if not (rows := beyond != 0).any():
        return None
    way, centre, before, beyond = way.at(rows), centre[rows], np.zeros(rows.sum()), beyond[rows]
    whole = np.abs(way.value(output, beyond) - way.value(output, before))
    for _ in range(_HALVINGS):
        passed = has_passed(way, middle := (before + beyond) / 2, centre)
        before, beyond = np.where(passed, before, middle), np.where(passed, middle, beyond)
    first, second = way.value(output, before), way.value(output, beyond)
    sizes = np.abs(second - first)
    sizes[~(sizes > 1e-4 * whole + 1e-9 * np.abs(first))] = 0
    return _Jump(op, sizes, np.abs(beyond / reach) < _NEAR, rows)


def _jumps(system: System, target: Target) -> Iterator[_Jump]:
    graph, nodes = system.graph, system.graph.ancestry([target.node])
    ops = {graph.nodes[node].op for node in nodes}
    is_angle = whole_turn(target.unit) is not None
    # A turn may be added by hand, or inside a Python function.
    wraps = {"atan2", "mod"} | ({"less", "item"} if is_angle else set())
    wraps |= {"less"} if "atan2" in ops and not target.unit else set()
    if not wraps & ops:
        return
    estimates = system.estimates
    start = {n: np.broadcast_to(estimates[n], system.size) for n in graph.leaves_of(target.node)}
    dof = min((system.variates[n].shape.moments for n in system.acting), default=math.inf)
    reach = min(float(student_k(_REACHED, dof)), _FARTHEST)
    system = replace(system, graph=graph.copy())
    for node in (node for node in nodes if graph.nodes[node].op in wraps):
        op, args, _ = graph.nodes[node]
        with suppress(InputError):  # the way may leave a Python function's domain
            step = _steepest(
                system, start, system.graph.apply("sub", *args) if op == "less" else node
            )
            way = _Way(graph, start, step)
            yield from filter(
                None, (_jump(way, node, target.node, t) for t in (reach, -reach) if step)
            )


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
                " is near the end of its turn{}. Its trials are unwrapped to lie within half a "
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
