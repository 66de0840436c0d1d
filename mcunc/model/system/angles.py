"""Handle angles that wrap around, where 359.9° and -0.1° are the same direction.

A turn is a full circle, 360° or 2π rad. To unwrap angles is to add whole turns to them until they
lie close together. `with_readings_unwrapped` does so for observations such as 359.8° and 0.1°,
before they are averaged. `with_trials_unwrapped` does so for the Monte Carlo trials of an output,
where atan2 or mod would split them. `with_angles_at_their_limits` turns an output of 359.9° into
-0.1° if its tolerance limits are ±1°.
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
_NEAR = 0.7  # of the search radius; too few trials pass a farther jump to justify a warning
_STEP = 1e-4  # of the standard uncertainty: the step of a finite difference
_HALVINGS = 30
_SEGMENTS = 8  # of a curved path; each goes up to an eighth of the way round the estimate
_BENT = 0.9  # the cosine between two steepest directions, below which a path is continued


def whole_turn(unit: str | None) -> float | None:
    """Return a full circle in `unit`, such as 360 for "deg", or None if the unit is not an
    angle.
    """
    known = try_unit(unit)
    return 2 * math.pi / known.factor if known and known.is_angle else None


def _possible_turns(unit: str | None) -> tuple[float, ...]:
    """Return the values that a full circle may have in `unit`.

    The result is (360,) for "deg", (360, 2π) if no unit is stated, and () for a unit that is not an
    angle.
    """
    if not unit:
        return 360.0, 2 * math.pi
    return () if (turn := whole_turn(unit)) is None else (turn,)


def _turns_to_limits(values: Floats, limits: tuple[float, float], turn: float) -> Floats:
    """Return how many full circles to add to each angle, to bring it nearest to the range `limits`.

    For example, 359° with the limits (-1°, 1°) gives -1. `turn` is a full circle in the unit of the
    angles, here 360.
    """
    low, high = limits
    if not high - low < turn:
        return np.zeros(np.shape(values))
    return np.asarray(np.round(((low + high) / 2 - values) / turn))


def _on_shortest_arc(values: Floats, turn: float) -> Floats:
    """Return the angles, each shifted by a multiple of the full circle `turn`, so that they lie as
    close together as possible.

    For example, 359° and 3° become -1° and 3°. The mean of the result lies between 0 and `turn`, or
    within ±`turn`/2 if any given angle is negative.
    """
    around = np.sort(values % turn)
    start = around[(np.argmax(np.diff(around, append=around[0] + turn)) + 1) % len(around)]
    moved = values - turn * np.round((values - start - (values % turn - start) % turn) / turn)
    lowest = 0.0 if values.min() >= 0 else -turn / 2
    return np.asarray(moved - turn * np.floor((moved.mean() - lowest) / turn))


def _unwrapped_observations(given: Sequence[float], key: str, unit: str | None) -> Floats | None:
    """Return angles such as 359° and 3° as -1° and 3°, or None if the values need no such shift.

    `key` is "readings" or "samples". Raise an InputError if values without a unit look like such
    angles, or if readings are so scattered that their mean is ambiguous.
    """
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
                f"this input's {key} look like angles that wrap around at a full turn, such as "
                f'359° and 1°. If they are angles, give the input unit = "{angle}". If they are '
                'not, state their unit, or unit = "" for plain numbers'
            )
        if unit and key == "readings" and np.std(moved) < np.std(values) * (1 - 1e-9):
            raise InputError(
                "its readings are angles that spread over more than half a turn (180°), so "
                "their mean direction is ambiguous. To average the numbers as they are "
                'written, state unit = ""'
            )
    return None


def _direction(entry: Input) -> float | None:
    """Return the estimate of an angle as a fraction of a full circle, such as 0.25 for 90°.

    Return None if the input is not an angle, or if its estimate is a formula or a column.
    """
    series = next(
        filter(None, (source.readings or source.samples for source in entry.sources)), None
    )
    value = float(np.mean(series)) if entry.value is None and series else entry.value
    turn = whole_turn(entry.unit)
    return value / turn if turn and isinstance(value, int | float) else None


def _on_turn_of_neighbours(moved: Floats, turn: float, others: Sequence[float]) -> Floats:
    """Shift the observed angles `moved` by full circles, to lie close to another input's angle.

    For example, -1° becomes 359° if another input is 358°. Their difference is then 1°, and not
    -359°.
    """
    # `turn` is a full circle in the unit of `moved`. `others` has the angles of the other inputs,
    # as fractions of a circle.
    gaps = {other: other - moved.mean() / turn for other in others}
    # Of the other angles that point within 90° of these, follow the one of largest magnitude.
    near = [other for other, gap in gaps.items() if abs(gap - round(gap)) < _NEARBY_ANGLE]
    return moved + turn * round(gaps[max(near, key=abs)]) if near else moved


def _check_turns(scenario: Scenario, inputs: Mapping[str, Input], account: Account) -> None:
    """Guard against a difference of observed angles such as 0.3° - 359.8°, which is wrong by 360°.

    Raise an InputError if the equations combine such angles with no periodic function like mod or
    sin. If the model is a Python function or converts no units, only warn.
    """
    read = (name for name, entry in inputs.items() if any(x.readings for x in entry.sources))
    turns = {name: x for name in read if (x := _direction(inputs[name])) is not None}
    if not (turns and abs(np.ptp(list(turns.values())) - 1) < _NARROW_ARC):
        return
    low, *_, high = sorted(turns, key=turns.__getitem__)
    message = (
        f"The readings of {low} and {high} are angles on opposite sides of the point where a full "
        "turn ends, like 0.3° and 359.8°. Their difference would be wrong by a full turn. For the "
        "angle between two directions a and b in deg, write mod(a - b + 180, 360) - 180. If the "
        'readings are plain numbers, give both inputs unit = "".'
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
    """Shift observed angles by full circles so that they can be averaged: 359°, 3° become -1°, 3°.

    Return the new scenario, and a dict that gives, for each shifted input, a full circle in the
    input's unit. Each shift is reported in `account`, with `prefix` before the input's name.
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
        message = (
            f"its {key} wrap around at a full turn, like 359° and 1°. So that they can be "
            f"averaged, they are unwrapped (shifted by whole turns) to lie from {extent}. You "
            "need not change anything"
        )
        account.take_notes(f"inputs.{name}", prefix + name, [Note(message, True)])
    _check_turns(scenario, inputs, account)
    return replace(scenario, inputs=inputs) if unwrapped else scenario, turns


class _Jump(NamedTuple):
    """A discontinuity of an operation `op`, such as atan2 at ±π, that Monte Carlo trials can reach.

    `records` has the indices of the affected records. `sizes` says how much the output changes at
    the discontinuity, in each of those records.
    """

    # `near` says whether enough trials cross the discontinuity to justify a warning.

    op: str
    sizes: Floats  # the height of the output's jump in each of `records`
    near: bool
    records: Ints


@dataclass(frozen=True, eq=False)
class _Path:
    """A straight line through the values of the input quantities: x(t) = `start` + t·`step`.

    `start` and `step` map the index of an input quantity to an array with one value for each
    record.
    """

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
    """Return the uncertainty contribution c·u of each input to one result, as {input index: array}.

    `node` is the index of the result in the model's graph. The sensitivity coefficients c are
    computed at the input values `start`, for the records that `rows` selects.
    """
    # Each c is the smaller of the two one-sided slopes, so that a discontinuity does not distort
    # it.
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
    """Yield straight lines through the input values, for finding a discontinuity of an operation.

    An example is the point where mod(angle, 360) falls from 360 to 0. `node` is the operation's
    index in the model's graph. Each line comes with a mask of the records to search.
    """
    # The search goes up to `radius` standard uncertainties away from the input values `start`.
    rows = np.ones(system.size, bool)
    first = _normalised(_contributions(system, start, node, rows))

    def in_units(parts: Mapping[int, Floats]) -> dict[int, Floats]:
        return {n: part * radius * _input_uncertainty(system, n)[rows] for n, part in parts.items()}

    def inputs_at(place: Mapping[int, Floats]) -> dict[int, Floats]:
        moved = in_units(place)
        return {n: x[rows] + moved.get(n, 0.0) for n, x in start.items()}

    if not first:
        return
    # The first line follows the steepest rise of the result, or the fall if `radius` is negative.
    # It may miss the jump of an atan2, so further lines may follow a circle around `start`.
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
    """Find by bisection a discontinuity of an operation, such as that of atan2 at ±π.

    The input values move along the line `path`. Return a mask of the records in which the
    discontinuity is crossed, and the size of the output's sudden change in each of those records.
    """
    # `node` and `output` are the indices of the operation and of the output in the model's graph.
    # `sign` is 1 if the operation's value rises along the path, and -1 if it falls.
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
    """Estimate how far the Monte Carlo trials of a result can lie from the result's estimate.

    `node` is the index of the result in the model's graph of operations.
    """
    # The distance is k·u, where k is the coverage factor for the probability 1 - 10⁻⁸, at most 20.
    with suppress(InputError):  # a step may leave a Python function's domain
        return _search_radius(system) * _length(
            _contributions(system, _input_estimates(system, node), node, slice(None))
        )
    return 0.0


def _jumps(system: System, output: OutputQuantity) -> Iterator[_Jump]:
    """Yield each discontinuity, such as that of atan2 or mod,
    that the trials of `output` can reach.
    """
    graph, nodes = system.graph, system.graph.ancestry([output.node])
    ops = {graph.nodes[node].op for node in nodes}
    is_angle = whole_turn(output.unit) is not None
    # The user may add a turn with where(x < 0, ...), or inside a Python function.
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
    """Add a quantity with no uncertainty to a copy of the measurement model `system`.

    `values` is a number, or an array of shape (records,). Return the new model, and the index by
    which its calculation refers to the quantity.
    """
    graph = system.graph.copy()
    if np.ndim(values) == 0:
        return replace(system, graph=graph), graph.constant(values)
    node = graph.intern("leaf", payload=len(system.inputs))
    return replace(
        system, graph=graph, inputs=(*system.inputs, InputQuantity("", "", values))
    ), node


def _kept_near_estimate(system: System, name: str, turn: float) -> System:
    """Return a model in which the output angle `name` stays within half a circle of its estimate.

    `turn` is a full circle in the output's unit. If the estimate is 359°, a Monte Carlo trial of 1°
    becomes 361°.
    """
    output = system.outputs[name]
    estimate = system.graph.evaluate(system.estimates, [output.node])[output.node]
    system, start = _with_exact_values(system, estimate - turn / 2)
    graph = system.graph
    within = graph.apply("mod", graph.apply("sub", output.node, start), graph.constant(turn))
    outputs = {**system.outputs, name: replace(output, node=graph.apply("add", within, start))}
    return replace(system, outputs=outputs)


def _with_jump_warning(
    system: System, name: str, met: list[tuple[_Jump, Flags]], what: str
) -> System:
    """Return the model, with a warning if many Monte Carlo trials cross a discontinuity.

    An example is an angle that wraps from 360° to 0°. The warning is the output's `name`, followed
    by the text `what`.
    """
    # `met` lists the discontinuities, each with a mask of the records to warn about.
    records = np.zeros(system.size, bool)
    for jump, chosen in met:
        records[jump.records] |= chosen & jump.near
    where = "" if system.rows is None else f" in {counted(int(records.sum()), 'record')}"
    warning = Remark(name + what.replace("{}", where)).about(f"{name} wraps")
    return replace(system, warnings=(*system.warnings, warning)) if records.any() else system


def _unwrapped(system: System, name: str) -> System:
    """Return a model in which the Monte Carlo trials of the output angle `name` do not wrap around.

    For example, a trial of 1° becomes 361° if the estimate is 359°.
    """
    # A discontinuity from atan2 or mod that is not a full circle is kept, and gets a warning.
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
                " is an angle that may wrap around{}, as from 359° to 0°. Its Monte Carlo trials "
                "are unwrapped (shifted by a full turn) to lie within half a turn of the "
                "estimate. The coverage interval may therefore extend beyond the usual range of "
                "the angle. You need not change anything."
            )
            system = _with_jump_warning(_kept_near_estimate(system, name, turn), name, met, message)
            break
    message = (
        " jumps near its estimate{}, because atan2 or mod wraps around at a full turn there. "
        "The Monte Carlo trials include this jump. If the jump is not intended, measure the "
        "angle from another reference direction."
    )
    has_angles = whole_turn(output.unit) or any(x.op == "atan2" for x, met in others if met.any())
    if not has_angles:
        message = (
            " jumps near its estimate{}, where mod starts again from zero. The Monte Carlo trials "
            "include this jump. If the jump is not intended, check the arguments of mod."
        )
    return _with_jump_warning(system, name, others, message)


@np.errstate(all="ignore")
def with_trials_unwrapped(system: System) -> System:
    """Return a model in which no output angle jumps by a full circle between Monte Carlo trials.

    The trials of such an angle are kept within half a circle of its estimate. If the estimate is
    359°, a trial of 1° becomes 361°.
    """
    for name in system.outputs:
        system = _unwrapped(system, name)
    return system


def _changes_per_turn(system: System, output: int, values: dict[int, Values]) -> Iterator[Values]:
    """Add 360° to each angle in the model that can wrap around, and yield the change of the output.

    An output that also changes by 360° is a direction, such as an azimuth.
    """
    # `values` has the value of each node of the graph, and `output` is the index of the output's
    # node.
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
    """Shift the output angle `name` by full circles,
    so that it can be compared with its tolerance limits.

    For example, 359.9° becomes -0.1° if the limits are ±1°. `turn` is a full circle in the output's
    unit. Return the changed model. Raise an InputError if the output may be an amount of rotation,
    for which 360° differs from 0°.
    """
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
    # A record is shifted only if its Monte Carlo trials can then fall within the limits.
    margin = _largest_deviation(system, output.node)
    shift[(value + shift < low - margin) | (value + shift > high + margin)] = 0
    if not shift.any():
        return system
    where = "" if system.rows is None else f" in {counted(int(np.count_nonzero(shift)), 'record')}"
    message = (
        f"{name} is an angle that lies one or more full turns away from its tolerance limits{where}"
    )
    if not is_direction:
        whole = "2*pi" if math.isclose(turn, 2 * math.pi) else f"{turn:.10g}"
        remedy = (
            f"If {name} is a direction, so that a full turn makes no difference, write its "
            f"equation as mod(..., {whole}). Otherwise, do not give {name} a unit of angle"
        )
        raise InputError(Remark(f"{message}. {remedy}").about(f"{name} turns"))
    system, node = _with_exact_values(system, shift.item() if system.rows is None else shift)
    moved = replace(output, node=system.graph.apply("add", output.node, node))
    warning = Remark(
        f"{message}. It is shifted by whole turns before it is compared with the limits. If "
        f"{name} is a direction, you need not change anything."
    ).about(f"{name} turns")
    return replace(
        system, outputs={**system.outputs, name: moved}, warnings=(*system.warnings, warning)
    )


@np.errstate(all="ignore")
def with_angles_at_their_limits(system: System) -> System:
    """Return a model whose output angles are shifted by full circles towards their tolerances.

    For example, 359.9° becomes -0.1° if the tolerance limits are ±1°. Raise an InputError if such a
    shift is needed, but the output might be an angle of rotation, for which 360° differs from 0°.
    """
    for name, output in system.outputs.items():
        for turn in _possible_turns(output.unit) if output.limits else ():
            system = _on_turn_of_limits(system, name, turn)
    return system
