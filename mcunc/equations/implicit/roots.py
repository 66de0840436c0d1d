"""The roots of equations as a node of the graph, for the estimates and for each trial."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.equations.graph import value_ranges
from mcunc.equations.implicit.residuals import Residuals, taken
from mcunc.equations.implicit.scanning import (
    Branch,
    branch_near,
    nearest,
    roots_about,
    roots_in_box,
    slope_signs,
)
from mcunc.equations.operations import UNBOUNDED, Range

_SOLVED_TOGETHER, _SCANNED_TOGETHER = 2**13, 2**9  # so that the work stays in the cache
_SEARCHED = 16  # records, for other roots of unknowns that are solved together


def _flat(values: Sequence[Values]) -> tuple[tuple[int, ...], list[Floats]]:
    shape = np.broadcast_shapes(*map(np.shape, values))
    return shape, [np.broadcast_to(np.asarray(x, float), shape).ravel() for x in values]


def _parts(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


def _is_given(residuals: Residuals, y: Floats, x: Sequence[Floats]) -> Values:
    """An undefined argument leaves nothing to look for, unless the equation passes it over."""
    lacks = np.isnan(x).any(axis=0) if x else np.False_
    return ~(lacks & np.isnan(residuals.at(residuals.nodes, y[None], x)[0]))


@dataclass(frozen=True, eq=False)
class Roots:
    """What a "call" node holds. Its arguments are the residuals', then each unknown's Branch."""

    residuals: Residuals

    def split(self, values: Sequence[Values]) -> tuple[list[Values], list[Branch]]:
        size = len(Branch._fields)
        first = len(values) - size * self.residuals.count
        own = (Branch(*values[n : n + size]) for n in range(first, len(values), size))
        return list(values[:first]), list(own)

    def _mend(self, roots: Floats, x: Sequence[Floats], branch: Branch) -> None:
        """Where Newton's method failed or left the branch, scan for a root on it."""
        is_lost = np.isnan(roots)
        if branch.sign.any():
            is_lost |= slope_signs(self.residuals, roots, x) * branch.sign < 0
        if not len(lost := np.flatnonzero(is_lost)):
            return
        roots[lost] = np.nan
        lost = lost[_is_given(self.residuals, branch.start[lost], taken(x, lost))]
        for chosen in (lost[part] for part in _parts(len(lost), _SCANNED_TOGETHER)):
            own, (start, low, high, sign) = taken(x, chosen), taken(branch, chosen)
            found = roots_about(self.residuals, start, own, low, high)
            found[slope_signs(self.residuals, found, own) * sign < 0] = np.nan
            roots[chosen] = nearest(found, start)

    @np.errstate(all="ignore")
    def __call__(self, *values: Values) -> tuple[Floats, ...]:
        shape, flat = _flat(values)
        roots = np.empty((self.residuals.count, len(flat[0])))
        for part in _parts(len(flat[0]), _SOLVED_TOGETHER):
            x, branches = self.split(taken(flat, part))
            start, low, high, _ = map(np.array, zip(*branches, strict=True))
            roots[:, part] = self.residuals.newton(start, x, low, high)
            if len(branches) == 1:
                self._mend(roots[0, part], x, branches[0])
        return tuple(root.reshape(shape) for root in roots)

    def partials(self, item: int, roots: Sequence[Floats], *values: Values) -> list[Values]:
        """By the residuals' arguments alone: where a search starts does not move its root."""
        return list(self.residuals.sensitivities(np.array(roots), self.split(values)[0])[item])

    def range(self, *arguments: Range) -> Range:
        """Return the range of a single root, given the ranges of the call's arguments.

        One step of the interval Newton method proves that a guessed range holds the root.
        """
        x, ((start, low, high, _), *others) = self.split(arguments)
        if others:
            return UNBOUNDED
        graph, (h,), (slope,) = (
            self.residuals.graph,
            self.residuals.nodes,
            self.residuals.by_unknown,
        )
        at_start = value_ranges(graph, [start, *x], [h, slope])
        largest = np.maximum(-at_start[h].low, at_start[h].high)
        reach = 2 * largest / at_start[slope].from_zero  # twice the Newton step
        guess = Range(start.low - reach, start.low + reach)
        within = value_ranges(graph, [guess, *x], [h, slope])
        least = within[slope].from_zero
        is_proved = within[h].smooth & within[slope].is_narrow(least) & (largest / least <= reach)
        is_proved = is_proved & (low.low <= guess.low) & (guess.high <= high.low)
        is_proved = is_proved & np.isfinite(reach)
        step = np.where(is_proved, largest / least, np.inf)
        centre = np.where(is_proved, start.low, 0.0)
        return Range(centre - step, centre + step, is_proved)

    def _located_together(
        self, x: Sequence[Values], stated: Sequence[Branch], guessed: Flags
    ) -> tuple[list[Branch], Floats]:
        """Newton's method from many starts, in records that are spread over the series."""
        shape, flat = _flat([*x, *(value for branch in stated for value in branch)])
        x, branches = self.split(flat)
        near, low, high, _ = map(np.array, zip(*branches, strict=True))
        roots, rivals = np.array(self(*flat)), np.full(near.shape, np.nan)
        given = np.flatnonzero(np.isfinite([*x, *near]).all(axis=0))
        for n in given[:: math.ceil(len(given) / _SEARCHED) or 1]:
            own = (near[:, n], low[:, n], high[:, n])
            found = roots_in_box(self.residuals, taken(x, n), *own, roots[:, n], guessed)
            roots[:, n], rivals[:, n] = found.T
        if len(solved := np.flatnonzero(np.isfinite(roots[0]))):
            lost = given[np.isnan(roots[0, given])]
            start = roots[:, np.repeat(solved[0], len(lost))]
            roots[:, lost] = self.residuals.newton(start, taken(x, lost), *taken([low, high], lost))
        located = [b._replace(start=y.reshape(shape)) for b, y in zip(stated, roots, strict=True)]
        return located, rivals.reshape(len(stated), *shape)

    @np.errstate(all="ignore")
    def located(
        self, x: Sequence[Values], stated: Sequence[Branch], guessed: Flags
    ) -> tuple[list[Branch], Floats]:
        """Each unknown's branch at the estimates, whose start is NaN where there is no root; and
        by unknown, the next nearest root. `guessed` says whose start is the user's.
        """
        if len(stated) > 1:
            return self._located_together(x, stated, guessed)
        shape, (near, low, high, _, *flat) = _flat([*stated[0], *x])
        found = np.array([near * np.nan, low, high, np.zeros(len(near)), near * np.nan])
        given = np.flatnonzero(_is_given(self.residuals, near, flat) & np.isfinite(near))
        for chosen in (given[part] for part in _parts(len(given), _SCANNED_TOGETHER)):
            own = taken(flat, chosen)
            branch, rival = branch_near(
                self.residuals, near[chosen], own, low[chosen], high[chosen]
            )
            found[:, chosen] = [*branch, rival]
        *fields, rival = (row.reshape(shape) for row in found)
        return [Branch(*fields)], rival[None]
