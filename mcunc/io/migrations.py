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
    """Return the scenario from an old result file, set up so that a new run uses the old method.

    Early releases of mcunc always took coverage intervals directly from the sorted Monte Carlo
    trials (JCGM 101 7.7). For their files, that method is selected. `heading` holds the top-level
    keys of the JSON file, or the attributes of the netCDF file.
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

    Files from mcunc's first release may refer to a column by a name that differs from the
    variable's name. An attribute of the variable then gives the column's name. If no variable has
    such an attribute for `column`, return `column` itself.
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
