"""Show how a scenario is read, with no Monte Carlo."""

from collections.abc import Mapping

from mcunc.api.evaluating import DataSource, Described, prepared
from mcunc.base.errors import located
from mcunc.fitting.design import Design
from mcunc.gum.budget import combined_uncertainty
from mcunc.gum.derivatives import differentiate
from mcunc.propagation.ledger import Checked
from mcunc.propagation.series.columns import assemble_series
from mcunc.propagation.series.derived.formulas import resolve_formulas
from mcunc.scenario.source import Size
from mcunc.system.assembly import assemble, ledger_of


def check(
    scenario: Described, *, data: "DataSource | None" = None, set: Mapping[str, Size] | None = None
) -> Checked:
    """Read a scenario as `propagate` would, and account for all that it states.

    Parameters
    ----------
    scenario : Scenario, or what `load` takes
    data, set : optional
        As for `propagate`.

    Returns
    -------
    Checked
        It prints as tables. Its `ledger` has each input with its unit, each conversion, each
        source with its divisor and u, and what was left out. It has `warnings` too.

    Examples
    --------
    >>> [(e.name, round(e.divisor, 3)) for e in mcunc.check("pyranometer").ledger if e.u][:1]
    [('V', 1.732)]
    """
    scenario, outputs = prepared(scenario, data, set), {}
    if scenario.fit is not None:
        design = Design(scenario, scenario.fit.names)
        design.problem(scenario.fit)
        return Checked(
            scenario, [*ledger_of(scenario), *design.account.entries], {}, tuple(design.warnings)
        )
    systems = [assemble(scenario)] if scenario.records is None else assemble_series(scenario)
    for system in systems:
        for name, target in system.outputs.items():
            value = u = None
            if scenario.records is None:
                estimate, sensitivities = differentiate(system, target.node)
                value, u = float(estimate), float(combined_uncertainty(system, sensitivities)[0][0])
            outputs[name] = {"value": value, "u": u, "unit": target.unit}
    with located(scenario.file):
        on_totals = resolve_formulas(scenario, list(outputs))
    outputs |= {
        own.name: {"value": None, "u": None, "unit": own.target.unit} for own in on_totals.formulas
    }
    warnings = [
        *(warning for system in systems for warning in system.warnings),
        *on_totals.warnings,
    ]
    ledger = [*ledger_of(scenario), *on_totals.ledger]
    return Checked(scenario, ledger, outputs, tuple(dict.fromkeys(warnings)))
