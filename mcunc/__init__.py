"""Monte Carlo uncertainty propagation (JCGM 101) for solar radiometry.

Start with `propagate`, which evaluates a measurement by the linear GUM method and by Monte Carlo.
The public names are those in `__all__`. Each is imported on first use, so that `mcunc --help` does
not load the numerical libraries.
"""

import functools
import importlib
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mcunc.base.errors import InputError, UncertaintyWarning
from mcunc.base.version import __version__

__all__ = [
    "Arcsine", "Correlation", "CurvilinearTrapezoid", "Empirical", "Exponential", "FitResult",
    "Gamma", "Group", "Input", "InputError", "Lognormal", "Normal", "Output", "Readings",
    "Rectangular", "Result", "Scenario", "SeriesResult", "Source", "StudentT", "Trapezoid",
    "Triangular", "TruncatedNormal", "UncertaintyWarning", "__version__", "bounds", "builtin",
    "calibrate", "check", "collector", "each", "fit", "joint", "load", "mismatch", "network",
    "plot", "propagate", "save", "sensitivity", "shapes", "station", "sweep", "target",
]  # fmt: skip
_MODULES = (  # searched in this order, with the fastest imports first
    *(
        "model.scenario.shorthand",
        "model.scenario.scenario",
        "app.api.evaluating",
        "app.api.saving",
    ),
    *("report.measurement", "report.series.result", "app.api.checking", "app.api.studies"),
    *("app.api.measured", "app.api.network"),
)


def _with_warnings(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that each warning in its result is also issued as an UncertaintyWarning.

    Only the public names, like `mcunc.propagate`, are wrapped. The command line and the web page
    call the unwrapped functions and show the warnings themselves.
    """

    @functools.wraps(function)
    def public(*arguments: Any, **options: Any) -> Any:
        result = function(*arguments, **options)
        texts = getattr(result, "warnings", ())
        if hasattr(result, "data_vars"):  # a study's Dataset holds one warning in each line
            texts = result.attrs["warnings"].splitlines()
        for text in dict.fromkeys(texts):
            warnings.warn(str(text), UncertaintyWarning, stacklevel=2)
        return result

    public.__module__ = __name__  # where pickle looks for it
    return public


if TYPE_CHECKING:
    from mcunc.analysis.fitting.result import FitResult
    from mcunc.app.api.checking import check
    from mcunc.app.api.evaluating import builtin, load, propagate
    from mcunc.app.api.measured import calibrate, collector, fit, mismatch, station
    from mcunc.app.api.network import network
    from mcunc.app.api.saving import plot, save
    from mcunc.app.api.studies import bounds, each, sensitivity, shapes, sweep, target
    from mcunc.model.scenario.scenario import Correlation, Group, Input, Output, Scenario
    from mcunc.model.scenario.shorthand import (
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
        joint,
    )
    from mcunc.model.scenario.source import Source
    from mcunc.report.measurement import Result
    from mcunc.report.series.result import SeriesResult
else:  # hidden from type checkers, so that they still report a misspelt name

    def __getattr__(name: str) -> object:
        for module in _MODULES if name in __all__ else ():
            if member := getattr(importlib.import_module(f"mcunc.{module}"), name, None):
                is_function = member.__module__.startswith("mcunc.app.api.")
                return globals().setdefault(name, _with_warnings(member) if is_function else member)
        raise AttributeError(f"module 'mcunc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
