"""`mcunc.plot` and `mcunc.save`: plot a result, or write it to a file."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcunc.base.errors import InputError, listed, quoted, unknown
from mcunc.base.plain import plain
from mcunc.io import writing
from mcunc.io.loading import with_records
from mcunc.io.paths import dropped_folder
from mcunc.io.scenarios import scenario_text
from mcunc.model.scenario.scenario import Scenario, columns_used, has_function
from mcunc.model.system.assembly import with_functions_traced
from mcunc.report.document import Document, Line, Table, pretty
from mcunc.report.result import Evaluation
from mcunc.report.style import Panel

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUFFIXES = (".json", ".csv", ".nc", ".html", ".png", ".svg", ".pdf", ".toml")
_SHOWN_ROWS = 400  # the most rows of a Dataset that a report shows
# The columns of a study's table that its report leaves to the CSV file.
_DETAILS = (
    *("dof", "k", "U", "mean", "median", "low_error", "high_error", "skewness", "excess_kurtosis"),
    *("right_k", "estimator", "fallback", "departure", "d_low_error", "d_high_error", "move"),
)


def check_target(path: Path) -> str:
    """Check that a result can be written to `path`, and return the lower-case suffix, like ".csv".

    Raise InputError if mcunc has no format for the suffix, or the file cannot be written.
    """
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the file's name must end in {listed(SUFFIXES, 'or')}")
    writing.require_writable(path)
    return path.suffix.lower()


def write(
    what: Evaluation | Scenario, path: Path, fields: Mapping[str, object] | None = None
) -> None:
    """Write a result or a scenario to `path`, in the format that the file's suffix names.

    `fields` are extra entries for the heading of an HTML report, like {"Serial number": "1041"}.
    """
    suffix = check_target(path)
    if isinstance(what, Scenario) and suffix != ".toml":
        raise InputError(
            f"{path}: a scenario is saved as .toml. For other formats, evaluate the scenario and "
            "save the result"
        )
    if isinstance(what, Evaluation) and suffix == ".toml":
        what = what.product
    if isinstance(what, Scenario) and has_function(what):
        if columns_used(what)[0] and what.records is None and not (what.data and what.data.files):
            raise InputError(
                "the model is a Python function, which must be checked against data before it can "
                "be saved as equations. Evaluate the scenario with its data, and then save "
                "result.scenario"
            )
        what = with_functions_traced(with_records(what), strict=True)
    folder = dropped_folder() or path.parent  # a download belongs beside the dropped files
    with writing.whole_or_nothing(path) as draft:
        if isinstance(what, Scenario):
            draft.write_text(scenario_text(what, folder), encoding="utf-8", errors="replace")
        elif suffix == ".json":
            draft.write_text(writing.json_text(what, folder), encoding="utf-8")
        elif suffix == ".csv":
            writing.write_csv(what.table(), draft)
        elif suffix == ".nc":
            writing.write_netcdf(what, draft, folder)
        elif suffix == ".html":
            from mcunc.report.page import page_html

            about = {**what.heading, **writing.provenance(what)}
            page = page_html(what.document(), what.panels(), about, plain(what.options), fields)
            draft.write_text(page, encoding="utf-8")
        else:
            from mcunc.report.drawing import write_figure

            write_figure(list(what.panels()), draft, suffix[1:])


def paths_by_row(pattern: str, rows: Sequence[Mapping[str, str]]) -> list[Path]:
    """Return a file path for each row of a table, by filling in a `pattern` like "{serial}.html".

    Each of the `rows` is a dict like {"serial": "1041"}, which gives "1041.html". A character that
    is unsafe in a file name becomes "_". Raise InputError if two rows would get the same file.
    """
    folder, name = Path(pattern).parent, Path(pattern).name
    if "{" in str(folder):
        raise InputError(
            f"{pattern}: a placeholder in braces can be used only in the file's name, and "
            "not in the folder's name. Move the placeholder to the file's name, as in "
            f'"reports/{{row}}.html"'
        )
    for column in re.findall("{([^{}]*)}", name):
        if column not in rows[0]:
            raise unknown("column", column, rows[0])
    paths: dict[str, tuple[int, Path]] = {}
    for number, row in enumerate(rows, start=1):
        parts = re.split("{([^{}]*)}", name)
        parts[1::2] = (re.sub(r"[^\w.%+-]|^\.|^$", "_", row[column]) for column in parts[1::2])
        path = folder / re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.)", r"\1_", "".join(parts))
        key = unicodedata.normalize("NFKC", path.name).casefold()  # as some file systems compare
        if key in paths:
            raise InputError(
                f"rows {paths[key][0]} and {number} would both write {quoted(path.name)}. In "
                "the file's name, put a placeholder in braces that differs between the rows. "
                f"For example, {{row}} is replaced by the row's number"
            )
        if path.is_symlink():
            raise InputError(
                f"{path}: is a link to another file. Remove the link, or use another folder"
            )
        check_target(path)
        paths[key] = number, path
    return [path for _, path in paths.values()]


def _plots_and_table(dataset: Any) -> tuple[Callable[[], Iterator[Panel]], Callable[[], Any]]:
    """Return two functions: one yields the plots of `dataset`, and one returns its DataFrame.

    The names of the Dataset's variables show which function made it, such as `mcunc.sweep`. Raise
    InputError if they are not recognised.
    """
    from mcunc.analysis.bounds.result import bounds_panels, bounds_table
    from mcunc.analysis.each import each_panels
    from mcunc.analysis.sensitivity import sensitivity_panels, sensitivity_table
    from mcunc.analysis.shapes import shapes_panels, shapes_table
    from mcunc.analysis.sweep import sweep_panels
    from mcunc.procedures.stations.network import network_panels, network_table
    from mcunc.report.datasets import without_budget

    variables = set(getattr(dataset, "variables", ()))
    if "output" in variables and dataset["output"].ndim == 0:  # one output has been selected
        dataset = dataset.expand_dims("output").transpose(..., "output")
    for marks, panels, table in (
        ({"station", "reason", "suspect_days"}, network_panels, network_table),
        ({"knowledge"}, bounds_panels, bounds_table),
        ({"question"}, shapes_panels, shapes_table),
        ({"cause", "row"}, each_panels, without_budget),
        ({"first", "total"}, sensitivity_panels, sensitivity_table),
        ({"value", "output"}, sweep_panels, without_budget),
    ):
        if marks <= variables and (panels is not sweep_panels or dataset["value"].ndim > 1):
            return partial(panels, dataset), partial(table, dataset)
    raise InputError(
        "this is not a result that mcunc can plot or tabulate. Give a result, or the Dataset of a "
        "study such as mcunc.sweep or mcunc.network"
    )


def _study_document(dataset: "xr.Dataset", frame: Any) -> Document:
    """Return the text and table for an HTML report of a Dataset, such as that of a sweep.

    `frame` is the Dataset as a DataFrame. Only its main columns and first 400 rows are shown.
    """
    warnings = dataset.attrs.get("warnings", "").splitlines()
    document = Document(dataset.attrs.get("title") or "Uncertainty evaluation", warnings=warnings)
    document.changes += dataset.attrs.get("changes", "").splitlines()
    document.conclusions.append(Line(pretty(dataset.attrs.get("finding", ""))))
    shown = frame.drop(columns=list(_DETAILS), errors="ignore").head(_SHOWN_ROWS)
    rows = [[f"{x:.7g}" if isinstance(x, float) else str(x) for x in row] for row in shown.values]
    align = "".join("r" if dtype.kind in "fi" else "l" for dtype in shown.dtypes)
    note = f"The first {_SHOWN_ROWS} of {len(frame):,} rows." if len(frame) > _SHOWN_ROWS else ""
    document.body.append(Table("", list(shown.columns), rows, align, note))
    return document


def _write_study(dataset: "xr.Dataset", path: Path, fields: Mapping[str, object] | None) -> None:
    """Write a Dataset from a function like `mcunc.sweep` to `path`.

    The suffix of `path` chooses the format, such as .csv or .html.
    """
    # The user may have selected a part of the Dataset, or read it from a netCDF file.
    if (suffix := check_target(path)) in (".json", ".toml"):
        raise InputError(
            f"{path}: a Dataset is saved as {listed(SUFFIXES[1:-1], 'or')}. Change the "
            "end of the file's name to one of these"
        )
    with writing.whole_or_nothing(path) as draft:
        if suffix == ".nc":
            writing.write_dataset(dataset, draft)
            return
        panels, table = _plots_and_table(dataset)
        if suffix == ".csv":
            writing.write_csv(table(), draft)
        elif suffix == ".html":
            from mcunc.report.page import page_html

            about = {k: x for k, x in dataset.attrs.items() if k not in ("finding", "warnings")}
            about |= {"scenario": "", "versions": writing.versions()}
            about["checksums"] = json.loads(about.get("source_files", "{}"))
            page = page_html(_study_document(dataset, table()), panels(), about, {}, fields)
            draft.write_text(page, encoding="utf-8")
        else:
            from mcunc.report.drawing import write_figure

            write_figure(list(panels()), draft, suffix[1:])


def plot(
    result: "Evaluation | xr.Dataset",
    figure: str | None = None,
    *,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Figure":
    """Draw the plots of a result with matplotlib.

    Parameters
    ----------
    result : result object or xarray.Dataset
        What a function like `mcunc.propagate`, `mcunc.sweep` or `mcunc.network` returned.
    figure : str, optional
        The name of one plot to draw, like "distribution" or "budget". The default is all of them.
    ax : matplotlib Axes, or a list with one Axes for each plot, optional
        Where to draw. Your own matplotlib style then applies. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plots.

    Examples
    --------
    >>> len(mcunc.plot(mcunc.propagate("pyranometer", trials=10_000), "budget").axes)
    1
    """
    from mcunc.report.drawing import draw

    panels = result.panels() if isinstance(result, Evaluation) else _plots_and_table(result)[0]()
    return draw(list(panels), figure, ax)


def save(
    what: "Evaluation | Scenario | xr.Dataset",
    path: str | Path,
    *,
    fields: Mapping[str, object] | None = None,
) -> None:
    """Write a result or a scenario to a file. If writing fails, no partial file is left.

    Parameters
    ----------
    what : result object, Scenario or xarray.Dataset
        A Dataset, such as that of `mcunc.sweep`, can be saved in any format but .json and .toml.
    path : str or Path
        The suffix chooses the format: .json, .csv or .nc (netCDF) for the numbers, .html for a
        report, and .png, .svg or .pdf for the plots. A .toml file holds a scenario, a fit's
        coefficients or a calibration.
    fields : dict, optional
        Extra entries for the heading of an .html report, like {"Serial number": "1041"}.

    Returns
    -------
    None
        The file is the only result.

    Examples
    --------
    >>> mcunc.save(mcunc.load("pyranometer"), "mine.toml")
    """
    path = Path(path)
    if not hasattr(what, "data_vars") and hasattr(what, "compute"):  # a dask-backed array's result
        what = what.compute()
    if isinstance(what, Evaluation | Scenario):
        write(what, path, fields)
    elif hasattr(what, "data_vars"):
        _write_study(what, path, fields)
    else:
        raise InputError(
            f"cannot save an object of type {type(what).__name__}. Give a result, a Scenario, or "
            "the Dataset of a study such as mcunc.sweep"
        )
