"""The tangents of statistics that are taken over all the records: coefficients, or integrals."""

from collections.abc import Mapping

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.montecarlo.sums import Sum
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.tangent.forms import ruled_out
from mcunc.tangent.model import tangent_system

_ALL_UP_TO = 2**14  # trials; of more, the tangent takes a share
_SHARE = 8


def tangent_trials(trials: int, settings: Settings) -> int:
    """None of them in a plain run."""
    return 0 if ruled_out(settings) else min(trials, max(_ALL_UP_TO, -(-trials // _SHARE)))


def tangent_sum(system: System, sensitivities: Mapping[int, Floats], count: int) -> Sum:
    """`sensitivities` are by leaf, then each of `count` statistics, then record."""
    slopes = [{leaf: own[n] for leaf, own in sensitivities.items()} for n in range(count)]
    return Sum(tangent_system(system, slopes), np.ones(system.size))
