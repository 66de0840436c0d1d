"""Draw a result, or write it in the form that a file's suffix asks for."""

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
_SHOWN_ROWS = 400  # of a Dataset's table in a report
# The columns of a study's table that its report leaves to the CSV file.
_DETAILS = (
    *("dof", "k", "U", "mean", "median", "low_error", "high_error", "skewness", "excess_kurtosis"),
    *("right_k", "estimator", "fallback", "departure", "d_low_error", "d_high_error", "move"),
)


def check_target(path: Path) -> str:
    """Return the lower-case suffix of `path`, or raise InputError if it cannot be written."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name must end in {listed(SUFFIXES, 'or')}")
    writing.require_writable(path)
    return path.suffix.lower()


def write(
    what: Evaluation | Scenario, path: Path, fields: Mapping[str, object] | None = None
) -> None:
    """Write a result or a scenario to `path`, in the format that the suffix names.

    `fields` are the laboratory's own, for the heading of a report.
    """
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
            writing.write_csv(what.table(), draft)
        elif suffix == ".nc":
            writing.write_netcdf(what, draft, folder)
        elif suffix == ".html":
            from mcunc.report.page import page_html

            about = {**what.heading, **writing.provenance(what)}
            if what.scenario:  # a network has none
                about["checksums"] = {**what.scenario.checksums, **about["checksums"]}
            page = page_html(what.document(), what.panels(), about, plain(what.options), fields)
            draft.write_text(page, encoding="utf-8")
        else:
            from mcunc.report.drawing import write_figure

            write_figure(list(what.panels()), draft, suffix[1:])


def paths_by_row(pattern: str, rows: Sequence[Mapping[str, str]]) -> list[Path]:
    """Return a file for each row, from a name like "reports/{serial}.html" and the rows' labels.

    A character of a label that could lead to another folder, or that some system forbids in a name,
    becomes "_". Raise InputError if two rows would have the same file.
    """
    folder, name = Path(pattern).parent, Path(pattern).name
    if "{" in str(folder):
        raise InputError(f"{pattern}: a label may stand in the file's name, but not in its folder")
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
                f"rows {paths[key][0]} and {number} would both write {quoted(path.name)}; put a "
                "column in the name that tells the rows apart, such as {row}"
            )
        if path.is_symlink():
            raise InputError(f"{path}: is a link to another file; remove it, or use another folder")
        check_target(path)
        paths[key] = number, path
    return [path for _, path in paths.values()]


def _study_parts(dataset: Any) -> tuple[Callable[[], Iterator[Panel]], Callable[[], Any]]:
    """Return the functions that give the panels and the table of a study's Dataset.

    The study is recognised by its variables.
    """
    from mcunc.analysis.bounds.result import bounds_panels, bounds_table
    from mcunc.analysis.each import each_panels
    from mcunc.analysis.sensitivity import sensitivity_panels, sensitivity_table
    from mcunc.analysis.shapes import shapes_panels, shapes_table
    from mcunc.analysis.sweep import sweep_panels
    from mcunc.report.datasets import without_budget

    variables = set(getattr(dataset, "variables", ()))
    if "output" in variables and dataset["output"].ndim == 0:  # one output has been selected
        dataset = dataset.expand_dims("output").transpose(..., "output")
    for marks, panels, table in (
        ({"knowledge"}, bounds_panels, bounds_table),
        ({"question"}, shapes_panels, shapes_table),
        ({"cause", "row"}, each_panels, without_budget),
        ({"first", "total"}, sensitivity_panels, sensitivity_table),
        ({"value", "output"}, sweep_panels, without_budget),
    ):
        if marks <= variables and (panels is not sweep_panels or dataset["value"].ndim > 1):
            return partial(panels, dataset), partial(table, dataset)
    raise InputError("give a result, or the Dataset of a study such as sweep or shapes")


def _study_document(dataset: "xr.Dataset", frame: Any) -> Document:
    """Return the report of a study's Dataset, whose table is `frame`."""
    warnings = dataset.attrs.get("warnings", "").splitlines()
    document = Document(dataset.attrs.get("title") or "Uncertainty evaluation", warnings=warnings)
    document.conclusions.append(Line(pretty(dataset.attrs.get("finding", ""))))
    shown = frame.drop(columns=list(_DETAILS), errors="ignore").head(_SHOWN_ROWS)
    rows = [[f"{x:.7g}" if isinstance(x, float) else str(x) for x in row] for row in shown.values]
    align = "".join("r" if dtype.kind in "fi" else "l" for dtype in shown.dtypes)
    note = f"The first {_SHOWN_ROWS} of {len(frame):,} rows." if len(frame) > _SHOWN_ROWS else ""
    document.body.append(Table("", list(shown.columns), rows, align, note))
    return document


def _write_study(dataset: "xr.Dataset", path: Path, fields: Mapping[str, object] | None) -> None:
    """Write a study's Dataset, which may be a selection or may have been read from a file."""
    if (suffix := check_target(path)) in (".json", ".toml"):
        raise InputError(f"{path}: a Dataset is saved as {listed(SUFFIXES[1:-1], 'or')}")
    with writing.whole_or_nothing(path) as draft:
        if suffix == ".nc":
            writing.write_dataset(dataset, draft)
            return
        panels, table = _study_parts(dataset)
        if suffix == ".csv":
            writing.write_csv(table(), draft)
        elif suffix == ".html":
            from mcunc.report.page import page_html

            about = {k: x for k, x in dataset.attrs.items() if k not in ("finding", "warnings")}
            about |= {"scenario": None, "versions": writing.versions(), "checksums": {}}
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
    """Draw a result.

    Parameters
    ----------
    result : a result, or the Dataset of a study
    figure : str, optional
        The name of one figure, like "distribution". By default, all of them together.
    ax : matplotlib Axes, or a list with one for each plot, optional
        Where to draw. Your own matplotlib settings then apply.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> len(mcunc.plot(mcunc.propagate("pyranometer", trials=10_000), "budget").axes)
    1
    """
    from mcunc.report.drawing import draw

    panels = result.panels() if isinstance(result, Evaluation) else _study_parts(result)[0]()
    return draw(list(panels), figure, ax)


def save(
    what: "Evaluation | Scenario | xr.Dataset",
    path: str | Path,
    *,
    fields: Mapping[str, object] | None = None,
) -> None:
    """Write a file, whole or not at all.

    Parameters
    ----------
    what : a result, a Scenario, or the Dataset of a study (as all but .json and .toml)
    path : file name
        Its suffix chooses the form: .json .csv .nc .html .png .svg .pdf, or .toml for a scenario,
        a fit's coefficients or a calibration.
    fields : dict, optional
        For the heading of an .html report, like {"Serial number": "1041", "Operator": "..."}.

    Returns
    -------
    None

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
        raise InputError("save takes a result, a Scenario, or the Dataset of a study")
