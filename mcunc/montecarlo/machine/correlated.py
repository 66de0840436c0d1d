"""Draw errors that are partly correlated between the records of a series.

For a correlation exp(-|Δt|/τ), a normal error follows an Ornstein-Uhlenbeck process. Any other
error keeps its value for an exponentially distributed time with the mean τ, and then jumps to a new
draw. Both are Markov processes, so the error at any time can be drawn from its values at an earlier
and a later time. Each record's time is reached by repeated bisection. A record's draws therefore do
not depend on which other records are drawn with it.

For a stated correlation matrix R = L·Lᵀ, the errors are L times a vector of independent standard
normal draws (JCGM 101 C.5).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Ints, mixed
from mcunc.model.distributions.standard import Gaussian
from mcunc.model.scenario.correlation import MOMENT, ROW, STREAM, ErrorCorrelation
from mcunc.montecarlo.machine.jit import kernel
from mcunc.montecarlo.machine.kernels import NORMAL, STRIP, inverse_cdf, mix, transform, uniform

# In milliseconds; each divides the next. The draws depend on these, so they never change.
# Bisection splits at whole hours and minutes, so a logger's record costs about two draws.
_SPACINGS = np.array(
    [1, 5, 10, 50, 100, 500, 1000, 5000, 15_000, 30_000, 60_000, 300_000, 600_000, 1_800_000]
    + [3_600_000 * hours for hours in (1, 3, 6, 12)]
    + [86_400_000 * 2**n for n in range(21)],
    dtype=np.int64,
)
_INDEPENDENT = 40  # times τ: exp(-40) is lost in rounding
_HELD_VALUES = 2**24  # with more than this, the splits are drawn anew for each record
_DRAWN_AHEAD = 2**22  # values of an error that has a correlation matrix
_TRIALS, _COLUMNS = 128, 32  # of the normals that are in the processor's cache together
_NONE = np.iinfo(np.int64).min


class CorrelatedError(NamedTuple):
    """An error that is partly correlated between the records of a series.

    The correlation either decays with time, or is given as a matrix.
    """

    key: int  # of its stream of random numbers
    clock: int | None  # the key of the times of its jumps; None for a normal error, which wanders
    effect: ErrorCorrelation


@kernel
def _split(left: int, right: int, spacings: Ints) -> Any:
    """Return a round time, such as a whole hour, near the middle between `left` and `right`."""
    level = len(spacings) - 1
    while spacings[level] >= right - left:
        level -= 1
    return left + (right - left) // spacings[level] // 2 * spacings[level]


@kernel
def _depth(times: Ints, spacings: Ints) -> Any:
    """Return the greatest number of bisection steps that are needed to reach any of `times`.

    An error that is correlated in time is drawn by splitting a time interval repeatedly, until a
    split falls on the record's time.
    """
    # The first interval has the length spacings[-1].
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
    """Draw a normal error with the autocorrelation exp(-|Δt|/τ), between two known times.

    `left` and `right` are the error's draws at an earlier and a later time. `before` and `after`
    are the distances to those times, divided by τ. `out` must hold independent standard normal
    draws, and is overwritten with the result.
    """
    lost_before, lost_after = -math.expm1(-2 * before), -math.expm1(-2 * after)
    lost = -math.expm1(-2 * (before + after))
    of_left = math.exp(-before) * lost_after / lost
    of_right = math.exp(-after) * lost_before / lost
    of_new = math.sqrt(lost_before * lost_after / lost)
    for i in range(len(out)):
        out[i] = of_new * out[i] + (of_left * left[i] + of_right * right[i])


@kernel
def _jump(
    out: Floats, left: Floats, right: Floats, before: float, after: float, choice: Floats
) -> None:
    """Draw an error that stays constant for a random time, and then takes a new random value.

    The error is known at an earlier time (`left`) and at a later time (`right`). Its draws for a
    time in between are written into `out`.
    """
    # `before` and `after` are the distances to the two times, divided by the mean time between
    # jumps. `out` holds new uniform draws on entry. The random numbers `choice` decide for each
    # trial whether the result is `left`, `right` or the new draw.
    # A normal process put through an inverse CDF would have the wrong correlation. Here the result
    # is `left` if all jumps came later, and `right` if all came earlier.
    jumped = -math.expm1(-(before + after))
    only_after = 2 * math.exp(-before) * -math.expm1(-after) / jumped - 1
    only_before = 1 - 2 * math.exp(-after) * -math.expm1(-before) / jumped
    for i in range(len(out)):
        a, b, fresh = left[i], right[i], out[i]
        other = b if choice[i] > only_before else fresh
        out[i] = a if (a == b) | (choice[i] < only_after) else other


@kernel
def _draw_moments(
    out: Floats,
    times: Ints,
    streams: Any,
    keys: Any,
    tau: float,
    places: Ints,
    spacings: Ints,
    normal: Floats,
    path: Floats,
    held: Ints,
    scratch: Floats,
    first: int,
    count: int,
    stride: int,
) -> None:
    """Draw an error with the autocorrelation exp(-|Δt|/`tau`) at each of `times`.

    Draw `count` trials, starting at the trial number `first`. The draws for times[n] are written to
    `out`, starting at the index n·`stride`.
    """
    # A time is reached by repeated bisection. Row n of `path` keeps the draws at the time held[n]:
    # first the interval's two limits, then each split. The next record draws only the rows whose
    # times differ. held[-1] is the stream (the group of records) that the rows belong to. If there
    # are `places`, a time is an index into them.
    width, jumps = spacings[-1], len(keys) > 1
    for record in range(len(times)):
        time, stream = times[record], np.uint64(streams[record])
        if held[-1] != streams[record]:
            held[:] = _NONE
            held[-1] = streams[record]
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
                new, v, stamp = path[row, start:end], scratch[: end - start], mix(np.uint64(moment))
                a, b = path[left_row, start:end], path[right_row, start:end]
                before, after = (moment - left) / tau, (right - moment) / tau
                if len(places):
                    here = places[moment]
                    before, after = (here - places[left]) / tau, (places[right] - here) / tau
                uniform(new if jumps else v, mix((keys[0] ^ stream) + stamp), first + start)
                if not jumps:
                    transform(NORMAL, new, v, normal)
                if step >= 2 and jumps:
                    uniform(v, mix((keys[1] ^ stream) + stamp), first + start)
                    _jump(new, a, b, before, after, v)
                elif step >= 2:
                    _wander(new, a, b, before, after)
            held[row] = moment
            if moment == time:
                break
            if step >= 2 and moment < time:
                left, left_row = moment, row
            elif step >= 2:
                right, right_row = moment, row
            step += 1
        source, target = path[row], out[record * stride :]
        for i in range(count):
            target[i] = source[i]


class DecayDrawer:
    """Draws an error whose correlation between records is exp(-|Δt|/τ).

    `groups` has a row for each record, which holds a group number and the record's time. The errors
    of records in different groups are independent.
    """

    def __init__(self, error: CorrelatedError, groups: Ints) -> None:
        self._tau = float(error.effect.time_constant or 0)
        self._streams, self._times = (groups[:, column].copy() for column in (STREAM, MOMENT))
        self._keys = np.array([key for key in error[:2] if key is not None], dtype=np.uint64)
        self._spacings = _SPACINGS[: np.searchsorted(_SPACINGS, _INDEPENDENT * self._tau) + 1]
        # A numeric axis may be irregular, so it is bisected by the ranks of its values.
        self._places = np.empty(0, np.int64)
        if (moments := error.effect.all_moments) is not None:
            # The first and the last place lie so far out that they are independent of all others.
            levels, far = len(moments).bit_length(), round(_INDEPENDENT * self._tau)
            beyond = moments[-1] + far * np.arange(1, 2**levels - len(moments) + 1)
            self._places = np.concatenate([[moments[0] - far], moments, beyond])
            self._spacings = 2 ** np.arange(levels + 1)
            self._times = np.searchsorted(self._places, self._times)
        self._held = np.empty(3 + _depth(np.unique(self._times), self._spacings), np.int64)
        self._path, self._scratch = np.empty((0, 0)), np.empty(STRIP)
        self._trials, self._normal = range(0), inverse_cdf(Gaussian())[1]

    def draw(self, out: Floats, stride: int, trials: range, records: slice) -> None:
        """Write the error's draws for the chosen `records` and `trials` into the flat array `out`.

        The draws of the n-th chosen record start at out[n·stride].
        """
        # The draws are standard normal for a normal error. For any other error they are uniform,
        # and the caller applies the inverse CDF.
        together = len(trials) if len(self._held) * len(trials) <= _HELD_VALUES else 8 * STRIP
        if self._path.shape[1] < together:
            self._path, self._trials = np.empty((len(self._held), together)), range(0)
        for start in range(0, len(trials), together):
            if (part := trials[start : start + together]) != self._trials:
                self._trials, self._held[:] = part, _NONE
            _draw_moments(
                out[start:],
                self._times[records],
                self._streams[records],
                self._keys,
                self._tau,
                self._places,
                self._spacings,
                self._normal,
                self._path,
                self._held,
                self._scratch,
                part.start,
                len(part),
                stride,
            )


@kernel
def _add_columns(out: Floats, weights: Floats, normals: Floats) -> None:
    for k in range(0, len(weights), 4):
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        if a != 0 or b != 0 or c != 0 or d != 0:
            w, x, y, z = normals[k], normals[k + 1], normals[k + 2], normals[k + 3]
            for i in range(len(out)):
                out[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i]


@kernel
def _multiply(
    out: Floats, factor: Floats, key: Any, first: int, normal: Floats, scratch: Floats
) -> None:
    """Add the matrix product `factor` @ Z to `out`, where Z holds new standard normal draws.

    `out` has the shape (records, trials). `key` seeds Z, and `first` is the number of the first
    trial.
    """
    # The terms are always added in the same order, so the split into tasks changes no bit.
    for start in range(0, out.shape[1], _TRIALS):
        count = min(_TRIALS, out.shape[1] - start)
        for column in range(0, factor.shape[1], _COLUMNS):
            for k in range(_COLUMNS):
                v = scratch[_COLUMNS, :count]
                uniform(v, mix(key + mix(np.uint64(column + k))), first + start)
                transform(NORMAL, scratch[k, :count], v, normal)
            for record in range(len(out)):
                weights = factor[record, column : column + _COLUMNS]
                _add_columns(out[record, start : start + count], weights, scratch)


@kernel
def _add_by_slab(out: Floats, factor: Floats, slabs: Ints, normals: Floats) -> None:
    """Add the matrix product factor[n] @ normals[slabs[n]] to out[n], for each record n.

    `out` has the shape (records, trials). `normals` holds several sets of independent standard
    normal draws, with the shape (sets, columns of `factor`, trials).
    """
    for record in range(len(out)):
        _add_columns(out[record], factor[record], normals[slabs[record]])


class MatrixDrawer:
    """Draws a normal error whose correlation between records is given as a matrix."""

    def __init__(self, error: CorrelatedError, groups: Ints) -> None:
        factor = error.effect.factor
        assert factor is not None
        self._factor = np.pad(factor, [(0, 0), (0, -factor.shape[1] % _COLUMNS)])
        self._error, self._groups, self._normal = error, groups, inverse_cdf(Gaussian())[1]
        self._scratch, self._held = np.empty((_COLUMNS + 1, _TRIALS)), np.empty((0, 0))
        self._trials = self._records = range(0)

    def _without_decay(self, groups: Ints, trials: range) -> Floats:
        draws = np.empty((len(groups), len(trials)))
        for stream in np.unique(groups[:, STREAM]):
            chosen = np.flatnonzero(groups[:, STREAM] == stream)
            part, factor = np.zeros((len(chosen), len(trials))), self._factor[groups[chosen, ROW]]
            key = np.uint64(self._error.key) ^ stream.view(np.uint64)
            _multiply(part, factor, key, trials.start, self._normal, self._scratch)
            draws[chosen] = part
        return draws

    def _with_decay(self, groups: Ints, trials: range) -> Floats:
        # Each column of the factor multiplies its own normal error with the decaying correlation.
        draws = np.zeros((len(groups), len(trials)))
        slabs, slab = np.unique(groups[:, [STREAM, MOMENT]], axis=0, return_inverse=True)
        slab = slab.ravel()  # NumPy 2.0.0 gives it a second dimension
        step = max(1, _DRAWN_AHEAD // (_COLUMNS * len(trials)))
        for first in range(0, len(slabs), step):
            chosen = np.flatnonzero((slab >= first) & (slab < first + step))
            part, keys = draws[chosen], np.tile(slabs[first : first + step], (_COLUMNS, 1))
            streams, count = keys[:, STREAM].copy(), len(keys) // _COLUMNS
            for column in range(0, self._factor.shape[1], _COLUMNS):
                keys[:, STREAM] = mixed(streams, column + np.arange(len(keys)) // count)
                normals = np.empty((_COLUMNS, count, len(trials)))
                DecayDrawer(self._error, keys).draw(
                    normals.ravel(), len(trials), trials, slice(None)
                )
                factor = self._factor[groups[chosen, ROW], column : column + _COLUMNS]
                _add_by_slab(part, factor, slab[chosen] - first, normals.swapaxes(0, 1).copy())
            draws[chosen] = part
        return draws

    def draw(self, out: Floats, stride: int, trials: range, records: slice) -> None:
        """Write standard normal draws, correlated between `records`, into the flat array `out`.

        The draws of the n-th chosen record start at out[n·stride], with one for each of `trials`.
        """
        wanted, count = range(len(self._groups))[records], len(trials)
        if trials != self._trials or not all(n in self._records for n in (wanted[0], wanted[-1])):
            stop = min(max(wanted.stop, wanted.start + _DRAWN_AHEAD // count), len(self._groups))
            self._trials, self._records = trials, range(wanted.start, stop)
            draw = self._with_decay if self._error.effect.time_constant else self._without_decay
            self._held = draw(self._groups[wanted.start : stop], trials)
        for place, record in enumerate(wanted):
            out[place * stride :][:count] = self._held[record - self._records.start]


def drawer_for(error: CorrelatedError, groups: Ints) -> DecayDrawer | MatrixDrawer:
    """Return an object that draws an error which is partly correlated between records."""
    # `groups` has a row for each record. The row holds what the correlation depends on, such as the
    # record's time or its index in the correlation matrix.
    return (DecayDrawer if error.effect.factor is None else MatrixDrawer)(error, groups)
