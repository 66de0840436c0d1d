"""Draw a result, or write it in the form that a file's suffix asks for."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mcunc.base.errors import InputError, listed
from mcunc.base.plain import plain
from mcunc.io import writing
from mcunc.io.loading import with_records
from mcunc.io.paths import dropped_folder
from mcunc.io.scenarios import scenario_text
from mcunc.model.scenario.scenario import Scenario, columns_used, has_function
from mcunc.model.system.assembly import with_functions_traced
from mcunc.report.result import Evaluation
from mcunc.report.style import Panel

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

SUFFIXES = (".json", ".csv", ".nc", ".html", ".png", ".svg", ".pdf", ".toml")


def check_target(path: Path) -> str:
    """Return the lower-case suffix of `path`, or raise InputError if it cannot be written."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name must end in {listed(SUFFIXES, 'or')}")
    writing.require_writable(path)
    return path.suffix.lower()


def write(what: Evaluation | Scenario, path: Path) -> None:
    """Write a result or a scenario to `path`, in the format that the suffix names."""
    suffix = check_target(path)
    if isinstance(what, Scenario) and suffix != ".toml":
        raise InputError(f"{path}: a scenario is saved as .toml")
    if isinstance(what, Evaluation) and suffix == ".toml":
        what = what.product
    if isinstance(what, Scenario) and has_function(what):
        if columns_used(what)[0] and what.records is None and not (what.data and what.data.files):
            raise InputError(
                "a Python function is checked against the data before it is saved as equations; "
                "evaluate the scenario, and save result.scenario"
            )
        what = with_functions_traced(with_records(what), strict=True)
    folder = dropped_folder() or path.parent  # a download belongs beside the dropped files
    with writing.whole_or_nothing(path) as draft:
        if isinstance(what, Scenario):
            draft.write_text(scenario_text(what, folder), encoding="utf-8", errors="replace")
        elif suffix == ".json":
            draft.write_text(writing.json_text(what, folder), encoding="utf-8")
        elif suffix == ".csv":
            writing.write_csv(what, draft)
        elif suffix == ".nc":
            writing.write_netcdf(what, draft, folder)
        elif suffix == ".html":
            from mcunc.report.page import page_html

            about = {**what.heading, **writing.provenance(what)}
            page = page_html(what.document(), what.panels(), about, plain(what.options))
            draft.write_text(page, encoding="utf-8")
        else:
            from mcunc.report.drawing import write_figure

            write_figure(list(what.panels()), draft, suffix[1:])


def _study_panels(dataset: "xr.Dataset") -> Iterator[Panel]:
    """Return the panels of a study's Dataset, which is recognised by its variables."""
    from mcunc.analysis.bounds.result import bounds_panels
    from mcunc.analysis.sensitivity import sensitivity_panels
    from mcunc.analysis.shapes import shapes_panels
    from mcunc.analysis.sweep import sweep_panels

    variables = set(getattr(dataset, "variables", ()))
    if "knowledge" in variables:
        return bounds_panels(dataset)
    if "question" in variables:
        return shapes_panels(dataset)
    if {"first", "total"} <= variables:
        return sensitivity_panels(dataset)
    if {"value", "output"} <= variables and set(dataset["value"].dims) - {"output"}:
        return sweep_panels(dataset)
    raise InputError("plot takes a result, or the Dataset of sweep, shapes, bounds or sensitivity")


def plot(result: "Evaluation | xr.Dataset", figure: str | None = None) -> "Figure":
    """Draw a result.

    Parameters
    ----------
    result : a result, or the Dataset of `sweep`, `shapes`, `bounds` or `sensitivity`
    figure : str, optional
        The name of one figure, like "distribution". By default, all of them together.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> len(mcunc.plot(mcunc.propagate("pyranometer", trials=10_000), "budget").axes)
    1
    """
    from mcunc.report.drawing import draw

    return draw(
        list(result.panels() if isinstance(result, Evaluation) else _study_panels(result)), figure
    )


def save(what: "Evaluation | Scenario | xr.Dataset", path: str | Path) -> None:
    """Write a file, whole or not at all.

    Parameters
    ----------
    what : a result, a Scenario, or the Dataset of a study (as .nc alone)
    path : file name
        Its suffix chooses the form: .json .csv .nc .html .png .svg .pdf, or .toml for a scenario,
        a fit's coefficients or a calibration.

    Returns
    -------
    None

    Examples
    --------
    >>> mcunc.save(mcunc.load("pyranometer"), "mine.toml")
    """
    path = Path(path)
    if isinstance(what, Evaluation | Scenario):
        write(what, path)
    elif hasattr(what, "data_vars") and check_target(path) == ".nc":
        with writing.whole_or_nothing(path) as draft:
            writing.write_dataset(what, draft)
    else:
        raise InputError("save takes a result or a Scenario, or a study's Dataset as .nc")
