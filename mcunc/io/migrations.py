"""Read the files that earlier releases of mcunc wrote.

This module handles the differences between those files and the current file formats.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcunc.base.errors import listed
from mcunc.model.scenario.records import COLUMN_ATTRIBUTE
from mcunc.model.scenario.scenario import Scenario


def scenario_of_result(scenario: Scenario, heading: Mapping[str, Any]) -> Scenario:
    """Return the scenario of a saved result, set to use the same method as when it was saved.

    Early releases of mcunc always took coverage intervals directly from the sorted Monte Carlo
    values (JCGM 101 7.7), so that method is selected for their results.
    """
    # `heading` holds the top-level keys of the JSON file, or the attributes of the netCDF file.
    if "estimator" not in heading:  # there were only order statistics (JCGM 101 7.7)
        scenario = replace(scenario, run=replace(scenario.run, estimator="plain"))
    return scenario


def component_lists(attributes: Mapping[str, Any]) -> list[Any]:
    """Return the values of the two netCDF attributes that list a variable's uncertainty components.

    These attributes are "unc_comps" and, in files from earlier releases, "mcunc_other_unc_comps".
    An absent attribute gives an empty tuple.
    """
    return [attributes.get(key, ()) for key in ("unc_comps", "mcunc_other_unc_comps")]


def binned_variable(dataset: Any, column: str) -> str:
    """Return the name of the netCDF variable that holds the data column `column`.

    The two names are normally the same, but they may differ in files from mcunc's first release.
    """
    variables = dataset.variables.items()
    return next((n for n, v in variables if v.attrs.get(COLUMN_ATTRIBUTE) == column), column)


def merged_source_warnings(dataset: Any, components: Sequence[str]) -> list[str]:
    """Return a list of warnings about uncertainty components that mcunc's first release wrote.

    That release merged several sources of uncertainty into one netCDF variable, which overstates
    the correlation between records. `components` are the names of the variables to check. The list
    is empty if none of these variables is affected.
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
