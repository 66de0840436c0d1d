"""One file of data, whatever its format, and the search for a column in it."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, quoted, unknown
from mcunc.equations.expression import canonical
from mcunc.equations.units import try_unit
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
    likely_global,
    other_plane,
    voltage_in,
    words_of,
)
from mcunc.io.records.light_units import is_light, light_unit_in, unit_without_area
from mcunc.io.tables.table import split_heading
from mcunc.io.tables.timestamps import Stamps
from mcunc.scenario.quality import GAP_U
from mcunc.scenario.records import Data, Site, Totals

_GAP_MARKS = (-999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -99999)
_NETCDF_FILL = 9.96921e36  # which survives an export to text
_FLAG_WORDS = ("flag", "qc", "qf", "quality")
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
    flags_apply: bool = False  # `numbers` has already honoured the format's flags
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    texts: Callable[[int], Any] | None = None  # a column's cells, for names and codes
    descriptions: Mapping[int, str] = field(default_factory=dict)
    kinds: Mapping[int, str] = field(default_factory=dict)  # STATISTIC, SAMPLE or CLEAR_SKY
    gap_marks: Sequence[float] = ()  # that the file declares
    doubtful_marks: Sequence[float] = ()  # that it may declare
    light_unit: str = ""  # a line of the header that gives all irradiances theirs
    other_units: Sequence[str] = ()  # of light, that the header names in place of W/m²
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

    def unit(self, name: str, column: int, data: Data) -> tuple[str, float, str]:
        """The unit, a factor that goes with it, and who says so."""
        stated, heading = data.units or {}, self.headings[column]
        asked = stated.get(name) or stated.get(heading)
        text, origin = (asked, "as asked") if asked else (self.units[column], "as the file says")
        if name not in COMPONENTS or is_light(text):
            return text, 1, origin
        if not text and voltage_in(heading) and not light_unit_in(heading):
            return voltage_in(heading), 1, "as its name says"
        sources = [(text, origin)]
        if not asked and not try_unit(text):
            above = (self.descriptions.get(column, ""), self.light_unit)
            sources += [(heading, "as its name says"), *((x, "as the header says") for x in above)]
            sources += [(unit_without_area(heading), "as its name says")]
        for source, origin_there in sources:
            if found := light_unit_in(source):
                return *found, origin_there
        return text, 1, origin

    def drop(self, values: Floats, bad: Any, heading: str, cause: str) -> Floats:
        """NaN where it is bad, counted for the ledger."""
        if count := int(np.count_nonzero(bad & np.isfinite(values))):
            self.dropped[heading, cause] = count
        return np.where(bad, np.nan, values) if count else values

    def values(self, name: str, column: int, data: Data) -> Floats:
        """With NaN for a gap, or for a value that is flagged bad."""
        values, heading = self.numbers(column), self.headings[column]
        asked = (mark for mark in data.missing or () if not isinstance(mark, str))
        for mark in (*_GAP_MARKS, _NETCDF_FILL, *self.gap_marks, *asked):
            is_mark = np.abs(values - mark) <= 1e-7 * abs(mark)
            values = self.drop(values, is_mark, heading, f"{mark:g} marks a gap")
        for mark in self.doubtful_marks:
            if count := int(np.count_nonzero(values == mark)):
                self.warnings.append(
                    f"{quoted(heading)} is {mark:g} in {counted(count, 'record')}, which are kept. "
                    f"If the header means that this marks a gap, give --missing {mark:g}."
                )
        if flags := (data.flags or {}).get(name) or (data.flags or {}).get(heading):
            return self._flagged(values, heading, flags)
        if not self.flags_apply:
            self._warn_of_flags(heading)
        return values

    def _flagged(self, values: Floats, heading: str, stated: str) -> Floats:
        """`stated` is a column of flags, and after a colon the flags of good values."""
        name, good = stated, ["0"]
        if not self.by_name(stated) and ":" in stated:
            name, _, codes = stated.rpartition(":")
            good = [code.strip() for code in codes.split(",")]
        if not (found := self.by_name(name)):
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

    def _warn_of_filling(self, column: int) -> None:
        with suppress(InputError):
            if count := int(np.count_nonzero(np.nan_to_num(self.numbers(column)))):
                self.warnings.append(
                    f"{quoted(self.headings[column])} marks {counted(count, 'value')} as filled. "
                    "They count as measured here, and the error of filling them is left out."
                )

    def _warn_of_flags(self, heading: str) -> None:
        """Networks disagree on which number means good, so a flag is applied only on request."""

        def parts(text: str) -> list[str]:
            return words_of(re.sub("(?<=[a-z])(?=[A-Z][A-Za-z])", " ", text))

        own = [word for word in parts(split_heading(heading)[0]) if word not in ("mean", "avg")]
        for column, other in enumerate(self.headings):
            if column in self.flag_columns:
                continue  # judged by what the file says they mean
            if other.endswith("_quality") and other.replace("_quality", "_u_gum") in self.headings:
                continue  # our own marks, which the tests will make again
            words = parts(other)
            if words == [*own, "filled"] and not any(h.endswith(GAP_U) for h in self.headings):
                self._warn_of_filling(column)
            rest = [word for word in words if word not in (*_FLAG_WORDS, "final", "mean", "avg")]
            if set(words) & set(_FLAG_WORDS) and rest in (own, []) and other != heading:
                try:
                    count = int(np.count_nonzero(np.nan_to_num(self.numbers(column))))
                except InputError:  # letters, of which only several can tell good from bad
                    codes = (
                        np.unique(self.texts(column), return_counts=True)[1] if self.texts else [0]
                    )
                    count = int(np.sum(codes) - np.max(codes))
                    usual = "its usual flag"
                else:
                    usual = "0"
                if count:
                    self.warnings.append(
                        f"{quoted(other)} is not {usual} in {counted(count, 'record')}, which are "
                        f"kept. If that marks them bad, set flags = {{ {quoted(heading)} = "
                        f"{quoted(other)} }} in [data], or give --flag."
                    )
