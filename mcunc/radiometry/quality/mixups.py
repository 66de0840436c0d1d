"""Detect good measurements that were read with a wrong clock, site, unit or column.

These tests run before the values are compared with physical limits, which would reject them as
impossible. Strong evidence of such a mistake stops the evaluation with an error message. If the
user has explicitly stated the unit or the column in question, there is only a warning.

Irradiances are in W/m², with one value for each record.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, even_sample
from mcunc.base.errors import Remedy, listed, question
from mcunc.base.rounding import percent, significant
from mcunc.model.scenario.records import Site
from mcunc.model.scenario.times import offset_name
from mcunc.radiometry.identity import SURE_TILT, plane_of_global
from mcunc.radiometry.quality.faults import Fault
from mcunc.radiometry.quality.sky import POSSIBLE, Light, Sky, comparisons, cosine_of
from mcunc.radiometry.sun import LONG_RECORD, hours_from_noon, rough_zenith

_SHIFTS = np.arange(-144, 144) / 12  # hours
_LIT = 8.0  # W/m² above the night's level, from which a record counts as lit
_DOWN = 92.0  # degrees of zenith, beyond which twilight gives less than _LIT
_DAWN = 15.0  # W/m², which the sky gives before the sun has cleared a hill
_DAYLIGHT = 20.0  # W/m², which no night reaches
_FULL_BEAM = 550.0  # W/m², which is more than the Wh/m² of DNI in half an hour
_DIMMEST_CLEAR = 0.42  # of the extraterrestrial irradiance, which GHI exceeds on any clear day
_MOST_OF_A_DAY, _MOST_OF_A_SERIES, _MOST_DAYS = 300, 4000, 100  # records, records and days tried
_ZONES = (*range(-11, 15), -3.5, 3.5, 4.5, 5.5, 6.5, 9.5, 10.5)  # hours east of Greenwich
_JOULES = {"Wh/m2": 3600, "kJ/m2": 1e3, "J/cm2": 1e4, "MJ/m2": 1e6, "kWh/m2": 3.6e6, "J/m2": 1}
# Each row holds a number of days, and two fractions of the extraterrestrial irradiance that GHI
# exceeds at some time in so many days: where the sun rises over 37° high, and where it does not.
_CLEAREST = (
    (28, 0.45, 0.30),
    (14, 0.35, 0.15),
    (7, 0.25, 0.10),
    (3, 0.08, 0.04),
    (0, 0.025, 0.015),
)


@dataclass(frozen=True)
class Statements:
    """How a data file was read: the columns, the time zone, and what the user stated explicitly.

    The quality tests trust the user's statements. If a unit or a column looks wrong but the user
    stated it, the tests give a warning instead of an error.
    """

    units: Collection[str] = ()  # the components whose unit the user has stated
    columns: Collection[str] = ()  # the components whose column the user has stated
    headings: Mapping[str, str] = field(default_factory=dict)  # the column of each component
    # The hours east of Greenwich in which the stamps were read, if a fixed zone was needed for it.
    zone_offset: float | None = None

    def confirmation(self, action: str, name: str) -> Remedy:
        """Return advice on how the user can confirm which column holds the irradiance `name`.

        `action` is the text of the advice, such as "confirm the column". The advice also shows the
        option to type: "--ghi Global" if `name` is "ghi" and the column's heading is "Global".
        """
        return Remedy(action, name, value=self.headings.get(name))


def _fault_of_all_records(
    sky: Sky, name: str, columns: tuple[str, ...], text: str, *, stops: bool
) -> Fault:
    """Return a Fault that affects every record, with the label `name` and the description `text`.

    If `stops` is true, the fault stops the evaluation with `text` as the error message.
    """
    days, records = np.ones(len(sky.dates), bool), np.ones(len(sky.hours), bool)
    return Fault(name, columns, days, records, lambda _: text, diagnosis=text if stops else "")


def _advice_to_exclude(sky: Sky, days: Flags) -> Remedy:
    """Return advice that tells the user to leave some days out with the option `exclude`.

    `days` has one boolean for each date of the series, and is True for the days to leave out.
    """
    dates = ",".join(map(str, sky.dates[days])) if days.sum() <= 5 and not days.all() else None
    return Remedy("or leave those days out", "exclude", value=dates)


def _on_most_days(sky: Sky, days: Flags, values: Floats) -> bool:
    """Return whether `days` selects more than half of the days that have measurements.

    `days` has one boolean for each date. `values` has one measurement, or NaN, for each record.
    """
    return bool(days.sum() > np.count_nonzero(sky.by_day(np.isfinite(values))) / 2)


# The clock and the site


@dataclass(frozen=True, eq=False)
class Daylight:
    """One column of measurements, with the records that clearly show light or darkness.

    `lit` and `dark` have one boolean for each record. Comparing them with the sun's computed
    position reveals a wrong clock or a wrong site.
    """

    sky: Sky
    name: str
    values: Floats
    is_watts: bool  # otherwise the scale of the values is unknown
    lit: Flags
    dark: Flags

    @classmethod
    def of(cls, sky: Sky, name: str, values: Floats, *, is_watts: bool) -> "Daylight":
        """Classify each of the measured `values` as showing light, darkness or neither.

        A value shows light if it is clearly above the usual value at night. `name` is the name of
        the data column, such as "ghi". Pass `is_watts=False` if the unit may not be W/m².
        """
        known = np.isfinite(values) & (sky.hours <= 3 * LONG_RECORD)
        sample = values[known][even_sample(int(known.sum()), 20_000)] if known.any() else [0.0]
        darkest, peak = np.quantile(sample, [0.1, 0.99])
        step = _LIT if is_watts else 0.025 * peak if peak > 0 else np.inf
        night = values[known & (sky.highest > 100)]
        level = np.clip(np.median(night) if len(night) else darkest, 0, 4 * step)
        level = min(level, max(darkest, 0) + step)  # with a wrong clock, that night is the day
        # A cloud makes the beam dark at any time.
        dark = known & (values < level + step / 8) & (name != "dni")
        return cls(sky, name, values, is_watts, known & (values > level + step), dark)

    def out_of_place(self, rows: Ints | slice, highest: Floats) -> Flags:
        """Return a boolean array that is True where more light was measured than the sun can give.

        Only the records with the indices `rows` are tested. `highest` is the smallest solar zenith
        angle during each of these records, in degrees.
        """
        too_bright: Flags = highest > _DOWN
        if self.is_watts:
            most = POSSIBLE[self.name].at(self.sky.extraterrestrial[rows], cosine_of(highest))
            too_bright |= self.values[rows] > most
        return self.lit[rows] & too_bright

    def lateness(self, rows: Ints, most: int, least_share: float = 0.0) -> float:
        """Return by how many hours the measured daylight is later than the sun's position predicts.

        The result is negative if the daylight is early, and 0 if no shift is evident. `rows` holds
        the indices of the records to examine. To save time, the number of records used is limited
        to `most`.
        """
        # The evidence of a shift is light at times when the sun is too low to give that light. At
        # least the fraction `least_share` of the records must show such light.
        sky, rows = self.sky, rows[(self.lit | self.dark)[rows]]
        assert sky.records.site is not None
        rows = rows[np.unique(even_sample(len(rows), most))] if len(rows) else rows
        unshifted = self.out_of_place(rows, sky.highest[rows]).sum()
        if not unshifted or (least_share and unshifted < max(2, least_share * len(rows))):
            return 0.0
        zenith = rough_zenith(sky.middle[rows], sky.records.site, -_SHIFTS[:, None])
        reach = 7.5 * sky.hours[rows]
        wrong = self.out_of_place(rows, zenith - reach) | (self.dark[rows] & (zenith + reach < 85))
        misfits = wrong.sum(axis=1)
        if misfits.min() > misfits[_SHIFTS == 0][0] / 4:
            return 0.0
        best = np.exp(2j * np.pi * _SHIFTS[misfits == misfits.min()] / 24).sum()
        return float(np.angle(best)) * 12 / np.pi

    def lateness_of_noon(self) -> float:
        """Return by how many hours the middle of the measured daylight is later than solar noon.

        The middle is halfway between the measured dawn and dusk, and the median over the days is
        taken. The result is 0 if no shift is evident. This test finds clock errors that are too
        small to move any daylight into the night.
        """
        sky = self.sky
        assert sky.records.site is not None
        known = np.isfinite(self.values) & (sky.hours <= LONG_RECORD)
        hour = hours_from_noon(sky.middle[known], sky.records.site)
        light, lengths = self.values[known], sky.hours[known]
        days = np.split(np.arange(len(hour)), np.flatnonzero(np.diff(hour) < 0) + 1)
        shifts = []
        for day in (days[n] for n in np.unique(even_sample(len(days), _MOST_DAYS))):
            lit = np.flatnonzero(light[day] > _DAWN)
            if len(lit) < 4 or lit[0] == 0 or lit[-1] == len(day) - 1:
                continue
            rows = day[lit[0] - 1 : lit[-1] + 2]
            is_whole = np.diff(hour[rows]).max() < max(2 * lengths[rows].max(), 0.25) * 0.99
            if is_whole and light[day].max() > 10 * _DAWN:
                dawn, dusk = (
                    np.interp(_DAWN, light[pair], hour[pair]) for pair in (rows[:2], rows[:-3:-1])
                )
                centroid = np.average(hour[rows], weights=light[rows].clip(0) * lengths[rows])
                shifts.append(((dawn + dusk) / 2, centroid))
        if not shifts:
            return 0.0
        midpoint, centroid = np.median(shifts, axis=0)
        # A hill, or cloud at one end of a single day, moves them too.
        least = max(0.4 if len(shifts) > 4 else 0.65, 0.2 + np.median(lengths) / 2)
        return float(midpoint) if abs(midpoint) > least and centroid / midpoint > 0.5 else 0.0


def _shift_in_words(lateness: float) -> str:
    """Return a time shift in hours as text: 1 gives "about 1 h late", and -1 "about 1 h early"."""
    hours = round(2 * abs(lateness)) / 2 or 0.25
    return f"about {hours:g} h {'late' if lateness > 0 else 'early'}"


def _wrong_clock(lateness: float, site: Site, zone_offset: float | None) -> str:
    """Return a message that says that the measured daylight is `lateness` hours late at the `site`.

    The message suggests corrections, such as another time zone or the opposite sign of the
    longitude. `zone_offset` is the assumed offset of the time stamps from UTC in hours, or None.
    """
    shift = _shift_in_words(lateness)
    problem = (
        f"Daylight in the data does not match the sun at this site: the daylight comes {shift}"
    )
    fitting = (
        []
        if zone_offset is None
        else [
            zone
            for zone in _ZONES
            if zone != zone_offset and abs((zone - zone_offset - lateness + 12) % 24 - 12) < 0.4
        ]
    )
    zone = Remedy(
        "correct the time zone of the clock", "timezone", like=[*map(offset_name, fitting)]
    )
    misfit_of_other_sign = abs((2 * site.longitude / 15 - lateness + 12) % 24 - 12)
    if abs(site.longitude) > 7.5 and misfit_of_other_sign < (0.35 if abs(lateness) < 1.25 else 1):
        mirrored = f"{site.latitude},{-site.longitude},{site.elevation:g}"
        # The hint is in the statement, because the list of suspect days shows no remedies.
        problem += (
            ". The clock or the longitude's sign may be wrong: west is negative, and "
            f"{-site.longitude:g} would fit"
        )
        remedy = Remedy("if the zone is right, correct the site", "site", value=mirrored)
        return question(problem, zone, remedy)
    if abs(lateness) < 1.25:
        stamp = Remedy(
            "if the zone is right, state whether a time stamp marks the start or the end of its "
            "record",
            "stamp",
        )
        return question(f"{problem}. The clock may be on summer time", zone, stamp)
    return question(problem, zone, Remedy("if the zone is right, correct the longitude", "site"))


def wrong_times(
    daylight: Daylight,
    columns: tuple[str, ...],
    stated: Statements,
    *,
    is_sunlight: bool,
    needs_sun: bool,
) -> Fault | None:
    """Return a Fault if the times of measured daylight show a wrong clock or site, or else None.

    `daylight` holds the data column to test. `columns` names the irradiances to report as affected.
    """
    # `is_sunlight` says that the column is known to measure sunlight, and `needs_sun` says that the
    # model uses the sun's position. They help to decide whether the Fault stops the evaluation.
    sky, site = daylight.sky, daylight.sky.records.site
    assert site is not None
    rows, stops = np.arange(len(sky.hours)), is_sunlight
    lateness = daylight.lateness(rows, _MOST_OF_A_SERIES, least_share=0.005)
    if not lateness and daylight.is_watts and daylight.name == "ghi":
        lateness = daylight.lateness_of_noon()
        stops = int(np.sum(sky.by_day(daylight.lit) > 4)) > 1  # a storm darkens one morning
    if lateness:
        text = _wrong_clock(lateness, site, stated.zone_offset)
        return _fault_of_all_records(sky, "clock", columns, text, stops=stops)
    if not is_sunlight:
        return None

    wrong = daylight.out_of_place(slice(None), sky.highest)
    shifts = np.zeros(len(sky.dates))
    for day in np.flatnonzero((sky.by_day(wrong) > 0.08) & (sky.by_day(daylight.lit) > 2)).tolist():
        shifts[day] = daylight.lateness(rows[sky.of_day(day)], _MOST_OF_A_DAY)
    shifted = np.abs(shifts) > 0.2

    def reason(day: int) -> str:
        is_one_hour = round(2 * abs(shifts[day])) == 2
        cause = (
            "the clock may be on summer time"
            if is_one_hour
            else "the clock or its time zone may be wrong"
        )
        return f"daylight comes {_shift_in_words(shifts[day])}, so {cause}"

    if fault := _wrong_latitude(daylight, columns, ~shifted):
        return fault
    if not shifted.any():
        return None
    diagnosis = ""
    if needs_sun or _on_most_days(sky, shifted, daylight.values):
        diagnosis = question(
            f"On {listed(sky.dates[shifted], most=3)}, {reason(int(np.argmax(shifted)))}",
            Remedy("state the zone that the clock follows", "timezone"),
            _advice_to_exclude(sky, shifted),
        )
    return Fault("clock", columns, shifted, daylight.lit, reason, diagnosis=diagnosis)


def _wrong_latitude(daylight: Daylight, columns: tuple[str, ...], open_days: Flags) -> Fault | None:
    """Return a Fault if the measured daylight lasts longer than is possible at the site, else None.

    A clock error cannot make the day longer, so the latitude is probably wrong. `open_days` has one
    boolean for each date, and only dates where it is True count as evidence. `columns` names the
    irradiances to report as affected.
    """
    sky, values = daylight.sky, daylight.values
    varies = values != np.roll(values, 1)  # unlike a stuck channel
    light = np.where(daylight.lit & varies, values, 0)
    at_night = np.where(sky.highest > _DOWN, light, 0)
    # Under an offset or a lamp, the depth of the night is as bright as dusk and dawn.
    has_night = sky.by_day(daylight.dark) > 1
    is_polar = sky.by_day(sky.highest < _DOWN) < 1
    days = sky.by_day(at_night) > 0.01 * sky.by_day(light)
    days &= open_days & (sky.by_day(at_night > 0) > 1) & (has_night | is_polar)
    if not _on_most_days(sky, days, values):
        return None
    text = question(
        f"{percent(at_night.sum() / light.sum())} of the measured irradiation comes while the sun "
        "is down at this site",
        Remedy("correct the latitude and the longitude", "site"),
        Remedy("if they are right, correct the time zone", "timezone"),
    )
    return _fault_of_all_records(sky, "site or unit", columns, text, stops=True)


# The unit


def _units_that_fit(sky: Sky, name: str, values: Floats) -> list[str]:
    """Return the units, such as kW/m² or Wh/m², in which the irradiance `name` would be plausible.

    A unit is plausible if it makes the highest `values` a realistic fraction of the irradiance
    above the atmosphere.
    """
    has_plane = name != "dni" and sky.records.site is not None
    above = sky.extraterrestrial * (sky.cosine if has_plane else 1.0)
    known = np.isfinite(values) & (above >= 0.5 * above.max())
    clearest = np.quantile(values[known] / above[known], 0.98) if known.any() else 0.0
    seconds = 3600 * float(np.median(sky.hours))
    to_watts = {"kW/m2": 1e3} | {unit: joules / seconds for unit, joules in _JOULES.items()}
    least, most = (0.05, 0.6) if name == "dhi" else (0.2, 1.1)
    fitting = [unit for unit, factor in to_watts.items() if least < clearest * factor < most]
    if name != "dhi":
        fitting.sort(key=lambda unit: abs(np.log(clearest * to_watts[unit] / 0.75)))
    return fitting


def _have_one_scale(sky: Sky, light: Light) -> bool:
    """Return whether the columns of GHI, DNI and DHI seem to have the same unit.

    The test is that the sums of GHI and of DNI·cos Z + DHI agree within 15 %.
    """
    if len(light) < 3:
        return False
    excess = light["ghi"] - light["dni"] * sky.cosine - light["dhi"]
    known = np.isfinite(excess)
    return bool(abs(excess[known].sum()) < 0.15 * light["ghi"][known].sum())


def _state_the_unit(sky: Sky, name: str, light: Light, stated: Statements) -> Remedy:
    """Return advice that tells the user to state the unit of the irradiance `name`.

    The advice suggests up to three plausible units, such as "ghi=kW/m2".
    """
    # Each suggestion also covers the other irradiances that seem to be in the same unit.
    unstated = [other for other in light if other == name or other not in stated.units]
    fitting = {other: _units_that_fit(sky, other, light[other]) for other in light}
    if _have_one_scale(sky, light):
        fitting = dict.fromkeys(light, fitting["ghi"])
    answers = [
        [("units", f"{other}={unit}") for other in unstated if unit in fitting[other]]
        for unit in fitting[name][:3]
    ]
    return Remedy("state the unit", "units", like=answers)


def too_bright(sky: Sky, name: str, light: Light, stated: Statements) -> Iterator[Fault]:
    """Yield a Fault if the irradiance `name` is implausibly high for much of a day.

    The values are compared with the irradiance above the atmosphere. Likely causes of the fault are
    a wrong unit, a wrong site, a wrong responsivity or a tilted sensor.
    """
    # Short peaks are accepted, because the edge of a cloud can cause them.
    values = light[name]
    has_plane = name != "dni" and sky.records.site is not None
    above = sky.extraterrestrial * (sky.cosine if has_plane else 1.0)
    is_long = sky.hours > 3 * LONG_RECORD
    is_up = (sky.cosine > np.where(is_long, 0.02, 0.15)) if has_plane else values > _DAYLIGHT
    known = np.isfinite(values) & is_up
    hours = sky.by_day(known)
    # A stuck channel repeats its value, and is a fault of another kind.
    exceeds = known & (values > above) & (values != np.roll(values, 1))
    lifted = sky.by_day(exceeds) > np.maximum(0.35 * hours, 1.5)
    times = float(np.median(values[exceeds] / above[exceeds])) if lifted.any() else 0.0
    judged = int(np.sum(hours > 1.5))
    # Under a low sun, frost on the dome lifts a day or two a little.
    may_be_frost = times < 1.25 and not np.any(sky.cosine[exceeds] > 0.35)
    fewest = 3 if may_be_frost else 2 if judged > 2 else 1
    if lifted.sum() >= max(judged / 8, fewest):  # a cloudy day does not show it
        remedies = [
            _state_the_unit(sky, name, light, stated),
            Remedy("if the unit is right, check the site", "site"),
        ]
        if times < 2:  # A tilted sensor may read that much, and naming its column confirms it.
            is_level = "" if name == "dni" else " and the sensor is not tilted"
            remedies.append(
                stated.confirmation(f"if both are right{is_level}, confirm the column", name)
            )
        text = question(
            f"{name.upper()} exceeds the irradiance above the atmosphere by a factor of "
            f"{times:.2g}, for much of the day on {listed(sky.dates[lifted], most=3)}. The unit, "
            "the choice of column or the site may be wrong",
            *remedies,
        )
        is_stated = name in stated.units or (name in stated.columns and times < 2)
        yield _fault_of_all_records(sky, "site or unit", (name,), text, stops=not is_stated)
    elif name == "ghi" and has_plane:
        known &= values <= POSSIBLE[name].of(sky)
        sums = [sky.by_day(np.where(known, x, 0)) for x in (values, above)]
        clearness = sums[0] / np.maximum(sums[1], 1e-9)

        def reason(day: int) -> str:
            share = percent(clearness[day], 0)
            return (
                f"GHI is {share} of the sunlight that reaches the atmosphere, which is too high, "
                "so check its responsivity and unit"
            )

        yield Fault(
            "too high", (name,), (sky.by_day(known) > 4) & (clearness > 0.92), known, reason
        )


def _has_a_clear_shape(sky: Sky, values: Floats, known: Flags) -> bool:
    """Return whether GHI has the smooth daily curve of a clear sky on at least one day.

    `values` holds GHI for each record. Only the records where `known` is True are examined.
    """
    # On a clear day, GHI is proportional to (cos Z)^p within 6 % (root mean square). p exceeds 1
    # because a low sun shines through more air. In a year of data from the Technical University of
    # Denmark, the smoothest overcast day scatters by 10 %.
    known = known & (values > 0) & (sky.hours <= LONG_RECORD / 2)
    for day in np.flatnonzero(sky.by_day(known) > 4).tolist():
        rows = sky.of_day(day)
        x, y = (np.log(column[rows][known[rows]]) for column in (sky.cosine, values))
        if np.ptp(x) > 0.3:
            line = np.polyfit(x, y, 1)
            if 1.03 < line[0] < 1.6 and np.std(y - np.polyval(line, x)) < 0.06:
                return True
    return False


def _too_dim_for_the_site(sky: Sky, name: str, light: Light) -> str:
    """Return a phrase that says why GHI or DHI is too low for the site, or "" if it is plausible.

    The test compares the highest values of `light[name]` with the irradiance above the atmosphere.
    """
    # The threshold is higher for a series of many days, which must contain some bright weather. It
    # is also higher if some day has the shape of a clear day.
    values = light[name]
    known = np.isfinite(values) & (sky.cosine > np.clip(sky.cosine.max() / 2, 0.03, 0.15))
    hours = sky.by_day(known)
    if hours.sum() < 1:
        return ""
    days = np.sum(np.where(hours > 25, hours / 24, hours > 2))
    # Where DHI equals GHI, or is all that there is, the sky may be overcast for any time.
    diffuse = np.nansum(light["dhi"][known]) if "dhi" in light else 0.0
    days *= diffuse < 0.9 * values[known].sum()
    high_sun, low_sun = next(row[1:] for row in _CLEAREST if days >= row[0])
    least = high_sun if sky.cosine[known].max() > 0.6 and name == "ghi" else low_sun
    least /= 2 if np.median(sky.hours) > 3 * LONG_RECORD else 1  # a mean hides the bright spells
    clearest = np.quantile(values[known] / (sky.extraterrestrial * sky.cosine)[known], 0.998)
    share = significant(100 * clearest, 2)
    evidence = f"is never over {share} % of the sunlight that reaches the atmosphere"
    if 0 < clearest < least:
        return evidence
    # Beside a full beam, or a DHI that is as large, a smooth and dim GHI suggests snow or cloud.
    has_full_beam = "dni" in light and np.any(light["dni"] > _FULL_BEAM)
    may_be_clear = name == "ghi" and diffuse < 0.9 * values[known].sum() and not has_full_beam
    if may_be_clear and 0 < clearest < _DIMMEST_CLEAR and _has_a_clear_shape(sky, values, known):
        return f"has the smooth shape of a clear day, but {evidence}"
    return ""


def _too_dim_for_any_site(sky: Sky, values: Floats, peak: float) -> str:
    """Return a phrase that says why the values are too low to be W/m² at any site, or "" if not.

    `peak` is the largest of the `values`.
    """
    daylight = sky.by_day(values > 0.05 * peak).max()
    # Only the short days of a high latitude, and the twilight of a pole, are as dark as this.
    is_dim = (peak < 2 and daylight > 6) or (peak < 15 and 9 < daylight < 22)
    return f"never exceeds {peak:.3g} W/m²" if is_dim else ""


def _may_have_a_beam(light: Light) -> bool:
    """Return whether the irradiances in `light` may come from a period with some direct sun.

    For example, the result is False if DHI is nearly equal to GHI, as under an overcast sky. A DNI
    near zero is then no sign of a wrong unit.
    """
    # Values of at most 2 are probably in kW/m², so they may well come from a sunny sky.
    if {"ghi", "dhi"} <= light.keys():
        return bool(np.nansum(light["dhi"] - 0.8 * light["ghi"]) < 0)
    return not any(np.any(values > 2) for values in light.values())


def too_dim(sky: Sky, name: str, light: Light, stated: Statements) -> Iterator[Fault]:
    """Yield a Fault if the irradiance `name` has a daily cycle, but is too low to be in W/m².

    Such a column is probably in kW/m², in a unit of energy, or in mV.
    """
    values = light[name]
    if not np.isfinite(values).any():
        return
    if name == "dni" and len(light) > 1 and not _may_have_a_beam(light):
        return
    darkest, peak = np.nanquantile(values, 0.05), np.nanmax(values)
    is_short = np.median(sky.hours) <= 3 * LONG_RECORD
    if peak <= 0 or (is_short and abs(darkest) > 0.3 * peak):  # a dead channel has no days
        return
    if name == "dni":  # under cloud, a pyrheliometer reads its offset, which is not always positive
        is_beam = 0.5 < peak < 1.2 and np.nanmin(values) > -0.02 * peak and is_short
        is_beam = is_beam and sky.by_day(values > 0.6 * peak).max() > 3
        evidence = f"never exceeds {peak:.3g} W/m²" if is_beam else ""
    elif sky.records.site is not None:
        evidence = _too_dim_for_the_site(sky, name, light)
    else:
        evidence = _too_dim_for_any_site(sky, values, peak) if is_short else ""
    if evidence:
        text = question(
            f"{name.upper()} {evidence}, so its unit may not be W/m². The values may be in kW/m², "
            "in mV or in a unit of energy",
            _state_the_unit(sky, name, light, stated),
            Remedy("if the sky was that dark, confirm the unit", "units", value=f"{name}=W/m2"),
        )
        yield _fault_of_all_records(
            sky, "site or unit", (name,), text, stops=name not in stated.units
        )


# The column


def _misfits(sky: Sky, light: Light, usual: Mapping[str, Floats], rows: Ints | slice) -> Flags:
    """Return a boolean array that is True for each tested record with implausible irradiances.

    A record is implausible if GHI, DNI and DHI disagree with each other, or if one exceeds its
    upper limit. `rows` are the indices of the records to test. `light` maps "ghi", "dni" and "dhi"
    to the values of these records only. `usual` maps the same names to the upper limits of all
    records.
    """
    sun = sky.zenith[rows], sky.cosine[rows], sky.hours[rows]
    failing = [compared.fails for compared in comparisons(light, *sun).values()]
    failing += [values > usual[name][rows] for name, values in light.items()]
    return np.asarray(np.any(failing, axis=0))


def swaps(
    sky: Sky, light: Light, usual: Mapping[str, Floats], stated: Statements
) -> Iterator[Fault]:
    """Yield Faults for the days on which the columns of GHI, DNI and DHI seem to be swapped.

    The evidence is that a day fails the quality tests, but passes them after the columns are
    exchanged. `light` maps "ghi", "dni" and "dhi" to the value of each record, in W/m². `usual`
    maps the same names to the highest plausible value of each record.
    """
    is_lit = (np.min(list(light.values()), axis=0) > -np.inf) & ~(sky.highest > 90)
    is_lit &= np.max(list(light.values()), axis=0) > 50
    fails = _misfits(sky, light, usual, slice(None)) & is_lit
    hours = sky.by_day(fails)
    least = np.maximum(1.4, 0.25 * sky.by_day(is_lit))
    rows, orders = np.flatnonzero(is_lit), list(itertools.permutations(light))[1:]
    if not np.any(hours > least) or not orders:
        return

    def failing_hours(order: tuple[str, ...]) -> Floats:
        moved = {name: light[other][rows] for name, other in zip(light, order, strict=True)}
        unlit = [values < 2 for name, values in moved.items() if name != "dni"]
        failing = np.any([_misfits(sky, moved, usual, rows), *unlit], axis=0) * sky.hours[rows]
        return np.asarray(np.bincount(sky.day[rows], failing, len(hours)), float)

    left = np.array([failing_hours(order) for order in orders])
    for number, order in enumerate(orders):
        days = (hours > least) & (left.argmin(axis=0) == number) & (left[number] < 0.15 * hours)
        moved = tuple(name for name, other in zip(light, order, strict=True) if name != other)
        low, high = (way([light[name] for name in moved], axis=0) for way in (np.min, np.max))
        # Columns that are nearly equal may pass or fail by chance. Under a high sun, GHI and DNI
        # are nearly equal for most of a clear day, but far apart in the morning and the evening.
        are_apart = sky.by_day(np.where(is_lit, low - 0.7 * high, 0)) < 0
        days &= are_apart | (sky.by_day(fails & (low < 0.7 * high)) > 1.4)
        text = (
            f"the columns of {listed(name.upper() for name in moved)} pass the quality tests only "
            "when swapped"
        )
        # Without closure, snow on the dome of GHI looks the same on the days that it lies there.
        has_closure = len(light) == 3 and sky.records.site is not None
        others = max(np.sum(left[number] > least), np.count_nonzero(sky.by_day(is_lit)) / 4)
        diagnosis = ""
        if (has_closure or days.sum() > others) and not set(moved) <= set(stated.columns):
            pairs = [(x, other) for x, other in zip(light, order, strict=True) if x != other]
            swapped = [(name, stated.headings.get(other, other)) for name, other in pairs]
            diagnosis = question(
                f"{text} on {listed(sky.dates[days], most=3)}",
                Remedy("if they are swapped throughout, name the columns", moved, value=swapped),
                _advice_to_exclude(sky, days),
            )
        text += ", so check which column is which"
        if not has_closure and "ghi" in moved:
            text += ", and that the dome of the GHI sensor is clear"
        yield Fault("swapped", moved, days, is_lit, lambda _, text=text: text, diagnosis=diagnosis)  # type: ignore[misc]


def tilted(sky: Sky, light: Light, stated: Statements) -> Iterator[Fault]:
    """Yield a Fault if comparison with DNI and DHI shows that the GHI sensor is not horizontal."""
    columns = sky.records.columns
    sun = {name: columns[name] for name in ("zenith", "azimuth") if name in columns}
    if sky.records.site and (plane := plane_of_global({**light, **sun})):
        text = question(
            "Compared with DNI and DHI, the GHI column seems to come from a sensor that is "
            f"tilted by {plane[0]:.0f}° towards the azimuth {plane[1]:.0f}°. A wrong clock or "
            "site can have the same effect",
            Remedy("name the horizontal column", "ghi"),
            Remedy("if the file has no GHI, go on without it", "ghi", value="none"),
        )
        # On a few days, frost or a poor cosine response looks like a small tilt.
        is_sure = plane[0] >= SURE_TILT or int(np.sum(sky.by_day(light["dni"] > 300) > 1)) > 4
        stops = is_sure and "ghi" not in stated.columns
        yield _fault_of_all_records(sky, "tilted", ("ghi",), text, stops=stops)
