"""The ledger of a series: what each column became and why, and how the times were read."""

from collections import Counter
from collections.abc import Iterator, Sequence

from mcunc.base.errors import counted, listed, quoted
from mcunc.io.records.components import COMPONENTS
from mcunc.io.records.files import FileColumns
from mcunc.scenario.ledger import LedgerEntry

_MOST = 80


def columns_named(file: FileColumns, wanted: Sequence[str]) -> Iterator[str]:
    for name, taken in file.taken.items():
        heading = file.source.headings[taken.column]
        if name in COMPONENTS and name in wanted and heading != name:
            yield f"{name} is the column {quoted(heading)}."


def _of_columns(file: FileColumns, wanted: Sequence[str]) -> Iterator[LedgerEntry]:
    headings, seen = file.source.headings, set()

    def entry(column: int, use: str, detail: str, unit: str = "") -> LedgerEntry:
        seen.add(column)
        return LedgerEntry(f"column {column + 1}", headings[column], use, detail, unit)  # type: ignore[arg-type]

    for column in file.stamps.columns if file.stamps else ():
        yield entry(column, "used", "the time")
    for name, (column, why, unit, told_unit) in file.taken.items():
        if name not in wanted:
            yield entry(column, "checked", "its daylight against the clock", unit)
            continue
        what = name.upper() if name in COMPONENTS else name
        measure = f"in {unit}, {told_unit}" if unit else "no unit is stated"
        yield entry(column, "used", f"{what}, {why}; {measure}", unit)
    for column, heading in file.source.flag_columns.items():
        yield entry(column, "used", f"the flags of {heading}")
    for column, heading in enumerate(headings):
        if heading in file.uses and column not in seen:
            yield entry(column, "used", file.uses[heading])
    for column, what in file.passed.items():
        if column not in seen:
            yield entry(column, "left out", what)
    if rest := [heading for column, heading in enumerate(headings) if column not in seen]:
        yield LedgerEntry(
            counted(len(rest), "column"), listed(rest, most=12), "left out", "not needed"
        )


def ledger(
    files: Sequence[FileColumns], wanted: Sequence[str], whole: Sequence[LedgerEntry]
) -> tuple[LedgerEntry, ...]:
    """What several files have in common is said once."""
    entries = [entry for file in files for entry in (*_of_columns(file, wanted), *file.ledger)]
    dropped: Counter[tuple[str, str]] = Counter()
    for file in files:
        used = {file.source.headings[t.column] for name, t in file.taken.items() if name in wanted}
        dropped.update({key: n for key, n in file.source.dropped.items() if key[0] in used})
    entries = list(dict.fromkeys(entries))
    if len(entries) > _MOST:
        rest = f"{len(entries) - _MOST:,} more entries"
        entries[_MOST:] = [LedgerEntry("other files", rest, "used", "check them one at a time")]
    gaps = (
        LedgerEntry(counted(count, "value"), heading, "left out", cause)
        for (heading, cause), count in dropped.items()
    )
    return (*entries, *whole, *gaps)
