"""Study a scenario: sweep it, vary its distributions, apportion its variance, reach a target."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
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
from mcunc.io.paths import resolved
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
    """Return `evaluate(scenario, settings, **arguments)`, leaving out arguments that are None.

    The settings are the scenario's, with the keys of [run] in `options` applied.
    """
    with running(scenario.run, options) as settings:
        return evaluate(scenario, settings, **{k: v for k, v in arguments.items() if v is not None})


def split_settings(values: Mapping[str, Size] | None) -> tuple[Point, Point]:
    """Return the settings that can be made at once, and those that each row must make.

    Another distribution restates a source by its u. So it comes after a row's own half-width or U.
    """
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
    """Evaluate a single measurement at every combination of values, on common random numbers.

    Parameters
    ----------
    scenario : Scenario, or what `load` takes
    axes : dict, optional
        For an input like "Z" or a source like "R.calibration", its values in the input's unit:
        a sequence, "30,60,80", or "0:89:1" with both ends included. "Z.distribution", or
        "distribution" for all Type B sources, takes names like "stated", "t(5)" or "normal:limit".
    set : dict, optional
        Other values or uncertainties, for all the points.
    data : None
        A sweep takes no data.
    **options
        The keys of [run]. Any other keyword is an axis, like Z="0:89:1".

    Returns
    -------
    xarray.Dataset
        Both evaluations and the verdict along the axes, with attrs["finding"].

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


def _setting(scenario: Scenario, name: str, unit: str, cell: str, mark: str | None) -> Size:
    """Return a cell of the column `name` as a number, a percentage, a formula or a NoValue.

    `unit` is that of the column's heading, if it has one. A unit in the cell outranks it.
    """
    number = cell.rstrip("% ")
    if cell.lower() == "inf":  # as degrees of freedom may be
        return np.inf
    is_word = re.fullmatch(r"[^\W\d_]+(?: [^\W\d_]+)*", cell) and not name.endswith(DISTRIBUTION)
    is_known = any(canonical(word) in (*scenario.inputs, "pi", "π") for word in cell.split())
    if cell.lower() in GAP_WORDS or (is_word and not is_known):
        content = f"{quoted(cell)}, which is no number" if cell else "empty"
        return NoValue.because(f"{name} is {content}; fill it in, or remove the row")
    if own_unit := unit_of(cell):
        stated = to_number(cell.removesuffix(own_unit).rstrip(), mark, _STATE_THE_MARK)
        try:
            return _in_unit_of_input(scenario, name, own_unit, stated)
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
    """Return a number in `unit` as the setting `name` takes it."""
    is_value = canonical(name) in scenario.inputs
    if name.endswith((".dof", ".k")):
        raise InputError(f"{name} has no unit; remove the unit from the heading")
    if unit == "%" and not is_value:
        return _percentage(number)
    owner = (
        name
        if is_value
        else scenario.find_source(re.sub(r"\.(u|expanded|half_width)$", "", name))[0]
    )
    if not (target := scenario.inputs[canonical(owner)].unit):
        raise InputError(
            f"the scenario gives {owner} no unit to convert to; give it one there, or remove the "
            "unit from the table"
        )
    given, wanted = parse_unit(unit), parse_unit(target)
    if not is_value:  # An uncertainty of 1 K is one of 1 °C.
        given, wanted = given.difference, wanted.difference
    return float(convert(number, given, wanted))


TOO_MANY_CELLS = (
    "has more cells than there are headings; with decimal commas, separate the cells by semicolons"
)


class _Cells(NamedTuple):
    texts: dict[str, list[str]]  # by column
    mark: str | None  # the decimal mark, where the kind of table tells it
    overlong: list[int]  # the positions of the rows that have more cells than there are headings


def _is_preamble(row: list[str]) -> bool:
    """Return whether a row is empty or a comment. A lone "#" may head a column of numbers."""
    return not row or (row[0].startswith("#") and (row[0] != "#" or len(row) == 1))


def read_instruments(table: Instruments) -> _Cells:
    """Return the cells of a table of instruments, as they are written."""
    if isinstance(table, str | Path):
        with located(table):
            sheets = read_cells(
                read_bytes(resolved(str(table)), limits.SHEET_BYTES), limits.SHEET_BYTES
            )
            if len(sheets) > 1:
                raise InputError("has several worksheets; save the table in a file of its own")
            rows = itertools.dropwhile(_is_preamble, sheets[0].split(sheets[0].text))
            return _by_column([row for row in rows if row], "." if sheets[0].sheet else None)
    import pandas as pd

    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError):
        raise InputError(
            "the table is a file, a DataFrame, or a dict of columns of one length"
        ) from None
    frame = frame.reset_index() if any(frame.index.names) else frame
    cells = frame.astype(object).where(frame.notna(), "").values
    return _by_column([list(map(str, row)) for row in (frame.columns, *cells)], ".")


def _by_column(rows: list[list[str]], mark: str | None) -> _Cells:
    headings, *body = rows or [[]]
    if not body:
        raise InputError("the table needs a row of headings, and a row for each instrument")
    overlong = [n for n, row in enumerate(body) if len(row) > len(headings)]
    if 2 * len(overlong) >= len(body):
        raise InputError(
            f"row {overlong[0] + 1} {TOO_MANY_CELLS}. The headings must be in the first line that "
            "does not begin with #"
        )
    texts: dict[str, list[str]] = {}
    for n, heading in enumerate(headings):
        if (name := heading.strip() or f"column{n + 1}") in texts:
            raise InputError(f"two columns are called {quoted(name)}; keep one")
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
    """Evaluate one budget for each row of a table of instruments.

    Parameters
    ----------
    scenario : Scenario, or what `load` takes
        A single measurement.
    table : file, DataFrame, or dict of columns
        A column that is named as in `set`, like "R" or "R.calibration", sets that for its row.
        A unit in its heading, like "R [mV]", is converted. The other columns are labels.
    labels : list of str, optional
        Columns that are only labels, although they look like a name in the scenario.
    set : dict, optional
        Other values or uncertainties, for all the rows.
    **options
        The keys of [run].

    Returns
    -------
    xarray.Dataset
        Both evaluations, the budget, the verdict and its `cause`, along `row` and `output`. The
        table's columns are coordinates. A row that cannot be evaluated is "undefined".

    Examples
    --------
    >>> table = {"serial": ["A", "B"], "R": [7.4, 8.1]}
    >>> mcunc.each("pyranometer", table)["value"].round(1).values.ravel().tolist()
    [701.3, 640.7]
    """
    values, common = split_settings(set)
    scenario, names = prepared(scenario, None, values), fields.texts("labels", labels)
    return study(
        each_row, scenario, options, table=read_instruments(table), labels=names, common=common
    ).to_xarray()


def each_row(
    scenario: Scenario, settings: Settings, table: _Cells, labels: Sequence[str], common: Point
) -> Each:
    """Evaluate the table that `read_instruments` gave. Its labels stay text."""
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
                else _setting(scenario, name, unit, cell, mark)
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
    """Find how far other distributions or correlations would move the coverage interval.

    Parameters
    ----------
    scenario : Scenario, or what `load` takes
    distributions : list of str, optional
        Like ["arcsine", "t(5)"]. By default normal, rectangular and triangular.
    between : two sources, optional
        The pair whose correlation is unknown. By default the two largest.
    data, set : optional
        As for `propagate`.
    **options
        The keys of [run].

    Returns
    -------
    xarray.Dataset
        One case for each change, in the output's unit, with attrs["finding"].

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
    """Find how far each endpoint of the coverage interval can move, given only what is known.

    Parameters
    ----------
    scenario : Scenario, or what `load` takes
        A single measurement.
    sources : list of str, optional
        The sources or inputs whose distributions are free, like ["R.calibration", "V"]. By default
        the Type B sources are. A bounded source keeps its limits, and any other keeps its u.
    set : dict, optional
        As for `propagate`.
    **options
        The keys of [run].

    Returns
    -------
    xarray.Dataset
        `low`, `high` and `status` along `output` and `knowledge`, beside `stated_low` and
        `stated_high`, with attrs["finding"]. The status is "bound" where that is proven, and
        otherwise "widest found". `low_scenario` and `high_scenario` hold the TOML text of a
        scenario that attains each endpoint.

    Examples
    --------
    >>> found = mcunc.bounds(mcunc.Scenario("y = x", {"x": mcunc.Normal(0, u=1)}))
    >>> found["high"].sel(output="y", knowledge="symmetric").round(2).item()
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
    """Estimate the Sobol' indices of a single measurement, beside the linear shares of variance.

    Parameters
    ----------
    scenario : Scenario, or what `load` takes
    error : float, optional
        The standard error to reach, as a share of the variance; 0.005 by default.
    data : None
        It takes no data.
    set : dict, optional
        As for `propagate`.
    **options
        The keys of [run].

    Returns
    -------
    xarray.Dataset
        `first`, `total` and `share` by output and source, from 0 to 1, with attrs["finding"].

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
    """Find the standard uncertainty that each source alone would need to reach a target U.

    Parameters
    ----------
    scenario : Scenario, or what `load` takes
    expanded : number, str or dict
        The target: a number in the output's unit, "2%" of its estimate, or like "20 W/m^2".
        A dict gives a target for each output that it names.
    sources : list of str, optional
        Like ["R.calibration", "V"], to try only those.
    set : dict, optional
        As for `propagate`.
    **options
        The keys of [run].

    Returns
    -------
    TargetResult
        Each output has both evaluations as stated, and `required`: for each source its `u`, and
        `u_linear` and `u_mc` in the input's unit, which are None where it cannot reach the target.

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
