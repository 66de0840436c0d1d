"""The cumulants of a sum over records of an error that decays by jumps.

Between two jumps the records share one draw X, so the sum is Σ A·X over such stretches, where A
is a stretch's sum of scales. With Q = Σ A², its cumulants are κ₂·E[Q], κ₃·E[Σ A³], and
κ₄·E[Σ A⁴] + 3κ₂²·Var(Q). Each follows from the moments of the open stretch, record by record.
"""

import math
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.distributions.shapes import Distribution
from mcunc.gum.budget import DecayingTerms


class Beyond(NamedTuple):
    """The third and fourth cumulants by period, and the fourth if its two parts did not cancel."""

    cumulants: Floats
    gross: Floats

    def over(self, scale: Floats) -> tuple[Floats, Floats]:
        """The cumulants in units of `scale`, and the sizes by which to doubt a normal.

        For a rectangle the fourth can vanish where the sixth does not. That goes as its square.
        """
        found = self.cumulants / scale ** np.array([[3], [4]])
        sizes = np.abs(found)
        sizes[1] += (self.gross / scale**4) ** 2 / 4
        return found, sizes


def beyond_normal(shape: Distribution, scales: Floats, cells: DecayingTerms) -> Beyond:
    def inherited(values: Floats) -> Floats:
        return cells.kept * np.roll(values, 1)

    # before[k] is the mean k-th power of what a record finds in its stretch, and gains[k] what
    # the record adds to that.
    before, gains = [np.ones(len(scales))], [np.zeros(len(scales))]
    for k in range(1, 5):
        gains.append(np.sum([math.comb(k, j) * scales ** (k - j) * before[j] for j in range(k)], 0))
        before.append(inherited(cells.carried(gains[k])))
    spread = np.maximum(before[2] - before[1] ** 2, 0)
    with_q = inherited(cells.carried(2 * scales * spread))
    of_q = cells.by_period(4 * scales * (with_q + scales * spread))
    second, third, fourth = shape.cumulants
    skew = third * cells.by_period(gains[3])
    own, of_lengths = fourth * cells.by_period(gains[4]), 3 * second**2 * of_q
    return Beyond(np.array([skew, own + of_lengths]), np.abs(own) + of_lengths)
