"""Trials in which the model is undefined: a warning for a few, a refusal for more."""

import numpy as np

from mcunc.base.errors import InputError, Remark, quoted
from mcunc.base.rounding import significant
from mcunc.equations.implicit.roots import Roots
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.scenario.settings import Settings
from mcunc.system.screening import undefined_equation
from mcunc.system.system import System

_TOLERATED = 1e-3
_SEARCHED = 2**14


def _culprit(system: System, output: str, settings: Settings) -> str:
    """What fails in a single reading, found by drawing its inputs again."""
    graph, node = system.graph, system.outputs[output].node
    leaves = graph.leaves_of(node)
    nodes = [graph.intern("leaf", payload=leaf) for leaf in leaves]
    draws = Workspace(Sampler([system.with_outputs(nodes)], settings), _SEARCHED).draw(0, _SEARCHED)
    values = graph.evaluate(dict(zip(leaves, draws[0], strict=True)), [node])
    if np.all(np.isfinite(values[node])):
        return f"{output} is undefined"
    first = int(np.argmin(np.isfinite(values[node])))
    values = graph.evaluate(dict(zip(leaves, draws[0, :, first], strict=True)), [node])
    text, failing = undefined_equation(system, values, node)
    is_root = isinstance(graph.nodes[failing].payload, Roots)
    return f"equation {quoted(text)} {'has no root' if is_root else 'is undefined'}"


def refusal(
    system: System, output: str, share: float, settings: Settings, where: str = ""
) -> InputError:
    remedy = (
        "give its inputs distributions that stay in range (truncated_normal, lognormal), or set "
        '[run] invalid = "drop" to use the other trials alone'
        if settings.invalid == "refuse"
        else "too few are left for an interval"
    )
    what = _culprit(system, output, settings)
    message = f"{what} in {significant(100 * share)} % of the trials{where}; {remedy}"
    return InputError(Remark(message).about(what))


def is_tolerated(failed: int, trials: int, settings: Settings) -> bool:
    return failed <= _TOLERATED * trials or settings.invalid != "refuse"


def failure_warnings(
    system: System, output: str, failed: int, trials: int, settings: Settings, where: str = ""
) -> list[str]:
    if not is_tolerated(failed, trials, settings):
        raise refusal(system, output, failed / trials, settings, where)
    dropped = (
        f"{output} is undefined in {failed:,} of {trials:,} trials{where}, which are left out."
    )
    return [Remark(dropped).about(f"{output} is undefined")] if failed else []
