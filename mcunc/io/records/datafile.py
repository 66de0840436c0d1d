"""One file of data, whatever its format, and the search for a column in it."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, quoted, unknown
from mcunc.equations.expression import canonical
from mcunc.equations.units import IRRADIANCE, IRRADIATION, try_unit
from mcunc.io.tables.table import split_heading
from mcunc.io.tables.timestamps import Stamps
from mcunc.scenario.records import Data, Site

COMPONENTS = {
    "ghi": r"ghi|global|glob|globalstrahlung|swd",
    "dni": r"dni|direct|beam|dir|bni",
    "dhi": r"dhi|diffuse|diff|dif|difh",
}
_NOT_THE_VALUE = (
    r"std|sd|stdev|min|max|flag|qc|quality|source|uncert|illum|accumulated|clearsky|clear|model"
    r"|temp|tilt|tilted|poa|uv[ab]?|par|[mu]v|wind|ratio|extraterrestrial"
)
_GAP_MARKS = (-999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -99999)


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+", heading.lower())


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
    length: Floats | None = None  # of each record, in seconds
    site: Site | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    preferred: Sequence[str] = ()  # among several columns of one component
    flags_apply: bool = False  # `numbers` has already honoured the format's flags
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _by_name(self, name: str) -> list[int]:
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
        return []

    def _by_meaning(self, component: str) -> list[int]:
        def fits(heading: str, unit_text: str) -> bool:
            words, unit = _words(heading), try_unit(unit_text)
            other_plane = {"ghi": {"normal"}, "dni": {"horizontal", "horiz"}}.get(component, set())
            return (
                any(re.fullmatch(COMPONENTS[component], word) for word in words)
                and not any(re.fullmatch(_NOT_THE_VALUE, w) or w in other_plane for w in words)
                and (
                    unit is None or unit.dimension in (IRRADIANCE.dimension, IRRADIATION.dimension)
                )
            )

        found = [
            n for n, pair in enumerate(zip(self.headings, self.units, strict=True)) if fits(*pair)
        ]
        return [n for n in found if self.headings[n] in self.preferred] or found

    def find(self, name: str, data: Data) -> int | None:
        stated = (data.columns or {}).get(name)
        found = self._by_name(stated or self.aliases.get(name, name))
        if stated and not found:
            raise unknown("column", stated, self.headings)
        if not found and name in COMPONENTS:
            found = self._by_meaning(name)
        if len(found) > 1:
            options = listed((quoted(self.headings[n]) for n in found), "or")
            remedy = f'set columns = {{ {name} = "..." }} in [data], or give --{name}'
            remedy = remedy if name in COMPONENTS else "give the columns different headings"
            raise InputError(f"{name} could be {options}; {remedy}")
        return found[0] if found else None

    def unit(self, name: str, column: int, data: Data) -> str:
        stated = data.units or {}
        return stated.get(name) or stated.get(self.headings[column]) or self.units[column]

    def values(self, name: str, column: int, data: Data) -> Floats:
        """With NaN for a gap, or for a value that is flagged bad."""
        values, heading = self.numbers(column), self.headings[column]
        for mark in (*_GAP_MARKS, *(x for x in data.missing or () if not isinstance(x, str))):
            values = np.where(np.abs(values - mark) <= 1e-7 * abs(mark), np.nan, values)
        flags = (data.flags or {}).get(name) or (data.flags or {}).get(heading)
        if flags:
            if not (found := self._by_name(flags)):
                raise unknown("flag column", flags, self.headings)
            return np.where(np.nan_to_num(self.numbers(found[0])) != 0, np.nan, values)
        if not self.flags_apply:
            self._warn_of_flags(heading)
        return values

    def _warn_of_flags(self, heading: str) -> None:
        """Networks disagree on which number means good, so a flag is applied only on request."""
        own = _words(split_heading(heading)[0])
        for column, other in enumerate(self.headings):
            rest = [word for word in _words(other) if word not in ("flag", "qc", "quality")]
            if rest != _words(other) and rest in (own, []) and other != heading:
                try:
                    count = int(np.count_nonzero(np.nan_to_num(self.numbers(column))))
                except InputError:
                    count = 0
                if count:
                    self.warnings.append(
                        f"{quoted(other)} is not 0 in {counted(int(count), 'record')}, which are "
                        f"kept. If that marks them bad, set flags = {{ {quoted(heading)} = "
                        f"{quoted(other)} }} in [data], or give --flag."
                    )
