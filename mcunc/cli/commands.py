"""From a command's arguments to its result."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from mcunc.api import evaluating
from mcunc.base.errors import InputError, quoted
from mcunc.cli.options import COMPONENTS, data_options, given
from mcunc.io import loading
from mcunc.propagation.evaluation import Evaluation
from mcunc.scenario.scenario import Scenario

Arguments = argparse.Namespace
Options = dict[str, Any]


def _number_or_formula(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _scenario(arguments: Arguments, name: str) -> Scenario:
    is_sheet = loading.locate(name).suffix.lower() in loading.SHEET_SUFFIXES
    scenario = evaluating.load(
        name,
        sheet=getattr(arguments, "sheet", None),
        equation=getattr(arguments, "equation", None) or (),
    )
    if is_sheet or not hasattr(arguments, "column"):
        return scenario
    return evaluating.with_data_options(scenario, data_options(arguments))


def _changes(arguments: Arguments) -> Options:
    values = {name: _number_or_formula(text) for name, text in arguments.set}
    return {"set": values, **given(arguments, "data")}


def _run(arguments: Arguments, run: Options) -> Any:
    return evaluating.propagate(
        _scenario(arguments, arguments.scenario), **_changes(arguments), **run
    )


def _axes(texts: Iterable[str]) -> dict[str, str]:
    axes: dict[str, str] = {}
    for text in texts:
        name, sign, values = text.partition("=")
        if not sign or name.strip() in axes:
            raise InputError(f"{quoted(text)}: name each axis once, like Z=0:89:1 or Z=30,60,80")
        axes[name.strip()] = values
    return axes


def _study(arguments: Arguments, run: Options) -> Evaluation:
    asked = given(arguments, "between", "error") | {"names": getattr(arguments, "shapes", None)}
    asked |= {"stated": _axes(arguments.axes)} if arguments.command == "sweep" else {}
    scenario = _scenario(arguments, arguments.scenario)
    return evaluating.study(arguments.command, scenario, asked, **_changes(arguments), **run)


def _station(arguments: Arguments, run: Options) -> Evaluation:
    from mcunc.api.measured import RADIOMETER_KEYS, station

    own: Options = {
        name: {key: getattr(arguments, f"{name}_{key}") for key in RADIOMETER_KEYS}
        for name in COMPONENTS
    }
    own |= given(arguments, "instrument_class", "by", "night", "response")
    return station(arguments.files, **own, **data_options(arguments), **run)


def _fit(arguments: Arguments, run: Options) -> Any:
    from mcunc.api.measured import fit

    *files, last = arguments.files
    own = given(arguments, "where", "weights", "derived", "instruments")
    if files and "=" in last:
        return fit(files, last, **own, **data_options(arguments), **run)
    if not files and not own and Path(loading.locate(last)).suffix.lower() in (".toml", ".json"):
        scenario = _scenario(arguments, last)
        if scenario.fit is not None:
            return evaluating.propagate(scenario, **run)
    raise InputError('give the data and then the equation: mcunc fit data.csv "y = a + b*x"')


def _procedure(arguments: Arguments, run: Options) -> Any:
    from mcunc.api import measured
    from mcunc.calibration.procedures import Procedure
    from mcunc.collectors.model import CollectorTest

    kind = Procedure if arguments.command == "calibrate" else CollectorTest
    own = given(arguments, "instruments", *(entry.name for entry in fields(kind)))
    return getattr(measured, arguments.command)(
        arguments.files, **own, **data_options(arguments), **run
    )


def _mismatch(arguments: Arguments, run: Options) -> Evaluation:
    from mcunc.api.measured import mismatch
    from mcunc.spectral.curves import CURVES

    errors: dict[str, list[str]] = {}
    for curve, size in arguments.error:
        errors.setdefault(curve, []).append(size)
    return mismatch(**given(arguments, *CURVES, "instruments"), errors=errors, **run)


ACTIONS: dict[str, Callable[[Arguments, Options], Evaluation]] = {
    **dict.fromkeys(("run", "validate"), _run),
    **dict.fromkeys(("sweep", "shapes", "sensitivity"), _study),
    **dict.fromkeys(("calibrate", "collector"), _procedure),
    "station": _station,
    "fit": _fit,
    "mismatch": _mismatch,
}
