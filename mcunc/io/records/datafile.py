"""An albedometer's two sensors, whose names "up" and "down" are used both ways round.

One file of data, whatever its format, and the search for a column in it.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, quoted, unknown
from mcunc.io.peers.obsarray import Stated
from mcunc.io.records.components import (
    CLEAR_SKY,
    COMPONENTS,
    RAW_SIGNAL,
    SAMPLE,
    STATISTIC,
    Choice,
    against,
    best_of,
    choose,
    is_certain,
    is_corrected,
    is_light,
    light_unit_in,
    likely_global,
    may_be_reflected,
    other_plane,
    unit_without_area,
    voltage_in,
)
from mcunc.io.records.gaps import Flag, Legend, exceeds_chance, flag_columns_of, flags_in
from mcunc.io.records.header import light_unit_for
from mcunc.io.tables.numerals import GAP_MARKS
from mcunc.io.tables.table import split_heading
from mcunc.io.tables.timestamps import Stamps
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.quality import GAP_U, Diagnosis
from mcunc.model.scenario.records import Data, Site, Totals
from mcunc.model.units.units import try_unit

_NETCDF_FILL = 9.96921e36  # which survives an export to text
_PLAINLY_BAD = r"(?i)^(?:bad|invalid|not valid)\b"
_NO_COLUMN = "none"


@dataclass(eq=False)
class DataFile:
    """Columns are converted only when they are asked for."""

    format: str
    headings: list[str]
    units: list[str]
    numbers: Callable[[int], Floats]
    stamps: Callable[[], Stamps]
    zone: str | None = None  # what the format says, where the stamps do not
    edge: str | None = None
    site: Site | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    preferred: Sequence[str] = ()  # among several columns of one component
    legends: Mapping[str, Legend] = field(default_factory=dict)  # by flag column; "" is for all
    declared_flags: Callable[[int], list[Flag]] | None = None  # by a netCDF file's attributes
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    texts: Callable[[int], Any] | None = None  # a column's cells, for names and codes
    descriptions: Mapping[int, str] = field(default_factory=dict)
    kinds: Mapping[int, str] = field(default_factory=dict)  # STATISTIC, SAMPLE or CLEAR_SKY
    gap_marks: Sequence[float] = ()  # that the file declares
    doubtful_marks: Sequence[float] = ()  # that it may declare
    light_units: Sequence[str] = ()  # the header's statements that name a unit of irradiance
    stated_by: str = "the format"  # of the zone, the edge and the site
    is_typical_year: bool = False  # its months may come from different years
    dropped: dict[tuple[str, str], int] = field(default_factory=dict)  # by heading and cause
    flag_columns: dict[int, str] = field(default_factory=dict)  # applied, and to which heading
    component_names: Mapping[int, Sequence[str]] = field(default_factory=dict)  # its unc_comps
    components: Callable[[int], list[Stated]] | None = None
    earlier: tuple[Site | None, Totals] | None = None  # of the scenario whose result this is

    def by_name(self, name: str) -> list[int]:
        def loose(text: str) -> str:
            return " ".join(canonical(text).lower().split())

        for matches in (
            lambda heading: heading == name,
            lambda heading: split_heading(heading)[0] == name,
            lambda heading: loose(name) in (loose(heading), loose(split_heading(heading)[0])),
            lambda heading: heading == f"column{name}",
        ):
            if found := [n for n, heading in enumerate(self.headings) if matches(heading)]:
                return found
        is_place = re.fullmatch("[0-9]{1,5}", name) and 0 < int(name) <= len(self.headings)
        return [int(name) - 1] if is_place else []

    def _named(self, component: str) -> Choice:
        return choose(component, self.headings, self.units, self.descriptions, self.kinds)

    def _by_meaning(self, name: str, data: Data, exact: Sequence[int]) -> Choice:
        """`exact` have its very name, but something speaks against them."""
        choice, stated = self._named(name), data.columns or {}
        for column in exact:
            what = self._against(column) or ""
            choice.passed[column] = what
            if self.kinds.get(column) != STATISTIC:
                choice.spare[column] = what
        choice.columns = [n for n in choice.columns if n not in exact]
        is_open = name == "ghi" and not COMPONENTS.keys() & stated.keys()
        is_open = is_open and (not choice.columns or bool(choice.doubt))
        if is_open and not (self._named("dni").columns or self._named("dhi").columns):
            likely = likely_global(self.headings, self.units, self.kinds)
            if choice.misleading or choice.columns:
                likely.columns = [n for n in likely.columns if is_certain(name, self.headings[n])]
            choice = replace(likely, passed=choice.passed) if likely.columns else choice
        if choice.spare and not choice.columns:
            choice = choice.second_best(name, self.headings)
        taken = [self.by_name(text) for key, text in stated.items() if key in COMPONENTS]
        free = [n for n in choice.columns if [n] not in taken]
        choice.columns = [n for n in free if self.headings[n] in self.preferred] or free
        return choice

    def _against(self, column: int) -> str | None:
        kind = self.kinds.get(column)
        return kind if kind in (STATISTIC, CLEAR_SKY) else against(self.headings[column])

    def _component(self, name: str, choice: Choice, data: Data) -> Choice:
        """`choice` has the columns of its very name."""
        exact = [n for n in choice.columns if not other_plane(name, self.headings[n])]
        choice.columns = [n for n in exact if not self._against(n)]
        if not choice.columns:
            choice = self._by_meaning(name, data, exact)
        elif any(map(is_corrected, self.headings)) or self.kinds.get(exact[0]) == SAMPLE:
            others = [n for n in self._named(name).columns if n not in exact]
            if self.kinds.get(exact[0]) == SAMPLE:
                # Only the same sensor's mean: GHI_Avg beside GHI, and not GHI_2_Avg.
                own = rf"(?i){re.escape(self.headings[exact[0]])}[_ ]?(?:avg|mean)"
                choice.columns += [n for n in others if re.fullmatch(own, self.headings[n])]
            choice.doubt = "".join(
                f"{quoted(self.headings[exact[0]])} is taken for {name.upper()}, and "
                f"{quoted(self.headings[n])} is passed over; choose with --{name}."
                for n in [n for n in others if is_corrected(self.headings[n])][:1]
            )
        if means := [n for n in choice.columns if self.kinds.get(n) != SAMPLE]:
            choice.passed |= {n: SAMPLE for n in choice.columns if n not in means}
            choice.columns = means
        units = {n: self.units[n] or unit_without_area(self.headings[n]) for n in choice.columns}
        choice.columns = best_of(choice.columns, units)
        return choice

    def identify(self, name: str, data: Data) -> Choice:
        """The columns that could be it, and why."""
        if stated := (data.columns or {}).get(name):
            found = self.by_name(stated)
            if not found and not (name in COMPONENTS and stated.lower() == _NO_COLUMN):
                raise unknown("column", stated, self.headings)
            return Choice(found, "as asked", is_usual=True)
        if name in COMPONENTS and name in (data.responsivities or {}):
            passed = choose(name, self.headings, self.units, {}, self.kinds).passed
            if signals := [column for column, what in passed.items() if what == RAW_SIGNAL]:
                return Choice(signals, "by its name, as a responsivity is given", is_usual=True)
        why = "by the format" if name in self.aliases else "by its name"
        choice = Choice(self.by_name(self.aliases.get(name, name)), why, is_usual=True)
        return self._component(name, choice, data) if name in COMPONENTS else choice

    def ambiguous(self, name: str, columns: Sequence[int]) -> InputError:
        shown = [quoted(self.headings[n]) for n in columns]
        if len(set(shown)) < len(shown):
            shown = [f"column {n + 1}" for n in columns]
        flag = f"--{name}" if name in COMPONENTS else "--column"
        remedy = f'set columns = {{ {name} = "..." }} in [data], or give {flag}'
        return InputError(f"{name} could be {listed(shown, 'or')}; {remedy}")

    def find(self, name: str, data: Data) -> int | None:
        found = self.identify(name, data).columns
        if len(found) > 1:
            raise self.ambiguous(name, found)
        return found[0] if found else None

    def stated(self, table: Mapping[str, str] | None, name: str, column: int) -> str | None:
        """Return the user's entry for a column, under the name it is read as or its heading."""
        return next((table[key] for key in self.keys(name, column) if table and key in table), None)

    def keys(self, name: str, column: int) -> tuple[str, ...]:
        """Return the spellings by which `units` and `flags` may refer to a column."""
        heading = self.headings[column]
        spellings = name, heading, split_heading(heading)[0]
        return (*spellings, name.upper()) if name in COMPONENTS else spellings

    def unit(self, name: str, column: int, data: Data) -> tuple[str, float, str]:
        """Return a column's unit, a factor that goes with the unit, and who states it."""
        asked, heading = self.stated(data.units, name, column), self.headings[column]
        text, origin = (asked, "as asked") if asked else (self.units[column], "as the file says")
        if name not in COMPONENTS or is_light(text):
            return text, 1, origin
        if not text and voltage_in(heading) and not light_unit_in(heading):
            return voltage_in(heading), 1, "as its name says"
        if found := light_unit_in(text):
            return *found, origin
        if asked or try_unit(text):
            return text, 1, origin
        for source, origin_there in (
            (heading, "as its name says"),
            (self.descriptions.get(column, ""), "as the header says"),
            (unit_without_area(heading), "as its name says"),
        ):
            if found := light_unit_in(source):
                return *found, origin_there
        if found := light_unit_for(name, self.light_units):
            return *found, "as the header says"
        return text, 1, origin

    def drop(self, values: Floats, bad: Any, heading: str, cause: str) -> Floats:
        """Return the values with NaN where `bad` is true, and count those for the ledger."""
        if count := int(np.count_nonzero(bad & np.isfinite(values))):
            self.dropped[heading, cause] = count
        return np.where(bad, np.nan, values) if count else values

    def values(self, name: str, column: int, data: Data, *, fills: bool = False) -> Floats:
        """Return a column's numbers, with NaN for a gap and for a value that is flagged bad.

        `fills` says that its gaps will be filled, with the error of that in the budget. Values that
        the file marks as filled are then gaps too.
        """
        values, heading = self.numbers(column), self.headings[column]
        marks = [*GAP_MARKS, _NETCDF_FILL, *self.gap_marks]
        marks += [mark for mark in data.missing or () if not isinstance(mark, str)]
        for mark in () if data.missing else self.doubtful_marks:
            # An irradiance of 0 is common at night, so its count tells nothing.
            if exceeds_chance(values, mark) and not (mark == 0 and name in COMPONENTS):
                marks.append(mark)
            elif count := int(np.count_nonzero(values == mark)):
                self.warnings.append(
                    f"{quoted(heading)} is {mark:g} in {counted(count, 'record')}, which are kept, "
                    f"as measured values could be {mark:g} that often. If the header means that "
                    f"this marks a gap, give --missing {mark:g}."
                )
        for mark in marks:
            is_mark = np.abs(values - mark) <= 1e-7 * abs(mark)
            values = self.drop(values, is_mark, heading, f"{mark:g} marks a gap")
        if stated := self.stated(data.flags, name, column):
            return self._flagged_as_asked(values, heading, stated)
        flags = self._flags(name, column)
        for flag in (flag for flag in flags if flag.meaning == "filled"):
            if fills:
                values = self.drop(values, flag.where, heading, "filled earlier, and not measured")
            elif count := int(np.count_nonzero(flag.where & np.isfinite(values))):
                self.warnings.append(
                    f"{quoted(flag.variable)} marks {counted(count, 'value')} as filled. They "
                    "count as measured here, and the error of filling them is left out."
                )
        return self._without_bad(values, column, [f for f in flags if f.meaning != "filled"])

    def _flagged_as_asked(self, values: Floats, heading: str, stated: str) -> Floats:
        """Apply `stated`: a column of flags, and after a colon the flags of good values."""
        name, good = stated, ["0"]
        if not self.by_name(stated) and ":" in stated:
            name, _, codes = stated.rpartition(":")
            good = [code.strip() for code in codes.split(",")]
        if not (found := self.by_name(name)):
            if stated.lower() == _NO_COLUMN:
                return values
            raise unknown("flag column", name, self.headings)
        self.flag_columns[found[0]] = heading
        try:
            flags = np.nan_to_num(self.numbers(found[0]))
            kept = np.isin(flags, [float(code or 0) for code in good])
        except ValueError:  # letters, in the column or among the good flags
            if self.texts is None or name == stated:
                raise InputError(
                    f"the flags {quoted(name)} are not all numbers; name the good ones, like "
                    f'"{name}:G"'
                ) from None
            kept = np.isin(self.texts(found[0]), good)
        if not kept.any():
            self.warnings.append(
                f"no flag in {quoted(name)} is {listed(good, 'or')}; name the good ones, like "
                f'"{name}:1,2".'
            )
        return self.drop(values, ~kept, heading, f"{quoted(name)} is not {listed(good, 'or')}")

    def _codes(self, column: int) -> Any:
        """Return a column of flags as text."""
        if self.texts:
            return self.texts(column)
        return np.nan_to_num(self.numbers(column)).clip(-1e15, 1e15).astype(np.int64).astype(str)

    def _flags(self, name: str, column: int) -> list[Flag]:
        """Return a column's flags: those declared, and those that their headings give to it."""
        heading = self.headings[column]
        flags = self.declared_flags(column) if self.declared_flags else []
        if self.format == "arm":  # whose flags are all declared
            return flags
        for place, is_sure, implied in flag_columns_of(self.headings, column, name):
            other = self.headings[place]
            if self.declared_flags and any(flag.variable == other for flag in flags):
                continue
            if other.endswith("_quality") and other.replace("_quality", "_u_gum") in self.headings:
                continue  # our own marks, which the quality tests will make again
            if other.endswith("_filled") and any(h.endswith(GAP_U) for h in self.headings):
                continue  # our own filling, whose uncertainty the file carries
            codes, legend = self._codes(place), self.legends.get(other)
            if implied and not {"", *implied}.issuperset(map(str.lower, set(codes))):
                continue  # values, as in a "GHI_filled" that is the column with its gaps filled
            found = list(flags_in(other, codes, legend or implied or self.legends.get("", {})))
            if is_sure or legend:
                flags += found
            elif bad := [flag for flag in found if re.search(_PLAINLY_BAD, flag.meaning)]:
                raise InputError(
                    f"{quoted(other)} calls some records {quoted(bad[0].meaning)}, and may or may "
                    f"not describe {quoted(heading)}; name the flags of the good records with "
                    f'--flag "{heading}={other}:{self._good_codes(found)}", or keep all records '
                    f'with --flag "{heading}=none"'
                )
        return flags

    def _good_codes(self, flags: Sequence[Flag]) -> str:
        """Return the codes that mark a good value in the first flag's column, as "0" or "11,12"."""
        variable = flags[0].variable
        good = [f.where for f in flags if f.variable == variable and f.verdict == "good"]
        if not good or variable not in self.headings:
            return "0"
        codes = self._codes(self.headings.index(variable))[np.any(good, axis=0)]
        return ",".join(sorted(set(codes))[:6]) if len(codes) else "0"

    def _without_bad(self, values: Floats, column: int, flags: Sequence[Flag]) -> Floats:
        """Return the values with NaN where a flag calls them bad, and warn of doubtful flags."""
        heading, unit = self.headings[column], self.units[column]
        # A thermopile reads a little below zero at night. That offset is real, though flagged.
        is_offset = (values <= 0) & (is_light(unit) or not try_unit(unit))
        for flag in flags:
            if flag.variable in self.headings:
                self.flag_columns[self.headings.index(flag.variable)] = heading
            if flag.verdict in ("bad", "low"):
                bad = flag.where & ~is_offset if flag.verdict == "low" else flag.where
                values = self.drop(values, bad, heading, f"flagged {quoted(flag.meaning)}")
        known = np.isfinite(values)

        def count(verdict: str) -> int:
            chosen = [flag.where & known for flag in flags if flag.verdict == verdict]
            return int(np.count_nonzero(np.any(chosen, axis=0)))

        if low := count("low"):
            self.notes.append(
                f"{heading}: {low:,} values flagged only as below the minimum are kept."
            )
        if doubts := [f for f in flags if f.verdict == "doubtful" and np.any(f.where & known)]:
            self.warnings.append(
                f"{quoted(heading)} has {counted(count('doubtful'), 'value')} flagged "
                f"{listed((quoted(flag.meaning) for flag in doubts), 'or', 3)} in "
                f"{quoted(doubts[0].variable)}. The file does not call them bad, so they count as "
                f'measured. To leave them out, give --flag "{heading}={doubts[0].variable}:'
                f'{self._good_codes([doubts[0], *flags])}".'
            )
        return values


_TOO_BRIGHT = 1.1  # for the ground, as a multiple of the sky
_NIGHT = 20  # W/m², up to which a ratio may be one of offsets


def _ratio(file: DataFile, column: int, values: Floats) -> float:
    """The column's median multiple of the values, over their brighter records."""
    try:
        other = file.numbers(column)
    except InputError:
        return 0.0
    both = (values > 0) & np.isfinite(other)
    if not both.any():
        return 0.0
    bright = both & (values >= 0.3 * np.percentile(values[both], 95))
    is_energy = any(sign in file.units[column] for sign in ("J", "Wh", "kW"))
    if not is_energy and np.median(other[bright]) < _NIGHT:
        return 0.0
    return float(np.median(other[bright] / values[bright]))


def require_the_sky(file: DataFile, column: int, values: Floats) -> None:
    """The ground gives back less than it gets, unless snow covers the upper dome."""
    heading, told = file.headings[column], len(file.warnings)
    others = [
        n
        for n, other in enumerate(file.headings)
        if n != column and file.units[n] == file.units[column] and may_be_reflected(other)
    ]
    ratio, brightest = max(((_ratio(file, n, values), n) for n in others[:8]), default=(0.0, 0))
    del file.warnings[told:]  # of columns that are only compared
    if ratio > _TOO_BRIGHT:
        text = (
            f"{quoted(file.headings[brightest])}, by its name the light from the ground, is "
            f"{ratio:.1f} times {quoted(heading)}; name the column that sees the sky with --ghi."
        )
        file.warnings.append(Diagnosis(text))
