"""`mcunc.check`, which shows how a scenario or a data file is read, without any Monte Carlo."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack, cast

from mcunc.analysis.fitting.design import Design
from mcunc.analysis.fitting.solving import as_stated
from mcunc.app.api.evaluating import DataSource, Described, load, prepared, with_data_options
from mcunc.base.errors import InputError
from mcunc.base.fields import sort_options
from mcunc.gum.budget import combined_uncertainty
from mcunc.gum.derivatives import differentiate
from mcunc.io import loading
from mcunc.model.scenario.records import Data
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import DataOptions
from mcunc.model.scenario.source import Size
from mcunc.model.system.assembly import assemble, ledger_of
from mcunc.model.totals.formulas import resolve_formulas
from mcunc.report.result import Checked


def _check_data(
    source: "DataSource", site: Sequence[float] | None, options: Mapping[str, Any]
) -> Checked:
    from mcunc.io.records.files import Request
    from mcunc.procedures.stations.checking import check_data

    data, in_memory = loading.as_data(source, Data(**options))
    return check_data(Request(data, site=loading.as_site(site), in_memory=in_memory))


def check(
    scenario: "Described | DataSource",
    *,
    data: "DataSource | None" = None,
    set: Mapping[str, Size] | None = None,
    site: Sequence[float] | None = None,
    **options: Unpack[DataOptions],
) -> Checked:
    """Show how mcunc reads a scenario or a data file, without running any Monte Carlo trials.

    Use it to confirm units, divisors and columns before an evaluation.

    Parameters
    ----------
    scenario : Scenario, file, example name, dict, or data
        A description of a measurement, as for `mcunc.load`. Or a station's data: a file, a glob
        pattern, a list of these, a DataFrame or a Dataset.
    data : file, glob pattern, list of these, DataFrame or Dataset, optional
        Data to use in place of the files that the scenario names.
    set : dict, optional
        Changes to the scenario, in the inputs' units, like {"Z": 80, "R.calibration": "2%"}.
    site : (latitude, longitude) or (latitude, longitude, elevation), optional
        In degrees north, degrees east and metres.
    **options
        How to read the data: any key of a scenario's [data] table, like `timezone`.

    Returns
    -------
    Checked
        Print it to see its tables. Its `ledger` lists each input with its unit, each unit
        conversion, each source with its divisor and u, and anything that was left out. Its
        `warnings` are the texts of any warnings. For data, the ledger says how each column was
        used, and `records` and `columns` summarise the times and the values.

    Examples
    --------
    >>> [(e.name, round(e.divisor, 3)) for e in mcunc.check("pyranometer").ledger if e.u][:1]
    [('V', 1.732)]
    """
    (data_options,), source = sort_options(options, DataOptions), cast(Any, scenario)
    is_table = hasattr(source, "columns") or hasattr(source, "data_vars")
    if (
        is_table
        or isinstance(source, list | tuple)
        or (isinstance(source, str | Path) and loading.holds_data(source, data_options))
    ):
        if data is not None or set:
            raise InputError(
                'the first argument is data, so "data" and "set" cannot be used. Leave them out, '
                "or give a scenario as the first argument"
            )
        return _check_data(source, site, data_options)
    layout = {}
    if isinstance(source, str | Path) and loading.is_sheet(loading.locate(source)):
        from mcunc.io.sheets.reading import LAYOUT_FLAGS

        layout = {key: data_options.pop(key) for key in LAYOUT_FLAGS if key in data_options}
    loaded = source if isinstance(source, Scenario) else load(source, **layout)
    scenario = prepared(with_data_options(loaded, {**data_options, "site": site}), data, set)
    outputs: dict[str, dict[str, str | float | None]] = {}
    if scenario.fit is not None:
        design = Design(scenario, scenario.fit.names)
        as_stated(design.problem(scenario.fit), scenario.fit)
        return Checked(
            scenario, [*ledger_of(scenario), *design.account.entries], {}, tuple(design.warnings)
        )
    if scenario.records is None:
        system = assemble(scenario)
        for name, output in system.outputs.items():
            value, sensitivities = differentiate(system, output.node)
            u = float(combined_uncertainty(system, sensitivities)[0][0])
            outputs[name] = {"value": float(value), "u": u, "unit": output.unit}
        return Checked(scenario, ledger_of(scenario), outputs, system.warnings)
    resolved = resolve_formulas(scenario)
    for formula in resolved.formulas:
        output = formula.output_quantity if formula.text else formula.summands.outputs[formula.name]
        outputs[formula.name] = {"value": None, "u": None, "unit": output.unit}
    ledger = [*ledger_of(scenario), *resolved.ledger]
    return Checked(scenario, ledger, outputs, tuple(dict.fromkeys(resolved.warnings)))
