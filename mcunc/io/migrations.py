"""Read the files that earlier releases of mcunc wrote. No other module knows how they differ."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcunc.base.errors import listed
from mcunc.model.scenario.records import COLUMN_ATTRIBUTE
from mcunc.model.scenario.scenario import Scenario


def scenario_of_result(scenario: Scenario, heading: Mapping[str, Any]) -> Scenario:
    """Return the scenario of a stored result, with the settings that its release implied.

    `heading` holds the top-level keys of the JSON file, or the attributes of the netCDF file.
    """
    if "estimator" not in heading:  # there were only order statistics (JCGM 101 7.7)
        scenario = replace(scenario, run=replace(scenario.run, estimator="plain"))
    return scenario


def component_lists(attributes: Mapping[str, Any]) -> list[Any]:
    """Return the lists that name the uncertainty components of a netCDF variable.

    Components that had no correlation matrix used to be in a separate list.
    """
    return [attributes.get(key, ()) for key in ("unc_comps", "mcunc_other_unc_comps")]


def binned_variable(dataset: Any, column: str) -> str:
    """Return the name of the variable that holds the input column `column`.

    For an error that is shared within bins of a column, the first release wrote that column and
    not the number of each record's bin.
    """
    variables = dataset.variables.items()
    return next((n for n, v in variables if v.attrs.get(COLUMN_ATTRIBUTE) == column), column)


def merged_source_warnings(dataset: Any, components: Sequence[str]) -> list[str]:
    """Return a warning if the first release wrote these components, each for several sources."""
    merged = [
        name
        for name in components
        if "mcunc_error" not in dataset.variables[name].attrs and not name.endswith("_random")
    ]
    if not merged:
        return []
    return [
        f"An earlier mcunc merged the sources of {listed(merged)}, which overstates their "
        "correlation between records. Run that file again, to write each source by itself."
    ]
