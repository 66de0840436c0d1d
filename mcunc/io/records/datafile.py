"""Find the columns of one data file by name, and get their units and valid values.

A column has a heading in the file, such as "Global [W/m2]". The caller asks for the column by the
name of its quantity, such as "ghi". A value is not valid if the file marks it as missing, or gives
it a bad quality flag.

The module also keeps track of which columns and header lines were used, so that the user can be
shown a list of them. The code calls this list the "ledger".
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, Remedy, counted, listed, question, quoted, unknown
from mcunc.io.peers.obsarray import Stated
from mcunc.io.records import components, units
from mcunc.io.records.components import CLEAR_SKY, COMPONENTS, NO_COLUMN, SAMPLE, STATISTIC, Choice
from mcunc.io.records.gaps import UNEXPLAINED, Flag, flag_columns_of, flags_in, legend_in
from mcunc.io.records.header import Header, light_unit_for
from mcunc.io.tables.numerals import GAP_MARKS
from mcunc.io.tables.table import split_heading
from mcunc.io.tables.timestamps import Stamps
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.records import GAP_U, Data, LedgerEntry, Site, Totals
from mcunc.model.units.units import try_unit
from mcunc.radiometry.quality.findings import Diagnosis

_NETCDF_FILL = 9.96921e36  # netCDF's default fill value, which also appears in text exports
_MOST_OFFERED = 4  # how many columns a question suggests


@dataclass(eq=False)
class DataFile:
    """The content of one data file, in a form that is the same for all file formats.

    Columns are identified by their index, from zero. `numbers(column)` returns a column as floats,
    `texts(column)` returns it as strings, and `stamps()` returns the time stamps. The object also
    collects the notes and warnings that arise while the file is read.
    """

    format: str
    headings: list[str]
    units: list[str]
    numbers: Callable[[int], Floats]
    stamps: Callable[[], Stamps]
    texts: Callable[[int], Any] | None = None  # returns a column's cells as text
    header: Header = field(default_factory=Header)
    descriptions: Mapping[int, str] = field(default_factory=dict)
    kinds: Mapping[int, str] = field(default_factory=dict)  # like STATISTIC or SAMPLE
    aliases: Mapping[str, str] = field(default_factory=dict)  # such as {"ghi": "Q"} for KNMI
    preferred: Sequence[str] = ()  # the headings to prefer if several columns fit a component
    declared_flags: Callable[[int], list[Flag]] | None = None  # by a netCDF file's attributes
    # Each column's unc_comps.
    component_names: Mapping[int, Sequence[str]] = field(default_factory=dict)
    components: Callable[[int], list[Stated]] | None = None
    earlier: tuple[Site | None, Totals] | None = None  # the settings, if mcunc wrote the file
    first_rows: str = ""  # the first rows as text, for error messages

    # What the ledger will say about the file
    lines: Mapping[int, str] = field(default_factory=dict)  # all other than headings and records
    other_variables: Sequence[str] = ()  # netCDF variables that are not columns
    line_claims: dict[int, list[str]] = field(default_factory=dict)  # what each line states
    claims: dict[int, LedgerEntry] = field(default_factory=dict)  # by column
    # Counts, by heading and cause.
    dropped: dict[tuple[str, str], int] = field(default_factory=dict)
    ledger: list[LedgerEntry] = field(default_factory=list)  # any other entries
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def claim(self, column: int, use: Any, detail: str, unit: str = "") -> None:
        """Note how a column was treated, for the summary of the file that the user sees.

        `use` is "used", "checked" or "left out", and `detail` is an explanation. If this is called
        several times for one column, "used" overrides "checked", which overrides "left out".
        """
        if use == "used" or column not in self.claims or self.claims[column].use == "left out":
            self.claims[column] = LedgerEntry(
                f"column {column + 1}", self.headings[column], use, detail, unit
            )

    def claim_line(self, text: str, fact: str) -> None:
        """Note that a header line of the file was used, for the summary that the user sees.

        The line is the first one that contains `text`. `fact` says what was taken from the line,
        such as "the site".
        """
        for line in [line for line, whole in self.lines.items() if text in whole][:1]:
            self.line_claims.setdefault(line, []).append(fact)

    # Which column has a name

    def by_name(self, name: str) -> list[int]:
        """Return the indices of the columns that match a `name` that the user has typed.

        These rules are tried in order, until one finds a column:

        1. `name` equals the heading, like "GHI [W/m2]".
        2. `name` equals the heading without its unit, like "GHI".
        3. One of the above holds if upper and lower case are treated alike.
        4. `name` is the column's number, counted from 1.
        """

        def loose(text: str) -> str:
            return " ".join(canonical(text).lower().split())

        for matches in (
            lambda heading: heading == name,
            lambda heading: split_heading(heading)[0] == name,
            lambda heading: loose(name) in (loose(heading), loose(split_heading(heading)[0])),
        ):
            if columns := [n for n, heading in enumerate(self.headings) if matches(heading)]:
                return columns
        return [n for n in range(len(self.headings)) if name == str(n + 1)]

    def name_of(self, column: int) -> str:
        """Return the text that a user can type to choose a column.

        This is the column's heading. If several columns have that heading, it is the column's
        number, counted from 1.
        """
        heading = self.headings[column]
        return heading if self.by_name(heading) == [column] else str(column + 1)

    def identify(self, name: str, data: Data) -> Choice:
        """Return the columns that may hold the quantity `name`, and the reason for choosing them.

        If the user has assigned a column to `name` in `data.columns`, that column is returned.
        Otherwise a column's heading must match `name`. For "ghi", "dni" and "dhi", other common
        headings such as "Global" are recognised too.
        """
        if stated := (data.columns or {}).get(name):
            columns = self.by_name(stated)
            if not columns and not (name in COMPONENTS and stated.lower() == NO_COLUMN):
                remedy = Remedy("name another column", name if name in COMPONENTS else "columns")
                raise InputError(question(unknown("column", stated, self.headings), remedy))
            return Choice(columns, "as asked", is_usual=True)
        if name in COMPONENTS and name in (data.responsivities or {}):
            passed = self._choose(name).passed
            if signals := [n for n, what in passed.items() if what == components.RAW_SIGNAL]:
                return Choice(signals, "by its name, as a responsivity is given", is_usual=True)
        why = "by the format" if name in self.aliases else "by its name"
        choice = Choice(self.by_name(self.aliases.get(name, name)), why, is_usual=True)
        return self._component(name, choice, data) if name in COMPONENTS else choice

    def find(self, name: str, data: Data) -> int | None:
        """Return the index of the column that holds the quantity `name`, or None if there is none.

        Raise InputError if several columns fit equally well.
        """
        columns = self.identify(name, data).columns
        if len(columns) > 1:
            raise self.ambiguous(name, columns)
        return next(iter(columns), None)

    def ambiguous(self, name: str, columns: Sequence[int]) -> InputError:
        """Return the error that asks which of several columns holds the quantity `name`."""
        shown = [quoted(self.headings[n]) for n in columns]
        if len(set(shown)) < len(shown):
            shown = [f"column {n + 1}" for n in columns]
        key, prefix = (name, "") if name in COMPONENTS else ("columns", f"{name}=")
        choices = [prefix + self.name_of(column) for column in columns[:_MOST_OFFERED]]
        remedy = Remedy("choose one column by its heading or its number", key, like=choices)
        return InputError(
            question(f"several columns fit: {name} could be {listed(shown, 'or')}", remedy)
        )

    def _choose(self, name: str) -> Choice:
        return components.choose(name, self.headings, self.units, self.descriptions, self.kinds)

    def _objection(self, column: int) -> str | None:
        """Return why a column cannot be taken as a measured mean irradiance, or None if it can.

        An example is "a value from a clear-sky model".
        """
        kind = self.kinds.get(column)
        return (
            kind if kind in (STATISTIC, CLEAR_SKY) else components.objection(self.headings[column])
        )

    def _component(self, name: str, choice: Choice, data: Data) -> Choice:
        """Return the columns that may hold the irradiance `name`, which is "ghi", "dni" or "dhi".

        The search begins with `choice`, the columns that have `name` as their heading. If these
        columns are unsuitable or absent, other headings such as "Global" are tried.
        """
        exact = [n for n in choice.columns if not components.other_plane(name, self.headings[n])]
        choice.columns = [n for n in exact if not self._objection(n)]
        if not choice.columns:
            choice = self._by_meaning(name, data, exact)
        else:
            heading, others = self.headings[exact[0]], self._choose(name).columns
            if self.kinds.get(exact[0]) == SAMPLE:  # GHI_Avg is its mean, and GHI_2_Avg is not.
                mean = rf"(?i){re.escape(heading)}[_ ]?(?:avg|mean)"
                choice.columns += [n for n in others if re.fullmatch(mean, self.headings[n])]
            for n in [
                n for n in others if n not in exact and components.is_corrected(self.headings[n])
            ][:1]:
                choice.warning = question(
                    f"the column {quoted(heading)} is taken for {name.upper()}, and "
                    f"{quoted(self.headings[n])} is not used. But the name of the second column "
                    "suggests corrected values",
                    Remedy(
                        "choose the column", name, like=[self.name_of(x) for x in (exact[0], n)]
                    ),
                )
        if means := [n for n in choice.columns if self.kinds.get(n) != SAMPLE]:
            choice.passed |= {n: SAMPLE for n in choice.columns if n not in means}
            choice.columns = means
        # A logger may write both the mean and the sum of one sensor.
        stated = [
            units.light_unit_in(self.units[n] or units.unit_without_area(self.headings[n]))
            for n in choice.columns
        ]
        rates = [n for n, x in zip(choice.columns, stated, strict=True) if x and "W/" in x[0]]
        return replace(choice, columns=rates) if all(stated) and len(rates) == 1 else choice

    def _by_meaning(self, name: str, data: Data, exact: Sequence[int]) -> Choice:
        """Return the columns whose heading is another name for an irradiance, like "Global" for
        GHI.

        `name` is "ghi", "dni" or "dhi". If no suitable column is found, the result may hold a
        doubtful column, such as "GHI (forecast)", together with a warning.
        """
        # `exact` lists the columns that have `name` as their heading but are not suitable.
        choice, stated = self._choose(name), data.columns or {}
        objections = {n: self._objection(n) or "" for n in exact}
        choice.passed |= objections
        choice.spare |= {n: x for n, x in objections.items() if self.kinds.get(n) != STATISTIC}
        choice.columns = [n for n in choice.columns if n not in exact]
        if (
            name == "ghi"
            and (not choice.columns or choice.warning)
            and not COMPONENTS.keys() & stated.keys()
            and not (self._choose("dni").columns or self._choose("dhi").columns)
        ):
            likely = components.likely_global(self.headings, self.units, self.kinds)
            if choice.misleading or choice.columns:
                likely.columns = [
                    n for n in likely.columns if components.is_certain(name, self.headings[n])
                ]
            choice = replace(likely, passed=choice.passed) if likely.columns else choice
        if choice.spare and not choice.columns:
            spare = [n for n, what in choice.spare.items() if what != CLEAR_SKY] or [*choice.spare]
            warning = Diagnosis(
                question(
                    f"the column {quoted(self.headings[spare[0]])} seems to be "
                    f"{choice.spare[spare[0]]}, and no other column is named as {name.upper()}",
                    Remedy("name the measured column", name),
                    components.going_without(name),
                    Remedy(
                        "if you want to use this column, confirm it",
                        name,
                        value=self.name_of(spare[0]),
                    ),
                )
            )
            is_usual = components.has_usual_name(name, self.headings[spare[0]])
            choice = Choice(
                spare, "by its name", is_usual, warning, choice.passed, [], choice.spare
            )
        taken = [self.by_name(text) for key, text in stated.items() if key in COMPONENTS]
        free = [n for n in choice.columns if [n] not in taken]
        return replace(
            choice, columns=[n for n in free if self.headings[n] in self.preferred] or free
        )

    # A column's unit and values

    def keys(self, name: str, column: int) -> tuple[str, ...]:
        """Return the names by which the user's options `units` and `flags` may refer to a column.

        For the heading "Global [W/m2]" and the quantity `name` = "ghi", these are "ghi", "Global
        [W/m2]", "Global" and "GHI".
        """
        spellings = name, self.headings[column], split_heading(self.headings[column])[0]
        return (*spellings, name.upper()) if name in COMPONENTS else spellings

    def stated(self, table: Mapping[str, str] | None, name: str, column: int) -> str | None:
        """Return the setting that the user gave for one column, or None if there is none.

        `table` holds one setting for each of several columns, such as the units {"ghi": "kW/m2"}.
        Its key may be the column's heading, or `name`, the quantity that the column holds.
        """
        return next((table[key] for key in self.keys(name, column) if table and key in table), None)

    def unit(self, name: str, column: int, data: Data) -> tuple[str, float, str]:
        """Return a column's unit as (unit, factor, origin), like ("degC", 0.1, "as the file says").

        Multiplying the column's numbers by the factor gives values in the unit. A unit that the
        user states overrides the unit in the file. If no unit is found, the result is ("", 1, "").
        """
        asked, heading = self.stated(data.units, name, column), self.headings[column]
        described = self.descriptions.get(column, "")
        texts = (
            {"as asked": asked}
            if asked
            else {
                "as the file says": self.units[column],
                "as its name says": units.unit_after_name(heading),
                "as the header says": units.unit_in_description(described) if self.lines else "",
            }
        )
        if name in COMPONENTS and not asked:
            texts["as its name says"] = (
                heading
                if units.light_unit_in(heading)
                else (
                    units.voltage_in(heading)
                    or units.unit_without_area(heading)
                    or texts["as its name says"]
                )
            )
            texts["as the header says"] = described if units.light_unit_in(described) else ""
        for origin, text in texts.items():
            unit = units.read_unit(text)
            if name in COMPONENTS and not units.is_light(text):
                unit = units.light_unit_in(text) or unit
            if unit:
                return *unit, origin
            if name in COMPONENTS and (asked or units.may_be_a_unit(text)):
                raise InputError(
                    question(
                        f"the unit {quoted(text)} of the column {quoted(heading)} cannot be read",
                        Remedy(
                            "state the column's unit in standard symbols (W/m2 is only an example)",
                            "units",
                            like=[f"{name}=W/m2"],
                        ),
                    )
                )
        if name in COMPONENTS and (stated := light_unit_for(name, self.header.light_units)):
            self.claim_line(stated[1], f"the unit of {name.upper()}")
            return *stated[0], "as the header says"
        return next(((text, 1, origin) for origin, text in texts.items() if text), ("", 1, ""))

    def drop(self, values: Floats, bad: Any, heading: str, cause: str) -> Floats:
        """Return the values with NaN where `bad` is true.

        The number of values removed is recorded under the column's `heading` and the `cause`, so
        that it can be reported to the user.
        """
        if count := int(np.count_nonzero(bad & np.isfinite(values))):
            self.dropped[heading, cause] = count
        return np.where(bad, np.nan, values) if count else values

    def values(self, name: str, column: int, data: Data, *, fills: bool = False) -> Floats:
        """Return a column's numbers, with NaN for each value that is missing or flagged as bad.

        Codes such as -9999 count as missing. Some files also flag values that are not measured, but
        were estimated to fill a gap. With `fills=True` these values become NaN too, so that mcunc
        can estimate them itself and give them an uncertainty.
        """
        values, heading = self.numbers(column), self.headings[column]
        for mark in () if data.missing else self.header.possible_marks:
            # "Missing values: 0" is a count, and an irradiance of 0 is common at night.
            if mark and (count := int(np.count_nonzero(values == mark))):
                raise InputError(
                    question(
                        f"the column {quoted(heading)} has the value {mark:g} in "
                        f"{counted(count, 'record')}. The file's header may mean that {mark:g} "
                        "marks a missing value, but the header is not clear",
                        Remedy(
                            f"if {mark:g} marks a missing value, say so",
                            "missing",
                            like=[f"{mark:g}"],
                        ),
                        Remedy(f"if {mark:g} is a measured value, say so", "missing", value="none"),
                    )
                )
        asked = [mark for mark in data.missing or () if not isinstance(mark, str)]
        for mark in (*GAP_MARKS, _NETCDF_FILL, *self.header.gap_marks, *asked):
            is_mark = np.abs(values - mark) <= 1e-7 * abs(mark)
            values = self.drop(values, is_mark, heading, f"{mark:g} marks a gap")
        if stated := self.stated(data.flags, name, column):
            return self._flagged_as_asked(values, heading, stated)
        return self._without_bad(values, column, self._flags(name, column), fills=fills)

    def _flagged_as_asked(self, values: Floats, heading: str, stated: str) -> Floats:
        """Return the values with NaN where a column of quality flags does not mark them as good.

        The user names that column and its good codes in `stated`. "QC:1,2" means that the codes 1
        and 2 in the column "QC" are good. "QC" alone means that 0 is good, and "none" keeps all
        values.
        """
        name, codes = (
            (stated, "0") if self.by_name(stated) or ":" not in stated else stated.rsplit(":", 1)
        )
        good = [code.strip() for code in codes.split(",")]
        if not (columns := self.by_name(name)):
            if stated.lower() == NO_COLUMN:
                return values
            raise unknown("flag column", name, self.headings)
        self.claim(columns[0], "used", f"the flags of {heading}")
        try:
            kept = np.isin(np.nan_to_num(self.numbers(columns[0])), [float(x or 0) for x in good])
        except ValueError:  # There are letters in the column, or among the good flags.
            if self.texts is None or name == stated:
                raise InputError(
                    f"the quality flags in the column {quoted(name)} are not all numbers. List "
                    "the flags that mean good after the column's name. For example, if these are "
                    f'OK and GOOD, write "{name}:OK,GOOD"'
                ) from None
            kept = np.isin(self.texts(columns[0]), good)
        if not kept.any():
            self.warnings.append(
                f"no flag in the column {quoted(name)} is {listed(good, 'or')}, so every value of "
                f"{quoted(heading)} is left out. List the flags that mean good after the "
                f'column\'s name. For example, if these are 10 and 20, write "{name}:10,20".'
            )
        return self.drop(values, ~kept, heading, f"{quoted(name)} is not {listed(good, 'or')}")

    def _codes(self, column: int) -> Any:
        """Return a column of quality flags as an array of strings."""
        if self.texts:
            return self.texts(column)
        return np.nan_to_num(self.numbers(column)).clip(-1e15, 1e15).astype(np.int64).astype(str)

    def _flags(self, name: str, column: int) -> list[Flag]:
        """Return the file's quality flags for the column with the index `column`.

        `name` is the quantity in that column, such as "ghi". The flags come from netCDF attributes,
        and from other columns with headings like "GHI_flag". Raise InputError if it is unclear
        which codes mean good, or whether some flags apply to this column.
        """
        heading = self.headings[column]
        flags = self.declared_flags(column) if self.declared_flags else []
        for place, is_sure, implied in flag_columns_of(self.headings, column, name):
            other = self.headings[place]
            # Ignore the flags in a result of mcunc. The quality tests will run again, and its
            # filled values have their own uncertainty.
            is_ours = (
                other.endswith("_quality") and other.replace("_quality", "_u_gum") in self.headings
            ) or (other.endswith("_filled") and any(x.endswith(GAP_U) for x in self.headings))
            is_declared = self.declared_flags and any(flag.variable == other for flag in flags)
            if is_ours or is_declared or self.format == "arm":
                continue
            codes = self._codes(place)
            if implied and not {"", *implied}.issuperset(map(str.lower, set(codes))):
                continue  # These are values, as in a "GHI_filled" that has its gaps filled.
            # A legend that names a column, like "T_flag: 0 = good", applies only to that column.
            named = [
                text
                for text in self.header.legends
                if re.search(rf"(?<!\w){re.escape(other)}(?!\w)", text)
            ]
            texts = named or [
                x
                for x in self.header.legends
                if is_sure and not re.search(r"(?i)\w_(?:flag|q)|q\w?_\w", x)
            ]
            judged = [*flags_in(other, codes, legend_in(texts) or implied)]
            if texts and set(codes) - {"", "0"} and any(x.meaning == UNEXPLAINED for x in judged):
                why = (
                    "holds quality flags, but mcunc cannot tell which flags mean good. The file's "
                    f"header says: {quoted(texts[0].lstrip('# '), 200)}"
                )
            elif is_sure or named:
                flags += judged
                for line in (line for text in texts for line in text.splitlines()):
                    self.claim_line(line, "a legend of flags")
                continue
            elif bad := [
                x for x in judged if re.match(r"(?i)(?:bad|invalid|not valid)\b", x.meaning)
            ]:
                why = (
                    f"calls some records {quoted(bad[0].meaning)}, but it is not clear whether "
                    f"these flags apply to the column {quoted(heading)}"
                )
            else:
                continue
            # Without the whole legend, the flags that seem good are only a guess.
            known = [] if any(x.meaning == UNEXPLAINED for x in judged) else judged
            raise InputError(
                question(
                    f"the column {quoted(other)} {why}",
                    self._keeping_good(heading, other, known),
                    Remedy("or keep all records", "flags", value=f"{heading}=none"),
                )
            )
        return flags

    def _keeping_good(self, heading: str, variable: str, flags: Sequence[Flag]) -> Remedy:
        """Return advice on how to keep only the good values of the data column `heading`.

        The advice shows a value for the option `flags`, like "GHI=QC:0,1". Here "QC" is `variable`,
        the column of quality flags, and 0 and 1 are the codes that mean good.
        """
        # If the good codes are unknown, the example has unlikely codes. A user who copied a guessed
        # code might keep the bad records.
        good = [flag.where for flag in flags if (flag.variable, flag.verdict) == (variable, "good")]
        if np.any(good) and variable in self.headings:
            codes = sorted(set(self._codes(self.headings.index(variable))[np.any(good, axis=0)]))
            if len(codes) <= 6:
                return Remedy(
                    f"if the good records have the flag {listed(map(quoted, codes), 'or')}, keep "
                    "only those records",
                    "flags",
                    value=f"{heading}={variable}:{','.join(codes)}",
                )
        return Remedy(
            "to keep only the good records, list the flags that mean good. For example, if these "
            f'are 10 and 20, give "{heading}={variable}:10,20"',
            "flags",
        )

    def _without_bad(
        self, values: Floats, column: int, flags: Sequence[Flag], *, fills: bool
    ) -> Floats:
        """Return the values with NaN where one of the file's quality `flags` marks them as bad.

        If `fills` is True, values that the file marks as estimated instead of measured become NaN
        too.
        """
        heading, unit = self.headings[column], self.units[column]
        # A thermopile reads a little below zero at night. That offset is real, though flagged.
        is_offset = (values <= 0) & (units.is_light(unit) or not try_unit(unit))
        for flag in flags:
            if flag.variable in self.headings:
                self.claim(self.headings.index(flag.variable), "used", f"the flags of {heading}")
            if flag.verdict in ("bad", "low") or (fills and flag.meaning == "filled"):
                bad = flag.where & ~is_offset if flag.verdict == "low" else flag.where
                values = self.drop(values, bad, heading, f"flagged {quoted(flag.meaning)}")
        kept = [flag._replace(where=flag.where & np.isfinite(values)) for flag in flags]
        self.warnings += [
            f"the column {quoted(flag.variable)} marks {counted(int(flag.where.sum()), 'value')} "
            "as filled (estimated, not measured). mcunc treats these values as measured, so the "
            "uncertainty does not include the error of the filling. If you have the data without "
            "the filled values, use those data."
            for flag in kept
            if flag.meaning == "filled" and flag.where.any()
        ]
        kept = [flag for flag in kept if flag.meaning != "filled"]
        low, doubtful = (
            [x for x in kept if x.verdict == verdict and x.where.any()]
            for verdict in ("low", "doubtful")
        )
        if count := np.count_nonzero(np.any([flag.where for flag in low], axis=0)):
            self.notes.append(
                f"{heading}: {count:,} values are flagged only as below the minimum. These values "
                "are kept, because a radiometer really has a negative offset at night. No action "
                "is needed."
            )
        if count := np.count_nonzero(np.any([flag.where for flag in doubtful], axis=0)):
            variable = doubtful[0].variable
            meanings = listed((quoted(flag.meaning) for flag in doubtful), "or", 3)
            self.warnings.append(
                question(
                    f"the column {quoted(heading)} has {counted(int(count), 'value')} flagged "
                    f"{meanings} in {quoted(variable)}. The file does not call these values bad, "
                    "so the values are used",
                    self._keeping_good(heading, variable, flags),
                )
            )
        return values
