"""Load a scenario, evaluate it, study it, and save what comes out."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcunc.base import fields
from mcunc.base.errors import InputError, located
from mcunc.display.style import Panel
from mcunc.io import loading
from mcunc.montecarlo.scheduling import connected
from mcunc.propagation.evaluation import Evaluation
from mcunc.scenario.records import Data
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import Size
from mcunc.studies.study import Study

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

Described = Scenario | str | Path | Mapping[str, Any]


def load(
    source: str | Path | Mapping[str, Any],
    *,
    sheet: str | None = None,
    equation: str | Sequence[str] = (),
) -> Scenario:
    """A scenario file, a budget sheet, a result file, a shipped example, or a dict of TOML keys."""
    if not isinstance(source, str | Path | Mapping):
        raise InputError(f"give a file's name or a Scenario, not a {type(source).__name__}")
    return loading.load(source, sheet, fields.texts("equation", equation))


def builtin(model: str, /, **inputs: Any) -> Scenario:
    """A built-in model. Each input is a number, an Input, or a dict of a scenario file's keys."""
    return load({"model": model, "inputs": inputs})


@contextmanager
def running(base: Settings, options: Mapping[str, Any]) -> Iterator[Settings]:
    settings = base.updated(**options)
    with connected(settings):
        yield settings


def prepared(source: Described, data: Any, values: Mapping[str, Size] | None) -> Scenario:
    scenario = source if isinstance(source, Scenario) else load(source)
    with located(scenario.file):
        scenario = scenario.with_values(fields.table("set", values or {}))
    return loading.with_records(scenario, data)


def propagate(
    scenario: Described, *, data: Any = None, set: Mapping[str, Size] | None = None, **options: Any
) -> Any:
    """Both evaluations and the verdict: of a reading, a series, or the scenario's [fit].

    `data` is files, a DataFrame or a Dataset. `set` changes values ("Z") or sizes
    ("R.calibration"). The options are the keys of [run], and `workers` and `scheduler`.
    """
    scenario = prepared(scenario, data, set)
    with running(scenario.run, options) as settings:
        if scenario.fit is not None:
            from mcunc.fitting.evaluate import evaluate_fit

            return evaluate_fit(scenario, settings)[0]
        if scenario.records is not None:
            from mcunc.propagation.series.evaluate import propagate_series

            return propagate_series(scenario, settings)
        from mcunc.propagation.reading.evaluate import propagate_reading

        return propagate_reading(scenario, settings)


def study(
    kind: str,
    source: Described,
    asked: Mapping[str, Any],
    data: Any = None,
    set: Mapping[str, Size] | None = None,
    **options: Any,
) -> Study:
    from mcunc.studies.sensitivity.evaluate import sobol_indices
    from mcunc.studies.shapes.evaluate import compare_shapes
    from mcunc.studies.sweep.evaluate import sweep_points

    scenario = prepared(source, data, set)
    if scenario.fit is not None or (scenario.records is not None and kind != "shapes"):
        needs = "has no [fit]" if kind == "shapes" else "is one reading, with no [data]"
        raise InputError(f"{scenario.file or 'the scenario'}: {kind} needs a scenario that {needs}")
    studies: dict[str, Any] = {
        "sweep": sweep_points,
        "shapes": compare_shapes,
        "sensitivity": sobol_indices,
    }
    with running(scenario.run, options) as settings:
        stated = {key: value for key, value in asked.items() if value is not None}
        return studies[kind](scenario, settings, **stated)  # type: ignore[no-any-return]


def sweep(
    scenario: Described, axes: Mapping[str, Any] | None = None, /, **options: Any
) -> "xr.Dataset":
    """The scenario at every combination of values: `sweep(s, Z="0:89:1")`, or with a dict of axes,
    which can name a source's size: `sweep(s, {"R.calibration": ["1%", "2%"]})`.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    taken = {*vars(scenario.run), "set", "data"}
    named = {key: options.pop(key) for key in list(options) if key not in taken}
    return study("sweep", scenario, {"stated": {**(axes or {}), **named}}, **options).to_xarray()


def shapes(
    scenario: Described,
    *,
    distributions: Sequence[str] | None = None,
    between: Sequence[str] | None = None,
    **options: Any,
) -> "xr.Dataset":
    """How far other distributions, a correlation `between` two sources, or other effects would
    move the interval.
    """
    names = None if distributions is None else fields.texts("distributions", distributions)
    return study("shapes", scenario, {"names": names, "between": between}, **options).to_xarray()


def sensitivity(scenario: Described, *, error: float | None = None, **options: Any) -> "xr.Dataset":
    """First-order and total Sobol' indices, to this standard error (0.005 by default)."""
    return study("sensitivity", scenario, {"error": error}, **options).to_xarray()


def plot(result: "Evaluation | xr.Dataset", figure: str | None = None) -> "Figure":
    """The figures of a result, or of the Dataset that a study returned."""
    from mcunc.display.figures import draw

    if isinstance(result, Evaluation):
        return result.plot(figure)
    return draw(list(_study_panels(result)), figure)


def _study_panels(dataset: "xr.Dataset") -> Iterator[Panel]:
    """A Dataset may have been sliced or stored, so what it holds decides."""
    from mcunc.studies.sensitivity.figures import sensitivity_panels
    from mcunc.studies.shapes.figures import shapes_panels
    from mcunc.studies.sweep.figures import sweep_panels

    held = set(getattr(dataset, "variables", ()))
    if "question" in held:
        return shapes_panels(dataset)
    if {"first", "total"} <= held:
        return sensitivity_panels(dataset)
    if {"value", "output"} <= held and set(dataset["value"].dims) - {"output"}:
        return sweep_panels(dataset)
    raise InputError("plot takes a result, or the Dataset of sweep, shapes or sensitivity")


def save(what: Evaluation | Scenario, path: str | Path) -> None:
    """By the suffix: .json .csv .nc .html .png .svg .pdf, or .toml for a scenario, a fit's
    coefficients or a calibration.
    """
    from mcunc.api.saving import write

    if not isinstance(what, Evaluation | Scenario):
        raise InputError("save takes a result or a Scenario; a Dataset has its own to_netcdf")
    write(what, Path(path))


def with_data_options(scenario: Scenario, options: Mapping[str, Any]) -> Scenario:
    """Keys of [data], and the site, in place of the scenario's own."""
    changes = dict(options)
    site = loading.as_site(changes.pop("site", None)) or scenario.site
    for key in changes.keys() & {"columns", "units", "flags"}:
        changes[key] = {**(getattr(scenario.data, key, None) or {}), **changes[key]}
    data = replace(scenario.data or Data(), **changes) if changes else scenario.data
    return replace(scenario, site=site, data=data)
