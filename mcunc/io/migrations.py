"""Read the files that earlier releases of mcunc wrote.

All knowledge of how those files differ from today's files is in this module.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcunc.base.errors import listed
from mcunc.model.scenario.records import COLUMN_ATTRIBUTE
from mcunc.model.scenario.scenario import Scenario


def scenario_of_result(scenario: Scenario, heading: Mapping[str, Any]) -> Scenario:
    """Return the scenario of a stored result,
    with the defaults of the release that wrote the result.

    `heading` holds the top-level keys of the JSON file, or the attributes of the netCDF file.
    """
    if "estimator" not in heading:  # there were only order statistics (JCGM 101 7.7)
        scenario = replace(scenario, run=replace(scenario.run, estimator="plain"))
    return scenario


def component_lists(attributes: Mapping[str, Any]) -> list[Any]:
    """Return the two attributes of a netCDF variable that list its uncertainty components.

    The first is "unc_comps". In the second, "mcunc_other_unc_comps", earlier releases listed the
    components that had no correlation matrix. An absent attribute gives an empty tuple.
    """
    return [attributes.get(key, ()) for key in ("unc_comps", "mcunc_other_unc_comps")]


def binned_variable(dataset: Any, column: str) -> str:
    """Return the name of the netCDF variable that holds the data column `column`, such as "zenith".

    Return `column` itself if no variable is marked as holding it. This is needed for files from
    mcunc's first release, which name the column where errors are shared within bins, such as 10° of
    zenith angle.
    """
    variables = dataset.variables.items()
    return next((n for n, v in variables if v.attrs.get(COLUMN_ATTRIBUTE) == column), column)


def merged_source_warnings(dataset: Any, components: Sequence[str]) -> list[str]:
    """Return a warning, in a list, if mcunc's first release wrote these uncertainty `components`.

    `components` are names of variables in `dataset`. That release merged several sources of
    uncertainty into one variable, which overstates the correlation between records. Return [] for
    newer files, or if all the components are purely random.
    """
    merged = [
        name
        for name in components
        if "mcunc_error" not in dataset.variables[name].attrs and not name.endswith("_random")
    ]
    if not merged:
        return []
    return [
        f"An earlier mcunc merged several sources of uncertainty into {listed(merged)}, which "
        "overstates the correlation between records. Make that file again with this version, "
        "which writes each source separately."
    ]
