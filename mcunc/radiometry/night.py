"""Decide whether the total of an output quantity over time should leave out the night.

A pyranometer's night values are only its zero offset, and summing them would bias the total. But a
plant's consumption, a net radiation or an air temperature goes on at night, so the night must count
in its total.
"""

import re

import numpy as np

from mcunc.base.arrays import Flags, Floats
from mcunc.model.equations.expression import parse
from mcunc.model.scenario.records import Records, Skipped
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.system.system import InputQuantity, System
from mcunc.model.units.units import IRRADIANCE, IRRADIATION, parse_unit, try_unit

_COMPONENTS = {"ghi", "dni", "dhi"}
_SUN_AND_CALENDAR = {"zenith", "azimuth", "decimal_year", "day_of_year"}
_NOT_SUNLIGHT = re.compile(r"net|balance|long|lw|infra|(?<![a-z])ir(?![a-z])|flux", re.IGNORECASE)
_ZERO_OFFSET = 15.0  # W/m², the limit of ISO 9060 class B
_CORRECTED_OFFSET = 5.0  # W/m², what a correction of the thermal offset may leave
# Fractions of a quantity's magnitude by day:
_SIGNAL_OFFSET = 0.03  # the zero offset of a radiometer's signal
_NEGLIGIBLE = 0.001
_AT_DUSK = 0.05


def _quantile_of_magnitude(values: Floats, quantile: float) -> float:
    """Return the given quantile of abs(values), or 0 for an empty array."""
    return float(np.quantile(np.abs(values), quantile)) if len(values) else 0.0


def _watts_per_unit(unit: str | None) -> float:
    """Return the factor that converts `unit` to W/m², or NaN if it is not a unit of irradiance."""
    known = try_unit(unit)
    return known.factor if known and known.dimension == IRRADIANCE.dimension else np.nan


def _columns_behind(quantity: InputQuantity, scenario: Scenario, records: Records) -> set[str]:
    """Return the names of the data columns from which an input quantity is computed."""
    entry = scenario.inputs.get(quantity.name)
    if entry is None:  # an input of a chained scenario
        return set()
    if entry.column:
        return {entry.column}
    names = parse(entry.value).names if isinstance(entry.value, str) else ()
    return {name for name in names if name in records.columns}


def _is_sunlight(
    quantity: InputQuantity, columns: set[str], is_night: Flags, records: Records
) -> bool:
    """Return whether an input quantity measures sunlight, so that its true value at night is zero.

    For example, GHI measures sunlight, but longwave radiation does not. The decision uses the names
    of the quantity's data `columns`, and the size of the quantity's values at night. `is_night` is
    True for the night records.
    """
    measured = columns - _SUN_AND_CALENDAR
    if measured and measured <= _COMPONENTS:
        return True
    if quantity.offset or any(_NOT_SUNLIGHT.search(name) for name in measured):
        return False
    unit = quantity.unit or next((records.units.get(name) for name in measured), None)
    by_day = _quantile_of_magnitude(quantity.estimate[~is_night], 0.99)
    if not is_night.any():  # with no night records, test whether the values come near zero
        return bool(np.abs(quantity.estimate).min() <= _AT_DUSK * by_day)
    at_night, known = _quantile_of_magnitude(quantity.estimate[is_night], 0.9), try_unit(unit)
    radiometric = (IRRADIANCE.dimension, IRRADIATION.dimension, parse_unit("V").dimension)
    share = _SIGNAL_OFFSET if known and known.dimension in radiometric else _NEGLIGIBLE
    is_offset = at_night * _watts_per_unit(unit) <= _ZERO_OFFSET or (
        not unit and at_night <= min(_ZERO_OFFSET, _SIGNAL_OFFSET * by_day) and by_day > 100
    )
    return is_offset or at_night <= share * by_day


def behaviour_at_night(system: System, scenario: Scenario) -> Skipped:
    """Find out what the output quantity does at night, to decide whether totals include the night.

    `system` is a measurement model with one output. It is evaluated with every input that measures
    sunlight set to zero. The result is one of these:

    - Skipped.UNDEFINED if the output then has no finite value, like an efficiency.
    - Skipped.ZERO if the output is negligible, or is as small as a radiometer's zero offset.
    - Skipped.COUNTED otherwise, as for an air temperature. Totals must then include the night.
    """
    records, ((_, output),) = scenario.records, system.outputs.items()
    assert records is not None and records.skipped is not None
    is_night, in_the_dark = records.skipped[system.rows], system.estimates
    has_sunlight = has_others = False
    for number in system.graph.inputs_of(output.node):
        quantity = system.inputs[number]
        if np.ndim(quantity.estimate):
            columns = _columns_behind(quantity, scenario, records)
            if columns and columns <= _SUN_AND_CALENDAR:
                has_sunlight |= "zenith" in columns
            elif _is_sunlight(quantity, columns, is_night, records):
                in_the_dark[number], has_sunlight = 0.0, True
            else:
                has_others = True
    values, dark = (
        np.broadcast_to(system.graph.evaluate(inputs, [output.node])[output.node], system.size)
        for inputs in (system.estimates, in_the_dark)
    )
    dark = dark[is_night] if is_night.any() else dark
    if not np.isfinite(dark).any():
        return Skipped.UNDEFINED
    if _quantile_of_magnitude(dark[np.isfinite(dark)], 1) <= _NEGLIGIBLE * _quantile_of_magnitude(
        values[~is_night], 0.99
    ):
        return Skipped.ZERO
    to_watts = _watts_per_unit(output.unit or output.withheld)
    is_small = (
        is_night.any()
        and _quantile_of_magnitude(values[is_night], 0.9) * to_watts <= _CORRECTED_OFFSET
    )
    is_only_light = not has_others and _quantile_of_magnitude(dark, 0.9) * to_watts <= _ZERO_OFFSET
    # A clear sky's formula, such as 900*cos(Z), turns negative at night and is not meant there.
    is_only_light |= not has_others and np.isfinite(to_watts) and bool(np.all(dark <= 0))
    return Skipped.ZERO if has_sunlight and (is_small or is_only_light) else Skipped.COUNTED
