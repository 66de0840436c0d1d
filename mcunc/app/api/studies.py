"""The public functions that evaluate the same measurement many times, with changed inputs.

They are `sweep`, `each`, `shapes`, `bounds`, `sensitivity` and `target`.
"""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from mcunc.analysis.bounds.evaluate import find_bounds
from mcunc.analysis.each import Each, NoValue, Point, evaluate_each, setting_columns
from mcunc.analysis.sensitivity import sobol_indices
from mcunc.analysis.shapes import compare_shapes
from mcunc.analysis.study import Study
from mcunc.analysis.sweep import sweep_points
from mcunc.analysis.target.evaluate import required_sizes
from mcunc.analysis.target.result import TargetResult
from mcunc.analysis.variants import DISTRIBUTION, distribution_text
from mcunc.app.api.evaluating import DataSource, Described, prepared, running
from mcunc.base import fields, limits
from mcunc.base.errors import InputError, located, quoted
from mcunc.base.fields import declared
from mcunc.io.paths import checksum_by_name, resolved
from mcunc.io.scenarios import scenario_text
from mcunc.io.tables.cells import read_cells
from mcunc.io.tables.numerals import GAP_WORDS, decimal_mark, is_number, to_number
from mcunc.io.tables.table import unit_of
from mcunc.io.tables.text import read_bytes
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import RunOptions, Settings
from mcunc.model.scenario.source import Size
from mcunc.model.system.values import convert
from mcunc.model.units.units import parse_unit

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_STATE_THE_MARK = "write it with a decimal point, or with no comma"
Axis = str | ArrayLike
Instruments: TypeAlias = "str | Path | pd.DataFrame | Mapping[str, ArrayLike]"


def study(
    evaluate: Callable[..., Study],
    scenario: Scenario,
    options: Mapping[str, object],
    **arguments: object,
) -> Study:
    """Run an analysis, such as a sweep over an input's values, and return its result.

    The call is `evaluate(scenario, settings, **arguments)`, without the arguments that are None.
    `settings` are the scenario's Monte Carlo settings, changed by `options` like {"trials": 1000}.
    """
    with running(scenario.run, options) as settings:
        given = {key: value for key, value in arguments.items() if value is not None}
        result = evaluate(scenario, settings, **given)
    if isinstance(common := given.get("common"), Mapping):  # applied to each row, not the scenario
        result = replace(result, scenario=result.scenario.with_changes_noted(common))
    return result


def split_settings(values: Mapping[str, Size] | None) -> tuple[Point, Point]:
    """Split the user's changes to the inputs into two dicts: new numbers, and new distributions.

    For example, {"Z": 80, "Z.distribution": "normal"} gives {"Z": 80} and {"Z.distribution":
    "normal"}.
    """
    # The caller must apply the numbers first, because a change of distribution converts a
    # half-width or an expanded uncertainty to a standard uncertainty.
    stated = fields.table("set", values or {})
    later: Point = {
        name: distribution_text(x)
        for name, x in stated.items()
        if name.rpartition(".")[2] == DISTRIBUTION
    }
    return {name: x for name, x in stated.items() if name not in later}, later


@overload
def sweep(
    scenario: Described,
    axes: Mapping[str, Axis],
    /,
    *,
    set: Mapping[str, Size] | None = None,
    **options: Unpack[RunOptions],
) -> "xr.Dataset": ...


@overload
def sweep(
    scenario: Described,
    axes: Mapping[str, Axis] | None = None,
    /,
    *,
    set: Mapping[str, Size] | None = None,
    data: None = None,
    **options: Axis | Callable[[float], None] | None,
) -> "xr.Dataset": ...


def sweep(
    scenario: Described,
    axes: Mapping[str, Axis] | None = None,
    /,
    *,
    set: Mapping[str, Size] | None = None,
    data: None = None,
    **options: object,
) -> "xr.Dataset":
    """Evaluate a single measurement over a range of input values, to see where linearisation fails.

    Every combination of the values is evaluated, with the same random numbers.

    Parameters
    ----------
    scenario : Scenario, file, example name or dict
        The description of the measurement, as for `mcunc.load`.
    axes : dict, optional
        What to vary, like {"Z": [30, 60, 80]}. A key is an input, or a source of uncertainty like
        "R.calibration". Its values are in the input's unit: a sequence, or a text like "30,60,80"
        or "0:89:1" (start:stop:step, including stop). The key "Z.distribution" varies the
        distribution of Z, and "distribution" that of all Type B sources. These two keys take
        names like "stated" (no change), "t(5)" (same u) or "normal:limit" (same half-width or U).
    set : dict, optional
        Changes to the scenario that apply at every point, like {"R.calibration": "2%"}.
    data : None
        Must be None, because a sweep is for a single measurement.
    **options
        Any key of a scenario's [run] table, like `trials`. Any other keyword is added to `axes`,
        like Z="0:89:1".

    Returns
    -------
    xarray.Dataset
        The linear result, the Monte Carlo result and the verdict of the validation, with one
        dimension for each axis and one for the outputs. attrs["finding"] is the conclusion.

    References
    ----------
    JCGM 101:2008, clause 8.

    Examples
    --------
    >>> mcunc.sweep("beam", Z="30:70:20", trials=10_000)["Z"].values.tolist()
    [30.0, 50.0, 70.0]
    """
    named = {key: options.pop(key) for key in list(options) if key not in declared(RunOptions)}
    stated = {**(axes or {}), **named}
    values, common = split_settings(set)
    scenario = prepared(scenario, data, values)
    return study(sweep_points, scenario, options, stated=stated, common=common).to_xarray()


def _cell_value(scenario: Scenario, name: str, unit: str, cell: str, mark: str | None) -> Size:
    """Convert the text of one `cell` in a table of instruments to an estimate or an uncertainty.

    `name` and `unit` come from the column's heading, like "R [mV]". `mark` is the table's decimal
    mark. An empty cell gives a NoValue object, which holds an error message.
    """
    # The result is a number in the input's unit, a percentage like "2%", or a formula.
    number = cell.rstrip("% ")
    if cell.lower() == "inf":  # as degrees of freedom may be
        return np.inf
    is_word = re.fullmatch(r"[^\W\d_]+(?: [^\W\d_]+)*", cell) and not name.endswith(DISTRIBUTION)
    is_known = any(canonical(word) in (*scenario.inputs, "pi", "π") for word in cell.split())
    if cell.lower() in GAP_WORDS or (is_word and not is_known):
        content = f"{quoted(cell)}, which is not a number" if cell else "empty"
        return NoValue.because(
            f"{name} is {content}. Enter a number in that cell, or remove the row"
        )
    if cell_unit := unit_of(cell):
        stated = to_number(cell.removesuffix(cell_unit).rstrip(), mark, _STATE_THE_MARK)
        try:
            return _in_unit_of_input(scenario, name, cell_unit, stated)
        except InputError as error:
            return NoValue.because(f"{name} is {quoted(cell)}: {error}")
    if not is_number(number):
        return cell
    value = to_number(number, mark, _STATE_THE_MARK)
    if cell.endswith("%") and unit != "%":
        return _percentage(value)
    return _in_unit_of_input(scenario, name, unit, value) if unit else value


def _percentage(value: float) -> str:
    return f"{np.format_float_positional(value, trim='-')}%"


def _in_unit_of_input(scenario: Scenario, name: str, unit: str, number: float) -> Size:
    """Convert a `number` in a table from `unit` to the unit of the input quantity that it
    describes.

    `name` says what the number is: "R" means the estimate of the input R, and "R.calibration" means
    an uncertainty of R. A relative uncertainty is returned as text, like "2%".
    """
    is_value = canonical(name) in scenario.inputs
    if name.endswith((".dof", ".k")):
        raise InputError(
            f"{name} is a pure number, so it cannot have a unit. Remove the unit from the table"
        )
    if unit == "%" and not is_value:
        return _percentage(number)
    owner = (
        name
        if is_value
        else scenario.find_source(re.sub(r"\.(u|expanded|half_width)$", "", name))[0]
    )
    if not (target := scenario.inputs[canonical(owner)].unit):
        raise InputError(
            f"the table gives a unit, but {owner} has no unit to convert to. Give {owner} a unit "
            "in the scenario, or remove the unit from the table"
        )
    given, wanted = parse_unit(unit), parse_unit(target)
    if not is_value:  # An uncertainty of 1 K is one of 1 °C.
        given, wanted = given.difference, wanted.difference
    return float(convert(number, given, wanted))


TOO_MANY_CELLS = (
    "has more cells than the table has headings. If the numbers have decimal commas, separate the "
    "cells by semicolons"
)


class _Cells(NamedTuple):
    texts: dict[str, list[str]]  # by column
    mark: str | None  # the decimal mark, where the kind of table tells it
    overlong: list[int]  # the positions of the rows that have more cells than there are headings


def _is_preamble(row: list[str]) -> bool:
    """Return True if a `row` of cells is empty, or is a comment that starts with "#".

    A row like ["#", "serial"] is not a comment, because there "#" is a column's heading.
    """
    return not row or (row[0].startswith("#") and (row[0] != "#" or len(row) == 1))


def read_instruments(table: Instruments) -> _Cells:
    """Read a table from a file, a DataFrame or a dict of columns, keeping every cell as text.

    Return ({heading: cells}, the decimal mark or None, the indices of rows with too many cells).
    """
    if isinstance(table, str | Path):
        with located(table):
            sheets = read_cells(
                read_bytes(resolved(str(table)), limits.SHEET_BYTES), limits.SHEET_BYTES
            )
            if len(sheets) > 1:
                raise InputError(
                    "the workbook has several worksheets. Save the table in a file with only one"
                )
            rows = itertools.dropwhile(_is_preamble, sheets[0].split(sheets[0].text))
            return _by_column([row for row in rows if row], "." if sheets[0].sheet else None)
    import pandas as pd

    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError):
        raise InputError(
            "cannot read the table. Give a file's name, a DataFrame, or a dict of columns that "
            "all have the same length"
        ) from None
    frame = frame.reset_index() if any(frame.index.names) else frame
    cells = frame.astype(object).where(frame.notna(), "").values
    return _by_column([list(map(str, row)) for row in (frame.columns, *cells)], ".")


def _by_column(rows: list[list[str]], mark: str | None) -> _Cells:
    headings, *body = rows or [[]]
    if not body:
        raise InputError(
            "the table has no rows of data. It needs a row of headings, and then a row "
            "for each instrument"
        )
    overlong = [n for n, row in enumerate(body) if len(row) > len(headings)]
    if 2 * len(overlong) >= len(body):
        raise InputError(
            f"row {overlong[0] + 1} {TOO_MANY_CELLS}. Otherwise, check that the headings "
            "are in the first line. Only comment lines, which begin with #, may come "
            "before the headings"
        )
    texts: dict[str, list[str]] = {}
    for n, heading in enumerate(headings):
        if (name := heading.strip() or f"column{n + 1}") in texts:
            raise InputError(
                f"two columns of the table are called {quoted(name)}. Rename or remove one"
            )
        texts[name] = [row[n].strip() if n < len(row) else "" for row in body]
    return _Cells(texts, mark, overlong)


def each(
    scenario: Described,
    table: Instruments,
    *,
    labels: Sequence[str] = (),
    set: Mapping[str, Size] | None = None,
    **options: Unpack[RunOptions],
) -> "xr.Dataset":
    """Evaluate one uncertainty budget for each row of a table, such as a list of instruments.

    Parameters
    ----------
    scenario : Scenario, file, example name or dict
        The single measurement that serves as the template for all the rows, as for `mcunc.load`.
    table : file, DataFrame, or dict of columns
        A column named after an input, like "R", gives that input's estimate in each row. A column
        named after a source, like "R.calibration", gives its uncertainty. A unit in the heading,
        like "R [mV]", is converted. Any other column only labels the rows.
    labels : list of str, optional
        Columns to treat as labels even though their headings resemble names in the scenario.
    set : dict, optional
        Changes to the scenario that apply to every row, like {"R.calibration": "2%"}.
    **options
        Any key of a scenario's [run] table, like `trials` or `seed`.

    Returns
    -------
    xarray.Dataset
        The linear and Monte Carlo results, the budget, the `verdict` of the validation and its
        `cause`, along `row` and `output`. The table's columns are coordinates. A row that cannot
        be evaluated has the verdict "undefined".

    Examples
    --------
    >>> table = {"serial": ["A", "B"], "R": [7.4, 8.1]}
    >>> mcunc.each("pyranometer", table)["value"].round(1).values.ravel().tolist()
    [701.3, 640.7]
    """
    values, common = split_settings(set)
    scenario, names = prepared(scenario, None, values), fields.texts("labels", labels)
    scenario = replace(scenario, checksums={**scenario.checksums, **checksum_by_name(table)})
    return study(
        each_row, scenario, options, table=read_instruments(table), labels=names, common=common
    ).to_xarray()


def each_row(
    scenario: Scenario, settings: Settings, table: _Cells, labels: Sequence[str], common: Point
) -> Each:
    """Evaluate an uncertainty budget once for each row of a `table` of instruments.

    For example, a column "R" gives the estimate of the input R for each instrument, and a column
    "R.calibration" gives the uncertainty of its calibration.
    """
    # Any other column, and any column in `labels`, only describes the instrument. `common` holds
    # the changes to the scenario that apply to every row.
    names = setting_columns(scenario, table.texts, labels)
    mark = table.mark or decimal_mark(x.rstrip("% ") for name in names for x in table.texts[name])
    columns: dict[str, Sequence[Size]] = {}
    for heading, cells in table.texts.items():
        if heading not in names:
            columns.setdefault(heading, cells)
            continue
        name, unit = names[heading]
        with located(f"column {quoted(heading)}"):
            columns[name] = [
                NoValue.because(f"the row {TOO_MANY_CELLS}")
                if n in table.overlong
                else _cell_value(scenario, name, unit, cell, mark)
                for n, cell in enumerate(cells)
            ]
    return evaluate_each(scenario, settings, columns, [x for x, _ in names.values()], common)


def shapes(
    scenario: Described,
    *,
    distributions: Sequence[str] | None = None,
    between: Sequence[str] | None = None,
    data: "DataSource | None" = None,
    set: Mapping[str, Size] | None = None,
    **options: Unpack[RunOptions],
) -> "xr.Dataset":
    """Find how far the coverage interval would move if other distributions
    or correlations were true.

    The stated distribution of each Type B source of uncertainty is replaced by other distributions,
    first for one source at a time and then for all sources together. Each replacement is tried
    twice: with the stated standard uncertainty, and with the stated half-width or expanded
    uncertainty.

    Parameters
    ----------
    scenario : Scenario, file, example name or dict
        The description of the measurement, as for `mcunc.load`.
    distributions : list of str, optional
        The distributions to try, like ["arcsine", "t(5)"]. The default is normal, rectangular
        and triangular.
    between : pair of str, optional
        Two sources to try correlations between. The default is the two largest uncorrelated ones.
    data : file, glob pattern, list of these, DataFrame or Dataset, optional
        Data to use in place of the files that the scenario names.
    set : dict, optional
        Changes to the scenario, in the inputs' units, like {"Z": 80, "R.calibration": "2%"}.
    **options
        Any key of a scenario's [run] table, like `trials` or `seed`.

    Returns
    -------
    xarray.Dataset
        One entry along `case` for each output and change. `d_low` and `d_high` are the shifts of
        the interval's endpoints, in the output's unit. attrs["finding"] is the conclusion.

    Examples
    --------
    >>> "case" in mcunc.shapes("photodiode", distributions=["arcsine"], trials=10_000).dims
    True
    """
    names = None if distributions is None else fields.texts("distributions", distributions)
    scenario = prepared(scenario, data, set)
    return study(compare_shapes, scenario, options, names=names, between=between).to_xarray()


def bounds(
    scenario: Described,
    sources: Sequence[str] | None = None,
    *,
    set: Mapping[str, Size] | None = None,
    **options: Unpack[RunOptions],
) -> "xr.Dataset":
    """Find the worst-case coverage interval when distributions or correlations are not known.

    Parameters
    ----------
    scenario : Scenario, file, example name or dict
        The description of a single measurement, as for `mcunc.load`.
    sources : list of str, optional
        The sources or inputs whose distributions are unknown, like ["R.calibration", "V"]. The
        default is all the Type B sources. A source with limits stays within them. Any other
        source keeps its mean, and has at most its stated standard uncertainty.
    set : dict, optional
        Changes to the scenario, in the inputs' units, like {"Z": 80, "R.calibration": "2%"}.
    **options
        Any key of a scenario's [run] table, like `coverage` or `seed`.

    Returns
    -------
    xarray.Dataset
        `low` and `high` are the worst-case endpoints in the output's unit. Their dimensions are
        `output` and `knowledge`. The coordinate `knowledge` says what is assumed about the inputs.
        With "unimodal", "symmetric" or "any", the inputs may have any distribution of that kind.
        With "correlation" or "dependence", the inputs keep their stated distributions, but may
        have any correlation, or any dependence at all.
        `status` is "bound" if no worse case can exist, and otherwise "widest found".
        `stated_low` and `stated_high` are the endpoints with the stated distributions.
        `low_scenario` and `high_scenario` are TOML texts of scenarios that reproduce each worst
        case. attrs["finding"] is the conclusion.

    Examples
    --------
    >>> worst = mcunc.bounds(mcunc.Scenario("y = x", {"x": mcunc.Normal(0, u=1)}))
    >>> worst["high"].sel(output="y", knowledge="symmetric").round(2).item()
    4.47
    """
    names = None if sources is None else fields.texts("sources", sources)
    scenario = prepared(scenario, None, set)
    return study(find_bounds, scenario, options, as_text=scenario_text, sources=names).to_xarray()


def sensitivity(
    scenario: Described,
    *,
    error: float | None = None,
    data: None = None,
    set: Mapping[str, Size] | None = None,
    **options: Unpack[RunOptions],
) -> "xr.Dataset":
    """Estimate the share of the output's variance that each source of uncertainty causes.

    The shares are Sobol' indices. Unlike a linear budget, they include non-linearity and
    interactions.

    Parameters
    ----------
    scenario : Scenario, file, example name or dict
        The description of a single measurement, as for `mcunc.load`.
    error : float, optional
        Trials are added until each index has at most this standard error. The default is 0.005.
    data : None
        Must be None, because this function is for a single measurement.
    set : dict, optional
        Changes to the scenario, in the inputs' units, like {"Z": 80, "R.calibration": "2%"}.
    **options
        Any key of a scenario's [run] table, like `trials` or `seed`.

    Returns
    -------
    xarray.Dataset
        Fractions of the variance, along `output` and `source`. `first` is what a source causes
        alone, `total` includes its interactions, and `share` is its share in the linear budget.
        attrs["finding"] is the conclusion.

    References
    ----------
    Saltelli (2010) for the first-order index, and Jansen (1999) for the total index.

    Examples
    --------
    >>> round(float(mcunc.sensitivity("photodiode", error=0.05)["share"].sum()), 6)
    1.0
    """
    return study(sobol_indices, prepared(scenario, data, set), options, error=error).to_xarray()


def target(
    scenario: Described,
    expanded: Size | Mapping[str, Size],
    *,
    sources: Sequence[str] | None = None,
    set: Mapping[str, Size] | None = None,
    **options: Unpack[RunOptions],
) -> TargetResult:
    """Find how small an input's uncertainty must be to reach a target expanded uncertainty.

    One source of uncertainty is changed at a time, and the others stay as stated.

    Parameters
    ----------
    scenario : Scenario, file, example name or dict
        The description of a single measurement, as for `mcunc.load`.
    expanded : number, str or dict
        The target U: a number in the output's unit, a percentage of the estimate like "2%", or a
        text with a unit like "20 W/m^2". A dict like {"G": "2%"} gives targets by output.
    sources : list of str, optional
        The sources or inputs to try, like ["R.calibration", "V"]. The default is all of them.
    set : dict, optional
        Changes to the scenario, in the inputs' units, like {"Z": 80, "R.calibration": "2%"}.
    **options
        Any key of a scenario's [run] table, like `k` or `trials`.

    Returns
    -------
    TargetResult
        For an output G, `result["G"].required` has an entry for each source. Its `u` is the
        present standard uncertainty, in the input's unit. `u_linear` and `u_mc` are the largest
        values that meet the target, by the linear budget and by Monte Carlo. They are None if
        changing that source alone cannot meet the target.

    Examples
    --------
    >>> row = mcunc.target("pyranometer", "3%", trials=10_000)["G"].required[0]
    >>> row.input, round(row.u, 3), round(row.u_linear, 3)
    ('R', 0.151, 0.112)
    """
    names = None if sources is None else fields.texts("sources", sources)
    scenario = prepared(scenario, None, set)
    with running(scenario.run, options) as settings:
        return required_sizes(scenario, settings, expanded, names)
