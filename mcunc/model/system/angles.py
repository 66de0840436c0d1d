"""An angle that lies on another turn than its limits, as 359.9° does for limits of ±1°.

A whole turn, in the unit of an angle.

Readings such as 359.8° and 0.1°, which lie close together.

Outputs whose trials pass the end of a turn, as those of atan2 do near ±180°.

Each place where an angle can wrap is approached along its steepest direction, which is followed
as it bends. If the output jumps there by a whole turn, every trial is taken within half a turn of
the estimate. Any other jump is the model's own, and is warned of.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.base.errors import InputError, Remark, counted, located
from mcunc.model.distributions.standard import student_k
from mcunc.model.equations.graph import Graph
from mcunc.model.scenario.scenario import Input, Scenario
from mcunc.model.system.account import Account
from mcunc.model.system.system import InputQuantity, OutputQuantity, System
from mcunc.model.units.quantity import Note
from mcunc.model.units.units import try_unit


def whole_turn(unit: str | None) -> float | None:
    known = try_unit(unit)
    return 2 * math.pi / known.factor if known and known.is_angle else None


def possible_turns(unit: str | None) -> tuple[float, ...]:
    """What states no unit may be in degrees or in radians."""
    if not unit:
        return 360.0, 2 * math.pi
    return () if (turn := whole_turn(unit)) is None else (turn,)


def turns_to_limits(values: Floats, limits: tuple[float, float], turn: float) -> Floats:
    """How many bring each value nearest to the limits; none if those span a whole turn."""
    low, high = limits
    if not high - low < turn:
        return np.zeros(np.shape(values))
    return np.asarray(np.round(((low + high) / 2 - values) / turn))


_TIGHT = 0.15  # of a turn: numbers with no unit look like angles if they come together so well
_PERIODIC = ("mod", "sin", "cos", "tan", "sind", "cosd", "tand", "where")
_BESIDE = 0.25  # of a turn: another angle so near is one that the readings may be compared with


def _together(values: Floats, turn: float) -> Floats:
    """On the shortest arc that holds them all, with their mean in the range that they use."""
    around = np.sort(values % turn)
    start = around[(np.argmax(np.diff(around, append=around[0] + turn)) + 1) % len(around)]
    moved = values - turn * np.round((values - start - (values % turn - start) % turn) / turn)
    lowest = 0.0 if values.min() >= 0 else -turn / 2
    return np.asarray(moved - turn * np.floor((moved.mean() - lowest) / turn))


def _read(given: Sequence[float], key: str, unit: str | None) -> Floats | None:
    """Return readings or samples moved together, or None if they stay as they are."""
    values = np.array(given, float)
    for turn in () if unit == "" else possible_turns(unit):
        if not turn / 2 < np.ptp(values) <= turn * 1.001:
            continue
        moved = _together(values, turn)
        if unit and np.ptp(moved) < turn / 2:
            return moved
        if not unit and np.ptp(moved) < _TIGHT * turn and np.abs(values).max() <= turn:
            angle = "deg" if turn == 360 else "rad"
            raise InputError(
                f'its {key} look like angles that pass the end of their turn; give it unit = "'
                f'{angle}" if they are, and its own unit or unit = "" if they are not'
            )
        if unit and key == "readings" and np.std(moved) < np.std(values) * (1 - 1e-9):
            raise InputError(
                "its readings spread over more than half a turn, so their mean depends on where "
                'the turn ends; write them as plain numbers on one turn, with unit = ""'
            )
    return None


def _direction(entry: Input) -> float | None:
    """In turns, if the input is an angle and is stated as numbers."""
    series = next(filter(None, (own.readings or own.samples for own in entry.sources)), None)
    value = float(np.mean(series)) if entry.value is None and series else entry.value
    turn = whole_turn(entry.unit)
    return value / turn if turn and isinstance(value, int | float) else None


def _beside(moved: Floats, turn: float, others: Sequence[float]) -> Floats:
    """On the turn of the angles near them. Corrections lie about zero, so the largest decides."""
    gaps = {other: other - moved.mean() / turn for other in others}
    near = [other for other, gap in gaps.items() if abs(gap - round(gap)) < _BESIDE]
    return moved + turn * round(gaps[max(near, key=abs)]) if near else moved


def _check_turns(scenario: Scenario, inputs: Mapping[str, Input], account: Account) -> None:
    """Refuse the sum or the difference of readings such as 0.3° and 359.8°."""
    read = (name for name, entry in inputs.items() if any(own.readings for own in entry.sources))
    turns = {name: x for name in read if (x := _direction(inputs[name])) is not None}
    if not (turns and abs(np.ptp(list(turns.values())) - 1) < _TIGHT):
        return
    low, *_, high = sorted(turns, key=turns.__getitem__)
    said = (
        f"The readings of {low} and {high} lie either side of the end of their turn. For the angle "
        "between two directions in deg, write mod(a - b + 180, 360) - 180; for plain numbers, "
        'give the inputs unit = "".'
    )
    if callable(scenario.equations):
        account.warnings.append(said)
        return
    equations = scenario.sorted_equations
    for name in scenario.declared_outputs or equations.results:
        behind = equations.behind({name})
        steps = [x for _, own, text in equations.definitions if own in behind for x in text.steps]
        if {low, high} <= behind and not any(step.op in _PERIODIC for step in steps):
            raise InputError(said)


def with_readings_unwrapped(
    scenario: Scenario, prefix: str, account: Account
) -> tuple[Scenario, dict[str, float]]:
    """Also the whole turn of each input that is unwrapped."""
    inputs, found = dict(scenario.inputs), dict[tuple[str, int, str], Floats]()
    for name, entry in inputs.items():
        for n, source in enumerate(entry.sources):
            key = "readings" if source.readings else "samples"
            given = getattr(source, key)
            with located(f"inputs.{name}"):
                if given and (moved := _read(given, key, entry.unit)) is not None:
                    found[name, n, key] = moved
    turns = {name: whole_turn(inputs[name].unit) or 0.0 for name, _, _ in found}
    stated = (_direction(entry) for name, entry in inputs.items() if name not in turns)
    others = [direction for direction in stated if direction is not None]
    for (name, n, key), together in found.items():
        moved, sources = _beside(together, turns[name], others), list(inputs[name].sources)
        others.append(float(moved.mean()) / turns[name])
        changes: dict[str, Any] = {key: moved.tolist()}
        sources[n] = replace(sources[n], **changes)
        inputs[name] = replace(inputs[name], sources=sources)
        ends = f"{moved.min():.10g} to {moved.max():.10g} {inputs[name].unit}"
        said = f"its {key} pass the end of their turn, and are unwrapped to lie from {ends}"
        account.take_notes(f"inputs.{name}", prefix + name, [Note(said, True)])
    _check_turns(scenario, inputs, account)
    return replace(scenario, inputs=inputs) if found else scenario, turns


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
    for leaf in (n for n in graph.inputs_of(node) if np.any(system.input_uncertainties[n])):
        way = _Way(graph, start, {leaf: _spread(system, leaf)[rows]})
        up, down = way.value(node, _STEP) - centre, centre - way.value(node, -_STEP)
        moves[leaf] = np.nan_to_num(np.where(np.abs(up) < np.abs(down), up, down)) / _STEP
    return moves


def _spread(system: System, leaf: int) -> Floats:
    return np.broadcast_to(system.input_uncertainties[leaf], system.size)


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
    return {n: np.broadcast_to(estimates[n], system.size) for n in system.graph.inputs_of(node)}


def _reach(system: System) -> float:
    dof = min((system.variates[n].distribution.moments for n in system.acting), default=math.inf)
    return min(float(student_k(_REACHED, dof)), _FARTHEST)


def spread_of(system: System, node: int) -> Values:
    """About as far as a node's trials lie from its estimate, by record."""
    with suppress(InputError):  # a step may leave a Python function's domain
        return _reach(system) * _length(_moves(system, _start(system, node), node, slice(None)))
    return 0.0


def _jumps(system: System, target: OutputQuantity) -> Iterator[_Jump]:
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
    graph, target, leaves = system.graph.copy(), system.outputs[name], system.inputs
    lowest = graph.evaluate(system.estimates, [target.node])[target.node] - turn / 2
    if np.ndim(lowest):
        start, leaves = (
            graph.intern("leaf", payload=len(leaves)),
            (*leaves, InputQuantity("", "", lowest)),
        )
    else:
        start = graph.constant(lowest)
    within = graph.apply("mod", graph.apply("sub", target.node, start), graph.constant(turn))
    outputs = {**system.outputs, name: replace(target, node=graph.apply("add", within, start))}
    return replace(system, graph=graph, inputs=leaves, outputs=outputs)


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


def _steps(system: System, output: int, values: dict[int, Values]) -> Iterator[Values]:
    """What the output gains by one more turn of each part whose turn is only a convention."""
    graph, read = system.graph, {}
    for node in values:
        op, args, payload = graph.nodes[node]
        if op == "leaf" and system.inputs[payload].turn:
            read[node] = values[node] + system.inputs[payload].turn
        elif op in ("atan2", "mod"):
            given = {node: values[node] + (values[args[1]] if op == "mod" else 2 * math.pi)}
            yield graph.evaluate(system.estimates, [output], given)[output] - values[output]
    for given in (read, *({node: value} for node, value in read.items())) if read else ():
        yield graph.evaluate(system.estimates, [output], given)[output] - values[output]


def _moved(system: System, name: str, shift: Values) -> System:
    graph, target, leaves = system.graph.copy(), system.outputs[name], system.inputs
    if system.rows is None:
        node = graph.constant(float(np.squeeze(shift)))
    else:
        node, leaves = (
            graph.intern("leaf", payload=len(leaves)),
            (*leaves, InputQuantity("", "", shift)),
        )
    outputs = {**system.outputs, name: replace(target, node=graph.apply("add", target.node, node))}
    return replace(system, graph=graph, inputs=leaves, outputs=outputs)


def _on_their_turn(system: System, name: str, turn: float) -> System:
    target = system.outputs[name]
    assert target.limits is not None
    (low, high), values = target.limits, system.graph.evaluate(system.estimates, [target.node])
    value = np.broadcast_to(values[target.node], system.size)
    shift = turn * turns_to_limits(value, target.limits, turn)
    if not shift.any():
        return system
    is_direction = any(np.allclose(np.abs(x), turn) for x in _steps(system, target.node, values))
    if not (is_direction or target.unit):
        return system
    margin = spread_of(system, target.node)
    shift[(value + shift < low - margin) | (value + shift > high + margin)] = 0
    if not shift.any():
        return system
    where = "" if system.rows is None else f" in {counted(int(np.count_nonzero(shift)), 'record')}"
    said = f"{name} lies on another turn than its limits{where}"
    if not is_direction:
        whole = "2*pi" if math.isclose(turn, 2 * math.pi) else f"{turn:.10g}"
        remedy = (
            f"if it is a direction, put it in mod(..., {whole}); if not, state no unit of angle"
        )
        raise InputError(Remark(f"{said}; {remedy}").about(f"{name} turns"))
    system, said = _moved(system, name, shift), f"{said}, and is moved onto theirs."
    return replace(system, warnings=(*system.warnings, Remark(said).about(f"{name} turns")))


@np.errstate(all="ignore")
def with_angles_at_their_limits(system: System) -> System:
    for name, target in system.outputs.items():
        for turn in possible_turns(target.unit) if target.limits else ():
            system = _on_their_turn(system, name, turn)
    return system
