"""The size that reaches a target by Monte Carlo, where U is half of the coverage interval.

Every size is tried on the same draws, so U is a smooth function of it, and its root is bracketed.
"""

import math
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import NamedTuple

from mcunc.base.arrays import take
from mcunc.base.errors import InputError
from mcunc.gum.budget import uncertainty_by_record
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.summary import MonteCarlo, Query
from mcunc.propagation.output import is_tolerated
from mcunc.scenario.settings import Settings
from mcunc.studies.target.levers import Lever
from mcunc.studies.target.linear import Reach
from mcunc.system.system import System
from mcunc.tangent.sampling import ControlledSampler

_GROWTH, _MOST_GROWTHS = 4, 12
_MOST_STEPS = 30
_SLOPE_STEP = 0.05  # of the size
_SHARE_OF_ERROR = 0.1  # how much the search may add to the Monte Carlo's own error
_NARROWEST = 1e-4


class Width(NamedTuple):
    expanded: float = math.inf  # infinite where too many trials are undefined
    error: float = 0.0

    @classmethod
    def of(cls, mc: MonteCarlo) -> "Width":
        """The two ends' errors are taken to add, as they may."""
        return cls((mc.interval[1] - mc.interval[0]) / 2, (mc.error.low + mc.error.high) / 2)


# It yields the sizes that it wants tried, so that all the searches can share each run.
Search = Generator[float, Width, Reach]


def _narrow(tried: dict[float, Width], low: float, high: float, goal: float) -> Search:
    """False position on U² against the size squared, which is nearly straight (Illinois)."""
    ends, last = [low, high], None
    gaps = [tried[size].expanded ** 2 - goal**2 for size in ends]
    for _ in range(_MOST_STEPS):
        share = gaps[0] / (gaps[0] - gaps[1]) if math.isfinite(gaps[1]) else 0.5
        size = math.sqrt(ends[0] ** 2 + share * (ends[1] ** 2 - ends[0] ** 2))
        tried[size] = width = yield size
        if abs(width.expanded - goal) <= max(_SHARE_OF_ERROR * width.error, 1e-7 * goal):
            return Reach(size, math.nan, math.nan)
        side = int(width.expanded > goal)
        ends[side], gaps[side] = size, width.expanded**2 - goal**2
        gaps[1 - side] /= 2 if side == last else 1
        last = side
        if ends[1] - ends[0] <= _NARROWEST * ends[1]:
            break
    is_cut_short = math.isinf(tried[ends[1]].expanded)
    return Reach(ends[0], math.nan, math.nan, ends[1] - ends[0], is_cut_short)


def _with_error(tried: dict[float, Width], found: Reach) -> Search:
    """That of U, over its slope."""
    if not found.size or found.is_cut_short:
        return found
    step, at_root = _SLOPE_STEP * found.size, tried[found.size]
    rise = abs(at_root.expanded - (yield found.size - step).expanded)
    error = min(at_root.error * step / rise, found.size) if rise else found.size
    return found._replace(error=math.hypot(error, found.error))


def search(lever: Lever, goal: float, linear: Reach) -> Search:
    tried: dict[float, Width] = {}
    guess = linear.size if linear.size and linear.size < math.inf else lever.stated
    for size in dict.fromkeys((0.0, linear.best, min(guess, lever.stated), guess)):
        tried[size] = yield size
    best = min(tried, key=lambda size: tried[size].expanded)
    floor = {"floor": tried[best].expanded, "best": best}
    if tried[best].expanded > goal:
        return Reach(None, **floor)  # type: ignore[arg-type]
    for _ in range(_MOST_GROWTHS):
        if tried[max(tried)].expanded > goal:
            break
        size = _GROWTH * max(tried) or _first_size(lever)
        tried[size] = yield size
    low = max(size for size, width in tried.items() if width.expanded <= goal)
    if low == max(tried):
        return Reach(math.inf, **floor)  # type: ignore[arg-type]
    found = yield from _narrow(tried, low, min(size for size in tried if size > low), goal)
    return (yield from _with_error(tried, found))._replace(**floor)  # type: ignore[arg-type]


def _first_size(lever: Lever) -> float:
    """For a source that has neither a size nor a slope to go by."""
    leaf = lever.system.variates[next(iter(lever.weights))].terms[0].leaf
    return 1e-3 * (abs(float(lever.system.leaves[leaf].estimate)) or 1.0)


def _widths(systems: Sequence[System], settings: Settings) -> list[Width]:
    assert settings.trials is not None
    queries = []
    for system in systems:
        (target,) = system.outputs.values()
        value, sensitivities = differentiate(system, target.node)
        gum = take(uncertainty_by_record(system, value, sensitivities, settings), 0)
        queries.append(Query.of(system, sensitivities, gum))
    run = ControlledSampler(systems, queries, settings).run(settings.trials)
    return [Width.of(mc) if is_tolerated(mc, settings) else Width() for mc in run.outputs]


def solve(levers: Sequence[Lever], searches: Sequence[Search], settings: Settings) -> list[Reach]:
    asked, found = dict(enumerate(map(next, searches))), {}
    while asked:
        systems = {}
        for n, size in asked.items():
            with suppress(InputError):  # its distribution cannot have that size
                systems[n] = levers[n].at(size)
        own = _widths(list(systems.values()), settings) if systems else []
        widths = dict(zip(systems, own, strict=True))
        for n in list(asked):
            try:
                asked[n] = searches[n].send(widths.get(n, Width()))
            except StopIteration as done:
                found[n] = done.value
                del asked[n]
    return [found[n] for n in range(len(levers))]
