"""Angles that wrap: 359.9° and -0.1° are the same direction.

`with_readings_unwrapped` moves observations such as 359.8° and 0.1° onto one turn before they are
averaged. `with_trials_unwrapped` keeps an output's trials within half a turn of its estimate, where
atan2 or mod would split them. `with_angles_at_their_limits` moves an output such as 359.9° onto the
turn of its limits, such as ±1°.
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

_NARROW_ARC = 0.15  # of a turn: unitless numbers that fit on so short an arc look like angles
_PERIODIC = ("mod", "sin", "cos", "tan", "sind", "cosd", "tand", "where")
_NEARBY_ANGLE = 0.25  # of a turn: observations may be compared with an angle that is so near
_SEARCH_COVERAGE = 1 - 1e-8  # the probability within the radius that is searched for jumps
_LARGEST_RADIUS = 20  # standard uncertainties
_NEAR = 0.7  # of the radius: too few trials pass a jump beyond this to deserve a warning
_STEP = 1e-4  # of u, for a slope
_HALVINGS = 30
_SEGMENTS = 8  # each goes up to an eighth of the way round the estimate
_BENT = 0.9  # the cosine between two steepest directions, below which a path is continued


def whole_turn(unit: str | None) -> float | None:
    """Return one turn in this unit, such as 360 for "deg", or None if it is no unit of angle."""
    known = try_unit(unit)
    return 2 * math.pi / known.factor if known and known.is_angle else None


def _possible_turns(unit: str | None) -> tuple[float, ...]:
    """Return each size that a turn may have. A number with no unit may be in deg or in rad."""
    if not unit:
        return 360.0, 2 * math.pi
    return () if (turn := whole_turn(unit)) is None else (turn,)


def _turns_to_limits(values: Floats, limits: tuple[float, float], turn: float) -> Floats:
    """Return how many turns bring each value nearest to the limits; 0 if the limits span a turn."""
    low, high = limits
    if not high - low < turn:
        return np.zeros(np.shape(values))
    return np.asarray(np.round(((low + high) / 2 - values) / turn))


def _on_shortest_arc(values: Floats, turn: float) -> Floats:
    """Move angles by whole turns onto the shortest arc that holds them all.

    Their mean then lies from 0 to a turn, or within ± half a turn if any angle was negative.
    """
    around = np.sort(values % turn)
    start = around[(np.argmax(np.diff(around, append=around[0] + turn)) + 1) % len(around)]
    moved = values - turn * np.round((values - start - (values % turn - start) % turn) / turn)
    lowest = 0.0 if values.min() >= 0 else -turn / 2
    return np.asarray(moved - turn * np.floor((moved.mean() - lowest) / turn))


def _unwrapped_observations(given: Sequence[float], key: str, unit: str | None) -> Floats | None:
    """Return readings or samples moved together, or None if they stay as they are."""
    values = np.array(given, float)
    for turn in () if unit == "" else _possible_turns(unit):
        if not turn / 2 < np.ptp(values) <= turn * 1.001:
            continue
        moved = _on_shortest_arc(values, turn)
        if unit and np.ptp(moved) < turn / 2:
            return moved
        if not unit and np.ptp(moved) < _NARROW_ARC * turn and np.abs(values).max() <= turn:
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
    """Return the input's value in turns, or None unless it is an angle stated as numbers."""
    series = next(
        filter(None, (source.readings or source.samples for source in entry.sources)), None
    )
    value = float(np.mean(series)) if entry.value is None and series else entry.value
    turn = whole_turn(entry.unit)
    return value / turn if turn and isinstance(value, int | float) else None


def _on_turn_of_neighbours(moved: Floats, turn: float, others: Sequence[float]) -> Floats:
    """Move angles onto the turn of a nearby angle among `others`, which are in turns.

    Corrections lie about zero, so the largest of the nearby angles decides.
    """
    gaps = {other: other - moved.mean() / turn for other in others}
    near = [other for other, gap in gaps.items() if abs(gap - round(gap)) < _NEARBY_ANGLE]
    return moved + turn * round(gaps[max(near, key=abs)]) if near else moved


def _check_turns(scenario: Scenario, inputs: Mapping[str, Input], account: Account) -> None:
    """Refuse the sum or the difference of readings such as 0.3° and 359.8°."""
    read = (name for name, entry in inputs.items() if any(x.readings for x in entry.sources))
    turns = {name: x for name in read if (x := _direction(inputs[name])) is not None}
    if not (turns and abs(np.ptp(list(turns.values())) - 1) < _NARROW_ARC):
        return
    low, *_, high = sorted(turns, key=turns.__getitem__)
    message = (
        f"The readings of {low} and {high} lie either side of the end of their turn. For the angle "
        "between two directions in deg, write mod(a - b + 180, 360) - 180; for plain numbers, "
        'give the inputs unit = "".'
    )
    if scenario.takes_numbers:
        account.warnings.append(message)
        return
    equations = scenario.sorted_equations
    for name in scenario.declared_outputs or equations.results:
        behind = equations.behind({name})
        steps = [
            x for _, result, text in equations.definitions if result in behind for x in text.steps
        ]
        if {low, high} <= behind and not any(step.op in _PERIODIC for step in steps):
            raise InputError(message)


def with_readings_unwrapped(
    scenario: Scenario, prefix: str, account: Account
) -> tuple[Scenario, dict[str, float]]:
    """Move the readings or samples of each angle onto one turn, and note that in `account`.

    Return the new scenario, and a whole turn in the unit of each input that was unwrapped. `prefix`
    precedes the names of the inputs of a chained scenario.
    """
    inputs, unwrapped = dict(scenario.inputs), dict[tuple[str, int, str], Floats]()
    for name, entry in inputs.items():
        for n, source in enumerate(entry.sources):
            key = "readings" if source.readings else "samples"
            given = getattr(source, key)
            with located(f"inputs.{name}"):
                if given and (moved := _unwrapped_observations(given, key, entry.unit)) is not None:
                    unwrapped[name, n, key] = moved
    turns = {name: whole_turn(inputs[name].unit) or 0.0 for name, _, _ in unwrapped}
    stated = (_direction(entry) for name, entry in inputs.items() if name not in turns)
    others = [direction for direction in stated if direction is not None]
    for (name, n, key), together in unwrapped.items():
        moved, sources = (
            _on_turn_of_neighbours(together, turns[name], others),
            list(inputs[name].sources),
        )
        others.append(float(moved.mean()) / turns[name])
        changes: dict[str, Any] = {key: moved.tolist()}
        sources[n] = replace(sources[n], **changes)
        inputs[name] = replace(inputs[name], sources=sources)
        extent = f"{moved.min():.10g} to {moved.max():.10g} {inputs[name].unit}"
        message = f"its {key} pass the end of their turn, and are unwrapped to lie from {extent}"
        account.take_notes(f"inputs.{name}", prefix + name, [Note(message, True)])
    _check_turns(scenario, inputs, account)
    return replace(scenario, inputs=inputs) if unwrapped else scenario, turns


class _Jump(NamedTuple):
    """A place where a node wraps. `near` says whether enough trials pass it for a warning."""

    op: str
    sizes: Floats  # of the output, in the records where it is met
    near: bool
    records: Ints


@dataclass(frozen=True, eq=False)
class _Path:
    """A straight path through the input quantities, `start` + t·`step`, for each record."""

    graph: Graph
    start: Mapping[int, Floats]
    step: Mapping[int, Floats]

    def value(self, node: int, t: Values) -> Values:
        inputs = {n: x + t * self.step.get(n, 0.0) for n, x in self.start.items()}
        return self.graph.evaluate(inputs, [node])[node]

    def at(self, rows: Flags) -> "_Path":
        start, step = ({n: x[rows] for n, x in part.items()} for part in (self.start, self.step))
        return _Path(self.graph, start, step)


def _contributions(
    system: System, start: Mapping[int, Floats], node: int, rows: Values
) -> dict[int, Floats]:
    """Return each input's sensitivity times its standard uncertainty, for a node at `start`.

    The smaller of the two one-sided slopes is taken, because the other may span a jump.
    """
    graph, moves = system.graph, {}
    centre = graph.evaluate(dict(start), [node])[node]
    for index in (n for n in graph.inputs_of(node) if np.any(system.input_uncertainties[n])):
        path = _Path(graph, start, {index: _input_uncertainty(system, index)[rows]})
        up, down = path.value(node, _STEP) - centre, centre - path.value(node, -_STEP)
        moves[index] = np.nan_to_num(np.where(np.abs(up) < np.abs(down), up, down)) / _STEP
    return moves


def _input_uncertainty(system: System, index: int) -> Floats:
    return np.broadcast_to(system.input_uncertainties[index], system.size)


def _length(parts: Mapping[int, Floats]) -> Values:
    return np.sqrt(sum(part**2 for part in parts.values()))


def _normalised(parts: Mapping[int, Floats]) -> dict[int, Floats]:
    length = _length(parts)
    return {n: np.nan_to_num(part / length) for n, part in parts.items()}


def _paths(
    system: System, start: Mapping[int, Floats], node: int, radius: float
) -> Iterator[tuple[_Path, Flags]]:
    """Yield paths that raise a node, or lower it if `radius` < 0, each with a mask of its records.

    The first path follows the steepest direction. Where the trials surround the origin of an atan2,
    no straight path need meet the end of the turn, so further paths go round the estimate at
    `radius` standard uncertainties.
    """
    rows = np.ones(system.size, bool)
    first = _normalised(_contributions(system, start, node, rows))

    def in_units(parts: Mapping[int, Floats]) -> dict[int, Floats]:
        return {n: part * radius * _input_uncertainty(system, n)[rows] for n, part in parts.items()}

    def inputs_at(place: Mapping[int, Floats]) -> dict[int, Floats]:
        moved = in_units(place)
        return {n: x[rows] + moved.get(n, 0.0) for n, x in start.items()}

    if not first:
        return
    yield _Path(system.graph, start, in_units(first)), rows
    there = _normalised(_contributions(system, inputs_at(first), node, rows))
    rows = (sum(first[n] * there[n] for n in first) < _BENT) & (_length(there) > 0)
    place = {n: part[rows] for n, part in first.items()}
    for _ in range(_SEGMENTS * bool(rows.any())):
        steepest = _normalised(_contributions(system, inputs_at(place), node, rows))
        ahead = _normalised({n: place[n] + steepest[n] for n in place})
        step = in_units({n: ahead[n] - place[n] for n in place})
        yield _Path(system.graph, inputs_at(place), step), rows
        place = ahead


def _find_jump(path: _Path, node: int, output: int, sign: int) -> tuple[Flags, Floats]:
    """Return a mask of the records where the node wraps before t = 1, and the output's jump in
    each.
    """
    op, centre = path.graph.nodes[node].op, path.value(node, 0.0)

    def has_passed(path: _Path, t: Values, centre: Floats) -> Values:
        moved = path.value(node, t) - centre
        return np.abs(moved) > 0 if op == "less" else moved * sign < 0

    beyond = np.zeros(len(centre))
    for t in 1 / 2.0 ** np.arange(4):
        beyond[has_passed(path, t, centre)] = t
    if not (rows := beyond != 0).any():
        return rows, np.zeros(0)
    path, centre, before, beyond = path.at(rows), centre[rows], np.zeros(rows.sum()), beyond[rows]
    whole = np.abs(path.value(output, beyond) - path.value(output, before))
    for _ in range(_HALVINGS):
        passed = has_passed(path, middle := (before + beyond) / 2, centre)
        before, beyond = np.where(passed, before, middle), np.where(passed, middle, beyond)
    first, second = path.value(output, before), path.value(output, beyond)
    sizes = np.abs(second - first)
    sizes[~(sizes > 1e-4 * whole + 1e-9 * np.abs(first))] = 0
    return rows, sizes


def _input_estimates(system: System, node: int) -> dict[int, Floats]:
    estimates = system.estimates
    return {n: np.broadcast_to(estimates[n], system.size) for n in system.graph.inputs_of(node)}


def _search_radius(system: System) -> float:
    dof = min((system.variates[n].distribution.moments for n in system.acting), default=math.inf)
    return min(float(student_k(_SEARCH_COVERAGE, dof)), _LARGEST_RADIUS)


def _largest_deviation(system: System, node: int) -> Values:
    """Return roughly the largest distance of a node's trials from its estimate, by record."""
    with suppress(InputError):  # a step may leave a Python function's domain
        return _search_radius(system) * _length(
            _contributions(system, _input_estimates(system, node), node, slice(None))
        )
    return 0.0


def _jumps(system: System, output: OutputQuantity) -> Iterator[_Jump]:
    """Yield the jumps of an output that lie within reach of its trials."""
    graph, nodes = system.graph, system.graph.ancestry([output.node])
    ops = {graph.nodes[node].op for node in nodes}
    is_angle = whole_turn(output.unit) is not None
    # A turn may be added by hand, or inside a Python function.
    wraps = {"atan2", "mod"} | ({"less", "item"} if is_angle else set())
    wraps |= {"less"} if "atan2" in ops and not output.unit else set()
    if not wraps & ops:
        return
    start, reach = _input_estimates(system, output.node), _search_radius(system)
    system = replace(system, graph=graph.copy())
    for node in (node for node in nodes if graph.nodes[node].op in wraps):
        op, args, _ = graph.nodes[node]
        guide = system.graph.apply("sub", *args) if op == "less" else node
        for sign, share in itertools.product((1, -1), (_NEAR, 1)):
            with suppress(InputError):  # the way may leave a Python function's domain
                for path, rows in _paths(system, start, guide, sign * share * reach):
                    met, sizes = _find_jump(path, node, output.node, sign)
                    if met.any():
                        yield _Jump(op, sizes, share == _NEAR, np.flatnonzero(rows)[met])


def _with_exact_values(system: System, values: Values) -> tuple[System, int]:
    """Return the system with a copy of its graph, and a node there for a number or an array."""
    graph = system.graph.copy()
    if np.ndim(values) == 0:
        return replace(system, graph=graph), graph.constant(values)
    node = graph.intern("leaf", payload=len(system.inputs))
    return replace(
        system, graph=graph, inputs=(*system.inputs, InputQuantity("", "", values))
    ), node


def _about_its_estimate(system: System, name: str, turn: float) -> System:
    """Return the system with the output's trials kept within half a turn of its estimate."""
    output = system.outputs[name]
    estimate = system.graph.evaluate(system.estimates, [output.node])[output.node]
    system, start = _with_exact_values(system, estimate - turn / 2)
    graph = system.graph
    within = graph.apply("mod", graph.apply("sub", output.node, start), graph.constant(turn))
    outputs = {**system.outputs, name: replace(output, node=graph.apply("add", within, start))}
    return replace(system, outputs=outputs)


def _warned(system: System, name: str, met: list[tuple[_Jump, Flags]], what: str) -> System:
    """Add the warning `what` if a chosen jump is near. The count of records replaces its "{}"."""
    records = np.zeros(system.size, bool)
    for jump, chosen in met:
        records[jump.records] |= chosen & jump.near
    where = "" if system.rows is None else f" in {counted(int(records.sum()), 'record')}"
    warning = Remark(name + what.replace("{}", where)).about(f"{name} wraps")
    return replace(system, warnings=(*system.warnings, warning)) if records.any() else system


def _unwrapped(system: System, name: str) -> System:
    """Unwrap an output that jumps by a whole turn, and warn of any other jump of atan2 or mod."""
    output = system.outputs[name]
    jumps = list(_jumps(system, output))
    others = [(jump, (jump.sizes > 0) & (jump.op in ("atan2", "mod"))) for jump in jumps]
    for turn in _possible_turns(output.unit):
        met = [(jump, np.isclose(jump.sizes, turn, rtol=1e-4)) for jump in jumps]
        if any(chosen.any() for _, chosen in met):
            others = [
                (jump, jumped & ~whole)
                for (jump, jumped), (_, whole) in zip(others, met, strict=True)
            ]
            message = (
                " may pass the end of its turn{}. Its trials are unwrapped to lie within half a "
                "turn of the estimate, so its interval may pass that end."
            )
            system = _warned(_about_its_estimate(system, name, turn), name, met, message)
            break
    message = (
        " jumps near its estimate{}, where atan2 or mod passes the end of its turn. The trials "
        "keep that jump; if it is not meant, measure the angle from another direction."
    )
    has_angles = whole_turn(output.unit) or any(x.op == "atan2" for x, met in others if met.any())
    if not has_angles:
        message = (
            " jumps near its estimate{}, where mod starts again from zero. The trials keep that "
            "jump."
        )
    return _warned(system, name, others, message)


@np.errstate(all="ignore")
def with_trials_unwrapped(system: System) -> System:
    """Return the system with the trials of each wrapping output within half a turn of its
    estimate.
    """
    for name in system.outputs:
        system = _unwrapped(system, name)
    return system


def _changes_per_turn(system: System, output: int, values: dict[int, Values]) -> Iterator[Values]:
    """Yield the output's change when a turn is added to an atan2, a mod or unwrapped readings."""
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


def _on_turn_of_limits(system: System, name: str, turn: float) -> System:
    """Move an output by whole turns, in the records where that brings it to its limits."""
    output = system.outputs[name]
    assert output.limits is not None
    (low, high), values = output.limits, system.graph.evaluate(system.estimates, [output.node])
    value = np.broadcast_to(values[output.node], system.size)
    shift = turn * _turns_to_limits(value, output.limits, turn)
    if not shift.any():
        return system
    is_direction = any(
        np.allclose(np.abs(x), turn) for x in _changes_per_turn(system, output.node, values)
    )
    if not (is_direction or output.unit):
        return system
    margin = _largest_deviation(system, output.node)
    shift[(value + shift < low - margin) | (value + shift > high + margin)] = 0
    if not shift.any():
        return system
    where = "" if system.rows is None else f" in {counted(int(np.count_nonzero(shift)), 'record')}"
    message = f"{name} lies on another turn than its limits{where}"
    if not is_direction:
        whole = "2*pi" if math.isclose(turn, 2 * math.pi) else f"{turn:.10g}"
        remedy = (
            f"if it is a direction, put it in mod(..., {whole}); if not, state no unit of angle"
        )
        raise InputError(Remark(f"{message}; {remedy}").about(f"{name} turns"))
    system, node = _with_exact_values(system, shift.item() if system.rows is None else shift)
    moved = replace(output, node=system.graph.apply("add", output.node, node))
    warning = Remark(f"{message}, and is moved onto theirs.").about(f"{name} turns")
    return replace(
        system, outputs={**system.outputs, name: moved}, warnings=(*system.warnings, warning)
    )


@np.errstate(all="ignore")
def with_angles_at_their_limits(system: System) -> System:
    """Return the system with each direction moved by whole turns to lie at its limits.

    An angle that lies on another turn than its limits, and may be no direction, is refused.
    """
    for name, output in system.outputs.items():
        for turn in _possible_turns(output.unit) if output.limits else ():
            system = _on_turn_of_limits(system, name, turn)
    return system
