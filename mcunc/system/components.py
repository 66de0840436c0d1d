"""The components that the data state for a column, as sources of the inputs that read it."""

from dataclasses import replace

from mcunc.base.arrays import Floats
from mcunc.base.errors import listed
from mcunc.equations.expression import parse
from mcunc.equations.units import Unit, try_unit
from mcunc.scenario.components import Component
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Input, Scenario
from mcunc.scenario.usage import formulas_of
from mcunc.system.account import Account
from mcunc.system.values import read_column


def _completed(name: str, entry: Input, records: Records, account: Account) -> Input:
    """A source replaces the component that has its name, or whose column its size reads."""
    if not (components := records.components.get(entry.column or "")):
        return entry
    read = {n for text in formulas_of(entry) if isinstance(text, str) for n in parse(text).names}
    own, added = [source.name for source in entry.sources], []
    for component in components:
        if component.name in own or read & set(component.restated_by):
            why = "is stated by the data, and replaced by the scenario's own source"
            account.leave_out(f"inputs.{name}", f"{name}.{component.name}", why, warn=False)
        else:
            added.append(component)
    if added and len(own) > len(components) - len(added):
        account.warnings.append(
            f"{name} has the data's components {listed((c.name for c in added), most=6)} beside "
            "its own sources, and all count. A source replaces the component of its name; to leave "
            "all of those out, set unc_comps = false in [data]."
        )
    return replace(entry, sources=(*entry.sources, *added))


def with_components(scenario: Scenario, records: Records | None, account: Account) -> Scenario:
    if records is None or not records.components:
        return scenario
    inputs = {name: _completed(name, x, records, account) for name, x in scenario.inputs.items()}
    return replace(scenario, inputs=inputs)


def sizes_of(component: Component, column: str, records: Records, unit: Unit | None) -> Floats:
    """In the unit of the input that reads the column, or else in the column's."""
    unit = unit or try_unit(records.units.get(column))
    own = try_unit(records.units.get(component.sizes)) or try_unit(records.units.get(column))
    if unit is None or own is None:
        return records.columns[component.sizes]
    in_own = replace(records, units={component.sizes: str(own.difference) or "1"})
    return read_column(in_own, component.sizes, unit.difference)
