"""Draws of an error whose correlation is exp(-|Δt|/τ), each a pure function of its moment.

Moments 40τ apart are independent. From two such, the interval is split towards the moment wanted,
and each split is drawn given the two ends. That is exact, as both processes here are Markov's:

- a normal error wanders (Ornstein and Uhlenbeck 1930);
- any other holds its value for a time that is exponential with mean τ, and is then drawn afresh.
  A normal pushed through its inverse CDF would miss the correlation.

Splits fall on the clock's own hours and minutes, so a logger's record costs about two draws.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.distributions.shapes import Gaussian
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.inverses import inverse_of
from mcunc.montecarlo.machine.jit import kernel
from mcunc.montecarlo.machine.kernels import NORMAL, STRIP, mix, uniform

# In milliseconds; each divides the next. The draws depend on these, so they never change.
_SPACINGS = np.array(
    [1, 5, 10, 50, 100, 500, 1000, 5000, 15_000, 30_000, 60_000, 300_000, 600_000, 1_800_000]
    + [3_600_000 * hours for hours in (1, 3, 6, 12)]
    + [86_400_000 * 2**n for n in range(21)],
    dtype=np.int64,
)
_INDEPENDENT = 40  # times τ: exp(-40) is lost in rounding
_HELD_VALUES = 2**24  # past so many, the way to each record is drawn anew
_NONE = np.iinfo(np.int64).min


class Decay(NamedTuple):
    """Errors with the same `clock` jump together. One with none is normal, and wanders."""

    key: int
    clock: int | None
    tau: float  # in milliseconds


@kernel
def _split(left: int, right: int, spacings: Ints) -> Any:
    level = len(spacings) - 1
    while spacings[level] >= right - left:
        level -= 1
    return left + (right - left) // spacings[level] // 2 * spacings[level]


@kernel
def _depth(times: Ints, spacings: Ints) -> Any:
    """The most splits that any of the moments takes."""
    most = 0
    for time in times:
        left = time - time % spacings[-1]
        right, splits = left + spacings[-1], 0
        while left != time:
            middle, splits = _split(left, right, spacings), splits + 1
            left, right = (middle, right) if middle <= time else (left, middle)
        most = max(most, splits)
    return most


@kernel
def _wander(out: Floats, left: Floats, right: Floats, before: float, after: float) -> None:
    """From a standard normal in `out`. The ends lie `before` and `after` it, in units of τ."""
    lost_before, lost_after = -math.expm1(-2 * before), -math.expm1(-2 * after)
    lost = -math.expm1(-2 * (before + after))
    of_left = math.exp(-before) * lost_after / lost
    of_right = math.exp(-after) * lost_before / lost
    own = math.sqrt(lost_before * lost_after / lost)
    for i in range(len(out)):
        out[i] = own * out[i] + (of_left * left[i] + of_right * right[i])


@kernel
def _hold(
    out: Floats, left: Floats, right: Floats, before: float, after: float, choice: Floats
) -> None:
    """Where the ends differ, the jumps lie after it, before it, or on both sides."""
    jumped = -math.expm1(-(before + after))
    only_after = 2 * math.exp(-before) * -math.expm1(-after) / jumped - 1
    only_before = 1 - 2 * math.exp(-after) * -math.expm1(-before) / jumped
    for i in range(len(out)):
        a, b, fresh = left[i], right[i], out[i]
        other = b if choice[i] > only_before else fresh
        out[i] = a if (a == b) | (choice[i] < only_after) else other


@kernel
def _follow(
    out: Floats,
    times: Ints,
    keys: Any,
    tau: float,
    spacings: Ints,
    normal: Floats,
    path: Floats,
    held: Ints,
    scratch: Floats,
    first: int,
    count: int,
    stride: int,
) -> None:
    """Row n of `path` has the draws at the moment `held[n]`: two ends, then each split."""
    width, jumps = spacings[-1], len(keys) > 1
    for record in range(len(times)):
        time = times[record]
        left = time - time % width
        right, left_row = left + width, left // width % 2
        right_row, step = 1 - left_row, 0
        while True:
            if step < 2:
                moment, row = (left, left_row) if step == 0 else (right, right_row)
            else:
                moment, row = _split(left, right, spacings), step
            for start in range(0, count if held[row] != moment else 0, STRIP):
                end = min(start + STRIP, count)
                own, v, place = path[row, start:end], scratch[: end - start], mix(np.uint64(moment))
                a, b = path[left_row, start:end], path[right_row, start:end]
                before, after = (moment - left) / tau, (right - moment) / tau
                uniform(own if jumps else v, mix(keys[0] + place), first + start)
                if not jumps:
                    kernels.shape(NORMAL, own, v, normal)
                if step >= 2 and jumps:
                    uniform(v, mix(keys[1] + place), first + start)
                    _hold(own, a, b, before, after, v)
                elif step >= 2:
                    _wander(own, a, b, before, after)
            held[row] = moment
            if moment == time:
                break
            if step >= 2 and moment < time:
                left, left_row = moment, row
            elif step >= 2:
                right, right_row = moment, row
            step += 1
        found, target = path[row], out[record * stride :]
        for i in range(count):
            target[i] = found[i]


class Follower:
    """One task's memory for one such error. It keeps the way to the last record, for the next."""

    def __init__(self, decay: Decay, times: Ints) -> None:
        self._tau, self._times = decay.tau, np.ascontiguousarray(times)
        self._keys = np.array([key for key in decay[:2] if key is not None], dtype=np.uint64)
        self._spacings = _SPACINGS[: np.searchsorted(_SPACINGS, _INDEPENDENT * decay.tau) + 1]
        self._held = np.empty(2 + _depth(self._times, self._spacings), np.int64)
        self._path, self._scratch = np.empty((0, 0)), np.empty(STRIP)
        self._trials, self._normal = range(0), inverse_of(Gaussian())[1]

    def draw(self, out: Floats, stride: int, trials: range, records: slice) -> None:
        """Into `out`, with `stride` between records: standard normals, or else uniform draws."""
        together = len(trials) if len(self._held) * len(trials) <= _HELD_VALUES else 8 * STRIP
        if self._path.shape[1] < together:
            self._path, self._trials = np.empty((len(self._held), together)), range(0)
        for start in range(0, len(trials), together):
            if (part := trials[start : start + together]) != self._trials:
                self._trials, self._held[:] = part, _NONE
            _follow(
                out[start:],
                self._times[records],
                self._keys,
                self._tau,
                self._spacings,
                self._normal,
                self._path,
                self._held,
                self._scratch,
                part.start,
                len(part),
                stride,
            )
