"""Study a scenario: sweep it, vary its distributions, apportion its variance, reach a target."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Unpack, overload

from numpy.typing import ArrayLike

from mcunc.analysis.bounds.evaluate import find_bounds
from mcunc.analysis.sensitivity import sobol_indices
from mcunc.analysis.shapes import compare_shapes
from mcunc.analysis.study import Study
from mcunc.analysis.sweep import sweep_points
from mcunc.analysis.target.evaluate import required_sizes
from mcunc.analysis.target.result import TargetResult
from mcunc.app.api.evaluating import DataSource, Described, prepared, running
from mcunc.base import fields
from mcunc.base.fields import declared
from mcunc.io.scenarios import scenario_text
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import RunOptions
from mcunc.model.scenario.source import Size

if TYPE_CHECKING:
    import xarray as xr

Axis = str | ArrayLike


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
        a sequence, "30,60,80", or "0:89:1" with both ends included.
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
    return study(sweep_points, prepared(scenario, data, set), options, stated=stated).to_xarray()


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
