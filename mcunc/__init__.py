"""Monte Carlo uncertainty propagation (JCGM 101) for solar radiometry.

What `__all__` lists is public, and nothing else is. Each name is imported on first use, so that
`mcunc --help` starts no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mcunc.base.errors import InputError
from mcunc.base.version import __version__

if TYPE_CHECKING:
    from mcunc.api.evaluating import (
        builtin,
        load,
        plot,
        propagate,
        save,
        sensitivity,
        shapes,
        sweep,
    )
    from mcunc.api.measured import calibrate, collector, fit, mismatch, station
    from mcunc.scenario.scenario import Correlation, Group, Input, Output, Scenario
    from mcunc.scenario.shorthand import (
        Arcsine,
        CurvilinearTrapezoid,
        Empirical,
        Exponential,
        Gamma,
        Lognormal,
        Normal,
        Readings,
        Rectangular,
        StudentT,
        Trapezoid,
        Triangular,
        TruncatedNormal,
    )
    from mcunc.scenario.source import Source

__all__ = [
    "Arcsine", "Correlation", "CurvilinearTrapezoid", "Empirical", "Exponential", "Gamma", "Group",
    "Input", "InputError", "Lognormal", "Normal", "Output", "Readings", "Rectangular", "Scenario",
    "Source", "StudentT", "Trapezoid", "Triangular", "TruncatedNormal", "__version__", "builtin",
    "calibrate", "collector", "fit", "load", "mismatch", "plot", "propagate", "save", "sensitivity",
    "shapes", "station", "sweep",
]  # fmt: skip
_HOMES = ("scenario.shorthand", "scenario.scenario", "api.evaluating", "api.measured")


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"mcunc.{home}"), name, None):
            globals()[name] = found
            return found
    raise AttributeError(f"module 'mcunc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
