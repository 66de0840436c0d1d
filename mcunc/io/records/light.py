"""Convert the columns of GHI, DNI and DHI to mean irradiances in W/m², and check the columns.

A file may instead give an energy for each record, a running total of energy, or a mean over the
hours of daylight. The checks find mistakes such as a column "Direct" that holds the direct
irradiance on the horizontal plane, and not DNI.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.base.errors import InputError, Remedy, counted, listed, question, quoted
from mcunc.io.records.components import COMPONENTS, going_without, is_certain, is_per_day
from mcunc.io.records.files import DAY_LENGTH, SUN_COLUMNS, FileColumns, Request
from mcunc.io.records.timeline import LATE, runs, usual_step
from mcunc.io.tables.timestamps import DAY, HOUR
from mcunc.model.scenario.records import LedgerEntry, Records
from mcunc.model.scenario.source import sizes_column
from mcunc.model.units.units import IRRADIANCE, IRRADIATION, W_PER_M2, try_unit
from mcunc.radiometry import identity
from mcunc.radiometry.quality.findings import Diagnosis

_LEAST_COSINE = 0.02  # Dividing by a smaller cos Z would only amplify the rounding.


def settle_energies(file: FileColumns, request: Request) -> None:
    """Convert a file's GHI, DNI and DHI in place if they are running totals or daylight means.

    A running total of energy is replaced by its increase during each record. A daily mean over the
    hours of daylight is replaced by the mean over 24 hours. Raise InputError if it is unclear what
    the values are, as for monthly values with no unit.
    """
    assert file.stamps is not None
    data, by_order = request.data, file.stamps.by_order
    clock = by_order.get(data.date_order or "", min(by_order.values(), key=np.ptp))
    names = [name for name in COMPONENTS if name in file.columns]
    # The columns whose unit the user has not stated.
    unsure = [x for x in names if x in request.wanted and not file.has_asked_unit(x, data)]
    energies = [x for x in names if _has_dimension(file.units[x], IRRADIATION.dimension)]
    for name in dict.fromkeys(energies + unsure):
        # A stuck sensor also gives one plateau, so require two unless the unit is one of energy.
        added = increments_of_running_total(clock, file.columns[name], 1 if name in energies else 2)
        if added is not None and name not in energies:
            raise InputError(
                question(
                    f"the column {quoted(file.heading(name))} seems to be a running total of "
                    "energy, because the values never fall, except at a reset. The column has no "
                    "unit of energy, so the values cannot be converted to irradiance",
                    Remedy(
                        "state the unit of that energy (Wh/m2 is only an example)",
                        "units",
                        like=[f"{name}=Wh/m2"],
                    ),
                )
            )
        if added is not None:
            _convert(file, name, added, "a running total, to each record's increment")
            file.source.notes.append(
                f"The column {quoted(file.heading(name))} is a running total, so the increase in "
                "each record is used."
            )
    if (step := usual_step(clock) or 0) < 0.9 * DAY:
        return
    unsure = [name for name in unsure if name not in (*energies, *(data.responsivities or ()))]
    bare = [name for name in unsure if not try_unit(file.units[name])]
    lengths = [x for x in file.source.headings if re.match(r"(?i)day[_ ]?l(?:en|ength)?\b", x)]
    if DAY_LENGTH in file.columns:
        if not (unit := try_unit(file.units[DAY_LENGTH])) or unit.dimension != (("s", 1),):
            remedy = Remedy("state its unit", "units", like=[f"{DAY_LENGTH}=h", f"{DAY_LENGTH}=s"])
            raise InputError(question("the column of the day's length has no unit of time", remedy))
        for name in (name for name in names if name not in energies):
            means = file.columns[name] * file.columns[DAY_LENGTH] * unit.factor / 86_400
            _convert(file, name, means, "a mean over daylight, to a mean over 24 h")
    elif bare and (energies or _may_be_sums(bare[0], file.columns[bare[0]], step)):
        choices = [[("units", f"{name}={x}") for name in bare] for x in ("kWh/m2", "W/m2")]
        raise InputError(
            question(
                f"no unit is stated for {listed(name.upper() for name in bare)}. The records are "
                f"{counted(round(step / DAY), 'day')} apart, so the values may be sums of energy "
                "or means in W/m²",
                Remedy("state the unit", "units", like=choices),
            )
        )
    elif unsure and lengths:
        raise InputError(
            question(
                f"it is not clear whether {quoted(file.heading(unsure[0]))} is a mean over "
                "daylight hours or over 24 h, because the file has a column of the day's length",
                Remedy(
                    "for a mean over daylight hours, name the column of the day's length",
                    "columns",
                    like=[f"{DAY_LENGTH}={lengths[0]}"],
                ),
                Remedy(
                    "for a mean over 24 h, confirm the unit",
                    "units",
                    value=f"{unsure[0]}=W/m2",
                ),
            )
        )


def increments_of_running_total(stamps: Ints, values: Floats, plateaus: int) -> Floats | None:
    """Return the increase in each record if `values` are a running total of energy, and else None.

    A running total of solar energy rises by day and stays constant at night. `plateaus` is the
    least number of such constant periods that the values must show. `stamps` are the times in
    milliseconds.
    """
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.unique(stamps[rows], return_index=True)[1]]
    times, totals, usual = stamps[rows], values[rows], usual_step(stamps)
    if len(rows) < 8 or not usual or usual > 3 * HOUR or np.ptp(times) < 20 * HOUR:
        return None
    steps, changes = np.diff(times), np.diff(totals)
    is_reset = (changes < 0) & (totals[1:] < 0.1 * totals[:-1]) & (totals[:-1] > 0)
    rises, fall = changes[changes > 0], -changes[(changes < 0) & ~is_reset].sum()
    if len(rises) < 4 or rises.max() > 0.7 * totals.max():  # a leap to a mark like 9999
        return None
    # A thermopile's night offset lets the total sink a little. Clip the largest rises, so that a
    # few jumps cannot excuse a larger fall.
    if fall > 0.15 * rises.clip(max=np.quantile(rises, 0.75)).sum():
        return None
    rates, follows_on = changes / steps, steps < LATE * usual
    brightest = np.quantile(rates[rates > 0], 0.9)
    is_still = (np.abs(rates) <= 0.03 * brightest) & follows_on
    is_still &= totals[1:] > 0.05 * totals.max()
    begins = np.append(True, is_still[1:] != is_still[:-1])
    # The light fades before a total stands still, whereas a mark or a stuck value begins abruptly.
    has_faded = np.append(0, np.abs(rates[:-1]))[begins] < 0.8 * brightest
    is_long = np.bincount(runs(begins)[0], steps * is_still) >= 2 * HOUR
    standstills = np.count_nonzero(is_long & has_faded)
    days = len(np.unique(times // DAY))
    if standstills < max(plateaus, days // 4) or np.count_nonzero(is_reset) > days:
        return None
    added = np.append(np.nan, np.where(is_reset, totals[1:], changes))
    added[1:][~follows_on] = np.nan
    added[totals == 0] = 0
    place = np.searchsorted(times, stamps).clip(max=len(times) - 1)
    return np.where(np.isfinite(values), added[place], np.nan)


def components_in_watts(file: FileColumns, hours: Floats | None) -> None:
    """Convert a file's columns of GHI, DNI and DHI to W/m², in place.

    An energy, such as Wh/m², is divided by `hours`, the length of each record. Energies stay
    unchanged if `hours` is None, and so do other quantities such as voltages. A column with no
    recognised unit is taken to be in W/m².
    """
    for name in (name for name in COMPONENTS if name in file.columns):
        text, values = file.units[name], file.columns[name]
        if (unit := try_unit(text)) is None:
            if text.strip("- "):
                file.source.warnings.append(
                    f"the unit {quoted(text)} of {name.upper()} is not recognised, so W/m² is "
                    "assumed. If that is wrong, state the unit with --unit (units in [data])."
                )
        elif unit.dimension == IRRADIATION.dimension and hours is not None:
            is_daily = np.median(hours) > 36 and is_per_day(file.heading(name))
            span = "a day, as its name says" if is_daily else "each record's length"
            means = values * unit.factor / (86_400 if is_daily else 3600 * hours)
            _convert(file, name, means, f"{text} over {span}, to {W_PER_M2}")
        elif unit.dimension != IRRADIANCE.dimension:
            continue
        elif unit.factor != 1:
            _convert(file, name, values * unit.factor, f"{text} to {W_PER_M2}")
        file.units[name] = W_PER_M2


def checked_light(records: Records, files: Sequence[FileColumns], request: Request) -> Records:
    """Check that the columns taken as DNI and DHI really hold those quantities.

    Return the records, with two possible corrections to a column whose heading is unclear, such as
    "Direct":

    - A column that is not near zero at night is removed.
    - A "DNI" that equals GHI − DHI is really on the horizontal plane, so it is divided by cos Z.
      If the solar zenith angle Z is unknown, the column is removed.

    A column with a clear heading like "DNI", or one that the user chose, is never changed.
    """
    columns, warnings, ledger = dict(records.columns), [*records.warnings], [*records.ledger]
    wanted = [name for name in COMPONENTS if name in request.wanted]
    light = {
        name: values
        for name, values in columns.items()
        if (name in (*wanted, "ghi") and records.units[name] == W_PER_M2)
        or (name in SUN_COLUMNS and records.site)
    }
    headings = {name: file.heading(name) for file in reversed(files) for name in file.taken}
    asked = request.data.columns or {}
    sure = [x for x in wanted if x in light and (x in asked or is_certain(x, headings[x]))]

    def confirmation(name: str) -> Remedy:
        return Remedy(
            f"if the column really is {name.upper()}, confirm it", name, value=headings[name]
        )

    def leave_out(name: str, what: str, remedy: Remedy) -> None:
        problem = f"the column {quoted(headings[name])} is {what}"
        if name in request.required:
            raise InputError(question(f"{files[0].name}: {problem}", remedy))
        warnings.append(question(f"{problem}. The column is left out", remedy))
        del columns[name], light[name]
        for file in (file for file in files if name in file.taken):
            del file.source.claims[file.taken[name]]
            file.source.claim(file.taken.pop(name), "left out", what)

    for name in ("dni", "dhi"):
        if name in light and name not in sure and identity.shines_at_night(name, light):
            leave_out(name, "not dark at night, unlike a solar irradiance", confirmation(name))
    if identity.is_direct_on_horizontal(light, records.weights):
        what = (
            "the direct irradiance on the horizontal plane, because the values equal GHI minus DHI"
        )
        if "dni" in sure:
            text = f"the column {quoted(headings['dni'])} is taken for DNI, but seems to be {what}."
            warnings.append(
                text
                if "dni" in asked
                else Diagnosis(question(text, confirmation("dni"), going_without("dni")))
            )
        elif "zenith" not in light:
            leave_out(
                "dni", what, Remedy("to have DNI computed from this column, state the site", "site")
            )
        else:
            cosine = np.cos(np.radians(light["zenith"]))
            divisor = np.where(cosine > 0, np.maximum(cosine, _LEAST_COSINE), 1)
            uncertainties = [name for name in columns if name.startswith(sizes_column("dni"))]
            columns |= {name: columns[name] / divisor for name in ("dni", *uncertainties)}
            warnings.append(
                f"The column {quoted(headings['dni'])} is {what}. DNI is computed as this column "
                "divided by cos Z, where Z is the solar zenith angle. So DNI is not an "
                "independent measurement, and the closure test (GHI = DNI cos Z + DHI) checks "
                "nothing. If the file also has a measured DNI, name that column with --dni."
            )
            how = "the direct irradiance on the horizontal plane, divided by cos Z"
            ledger.append(LedgerEntry("the sun", "dni", "converted", how))
    elif (
        "dni" in light
        and "dni" not in sure
        and not {"ghi", "dhi"} <= light.keys()
        and (
            ("zenith" in light and identity.follows_the_cosine(light["dni"], light["zenith"]))
            or ("ghi" in light and identity.stays_under_the_global(light["dni"], light["ghi"]))
        )
    ):
        text = (
            f"the column {quoted(headings['dni'])} is taken for DNI, but the values are small "
            "when the sun is low. So the column may be the direct irradiance on the horizontal "
            "plane."
        )
        warnings.append(Diagnosis(question(text, confirmation("dni"), going_without("dni"))))
    tests = {"the sun": "zenith" in light, "each other": COMPONENTS.keys() <= light.keys()}
    if any(tests.values()) and (names := [name.upper() for name in wanted if name in light]):
        how = f"against {listed(test for test, is_made in tests.items() if is_made)}"
        ledger.append(LedgerEntry("all records", ", ".join(names), "checked", how))
    return replace(records, columns=columns, warnings=tuple(warnings), ledger=tuple(ledger))


def _has_dimension(text: str, dimension: object) -> bool:
    return (unit := try_unit(text)) is not None and unit.dimension == dimension


def _convert(file: FileColumns, name: str, values: Floats, how: str) -> None:
    """Replace the column `name` by its converted `values`, and note the conversion for the user.

    `how` describes the conversion, such as "kW/m^2 to W/m^2".
    """
    file.columns[name] = values
    file.source.ledger.append(LedgerEntry(f"column {file.taken[name] + 1}", name, "converted", how))


def _may_be_sums(component: str, values: Floats, step: int) -> bool:
    """Return whether daily or monthly values with no unit could be energies instead of W/m².

    For example, daily values near 5 could be sums in kWh/m². `component` is "ghi", "dni" or "dhi",
    and `step` is the time between records in milliseconds.
    """
    # A month's sum in kWh/m² is about as large as its mean in W/m². A day's sum in kWh/m² or MJ/m²
    # is below 45.
    values = values[values > 0]
    brightest_day = 1100 if component == "dni" else 560  # W/m², under the midnight sun
    return bool(len(values)) and bool(
        step > 27 * DAY or values.max() < 45 or np.mean(values > brightest_day) > 0.25
    )
