"""An angle that lies on another turn than its limits, as 359.9° does for limits of ±1°."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import InputError, Remark, counted
from mcunc.system.angles.trials import spread_of
from mcunc.system.angles.turns import possible_turns, turns_to_limits
from mcunc.system.system import Leaf, System


def _steps(system: System, output: int, values: dict[int, Values]) -> Iterator[Values]:
    """What the output gains by one more turn of each part whose turn is only a convention."""
    graph, read = system.graph, {}
    for node in values:
        op, args, payload = graph.nodes[node]
        if op == "leaf" and system.leaves[payload].turn:
            read[node] = values[node] + system.leaves[payload].turn
        elif op in ("atan2", "mod"):
            given = {node: values[node] + (values[args[1]] if op == "mod" else 2 * math.pi)}
            yield graph.evaluate(system.estimates, [output], given)[output] - values[output]
    for given in (read, *({node: value} for node, value in read.items())) if read else ():
        yield graph.evaluate(system.estimates, [output], given)[output] - values[output]


def _moved(system: System, name: str, shift: Values) -> System:
    graph, target, leaves = system.graph.copy(), system.outputs[name], system.leaves
    if system.rows is None:
        node = graph.constant(float(np.squeeze(shift)))
    else:
        node, leaves = graph.intern("leaf", payload=len(leaves)), (*leaves, Leaf("", "", shift))
    outputs = {**system.outputs, name: replace(target, node=graph.apply("add", target.node, node))}
    return replace(system, graph=graph, leaves=leaves, outputs=outputs)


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
