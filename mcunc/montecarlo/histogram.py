"""A histogram that brackets every order statistic, however long the tails."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.montecarlo.reductions import BIN_BITS, FIRST_OCTAVE, HALF_BINS

BINS = 2 * HALF_BINS


@dataclass(frozen=True)
class Grid:
    centre: float
    scale: float

    @classmethod
    def around(cls, values: Floats) -> "Grid":
        ordered = np.sort(values[np.isfinite(values)])
        if not len(ordered):
            return cls(0.0, 1.0)
        low, centre, high = ordered[(np.array([0.16, 0.5, 0.84]) * len(ordered)).astype(int)]
        scale = (high / 2 - low / 2) or (ordered[-1] / 2 - ordered[0] / 2) or abs(centre) or 1.0
        return cls(float(centre), max(float(scale), 1e-300))

    def lower_edges(self, bins: Ints) -> Floats:
        steps = np.abs(bins - HALF_BINS) << (52 - BIN_BITS)
        distance = (np.float64(FIRST_OCTAVE).view(np.int64) + steps).view(np.float64) - FIRST_OCTAVE
        with np.errstate(over="ignore"):
            return np.asarray(self.centre + self.scale * np.copysign(distance, bins - HALF_BINS))


@dataclass(frozen=True, eq=False)
class Histogram:
    """The counts of the bins from `first` on. Ranks count from 1, as in JCGM 101 7.7."""

    grid: Grid
    first: int
    counts: Ints
    least: float
    most: float

    @cached_property
    def ranks(self) -> Ints:
        """How many values lie below each edge."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def edges(self) -> Floats:
        edges = self.grid.lower_edges(self.first + np.arange(len(self.counts) + 1))
        edges[0], edges[-1] = self.least, self.most
        return np.clip(edges, self.least, self.most)

    @property
    def count(self) -> int:
        return int(self.ranks[-1])

    def bin_of(self, rank: Values) -> Values:
        return np.searchsorted(self.ranks, np.clip(rank, 1, self.count)) - 1

    def at(self, rank: Values) -> Values:
        """Order statistics, as if each bin's values were evenly spread."""
        bins = self.bin_of(rank)
        share = (np.clip(rank, 1, self.count) - self.ranks[bins] - 0.5) / self.counts[bins]
        inside = self.edges[bins] + share * (self.edges[bins + 1] - self.edges[bins])
        return np.where(rank <= 1, self.least, np.where(rank >= self.count, self.most, inside))

    def below(self, value: Values) -> Values:
        return np.interp(value, self.edges, self.ranks)

    def roughness(self, rank: int) -> float:
        """About how far `at` may be off because the density changes across the bin."""
        middle = int(self.bin_of(rank))
        near = np.pad(self.counts / np.maximum(np.diff(self.edges), 1e-300), 1)[middle : middle + 3]
        change = min(1.0, float(np.ptp(near) / near[1]) / 8)
        return float(self.edges[middle + 1] - self.edges[middle]) * change

    def shortest_candidates(self, span: int) -> tuple[int, int]:
        """The least and greatest r that the counts allow for the shortest interval."""
        last = self.count - span
        starts = np.concatenate([self.ranks + 1, self.ranks + 1 - span])
        starts = np.sort(starts[(starts >= 1) & (starts <= last)])
        starts = starts[np.diff(starts, prepend=0) > 0]
        low, high = self.bin_of(starts), self.bin_of(starts + span)
        at_least = self.edges[high] - self.edges[low + 1]
        at_most = self.edges[high + 1] - self.edges[low]
        rounding = 8 * np.spacing(abs(self.grid.centre) + 4 * self.grid.scale + at_most.min())
        possible = np.flatnonzero(at_least <= at_most.min() + rounding)
        ends = np.append(starts[1:] - 1, last)
        return int(starts[possible[0]]), int(ends[possible[-1]])


@dataclass(frozen=True, eq=False)
class Ordered:
    """Values held whole and sorted, read like a Histogram."""

    values: Floats

    @property
    def count(self) -> int:
        return len(self.values)

    def at(self, rank: Values) -> Values:
        return self.values[np.clip(rank, 1, self.count) - 1]

    def below(self, value: Values) -> Values:
        return np.searchsorted(self.values, value)


class Ranked(Protocol):
    @property
    def count(self) -> int: ...
    def at(self, rank: Values) -> Values: ...
    def below(self, value: Values) -> Values: ...
