"""The form that fits no curve, and so holds across jumps and kinks.

If n draws of the tangent lie below its exact quantile, the model's n-th smallest draw estimates the
model's quantile. Only the trials that the two put on different sides can make it err.
"""

from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values

_UNSEEN = 2  # trials added to those on different sides, as a count of none proves little
_LEAST_GAIN = 1.5  # in variance


class RankedEnds(NamedTuple):
    """Each is by row and end."""

    ends: Floats
    errors: Floats
    beyond: Floats  # the draws of the tangent past its quantile
    gains: Flags


def _at(ordered: Floats, ranks: Values) -> Floats:
    places = np.clip(np.rint(ranks).astype(np.int64) - 1, 0, ordered.shape[1] - 1)
    return np.take_along_axis(ordered, places, axis=1)


@np.errstate(all="ignore")
def ranked_ends(block: Floats, quantiles: Floats, tail: float) -> RankedEnds:
    """`block` is by row, model or tangent, and trial."""
    trials, (model, tangent) = block.shape[2], np.sort(block).swapaxes(0, 1)
    is_below = block[:, 1, None] <= quantiles[:, :, None]
    rank = np.count_nonzero(is_below, axis=2)
    under, over = _at(tangent, rank), _at(tangent, rank + 1)
    share = np.clip(np.nan_to_num((quantiles - under) / (over - under)), 0, 1)
    ends = _at(model, rank) + share * (_at(model, rank + 1) - _at(model, rank))
    crossed = np.count_nonzero((block[:, 0, None] <= ends[:, :, None]) != is_below, axis=2)
    deviation, plain = np.sqrt(crossed + _UNSEEN), np.sqrt(trials * tail * (1 - tail))
    spacing = (_at(model, rank + 3 * plain) - _at(model, rank - 3 * plain)) / (6 * plain)
    # A gap in the model's values close by is wider than the mean spacing says.
    nearby = np.maximum(
        _at(model, rank + 1 + 3 * deviation) - ends, ends - _at(model, rank - 3 * deviation)
    )
    beyond = np.column_stack([rank[:, 0], trials - rank[:, 1]]).astype(float)
    errors = np.maximum(spacing * deviation, nearby / 3)
    return RankedEnds(ends, errors, beyond, _LEAST_GAIN * deviation**2 < plain**2)
