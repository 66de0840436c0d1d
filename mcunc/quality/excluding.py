"""Leave out the times that the user names."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mcunc.base.arrays import Floats, Times
from mcunc.base.errors import InputError, counted, quoted, unknown
from mcunc.scenario.exclusions import Exclusion, parse_exclusion
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.periods import wall_clock
from mcunc.scenario.records import Records


def _zone(
    exclusion: Exclusion, records: Records, clock: str, in_zone: Callable[[str], Times]
) -> str:
    """A date is one of the totals' days, but a time may have been read off the files."""
    if exclusion.has_time and not exclusion.zone:
        ours, theirs = map(in_zone, (records.timezone, clock))
        if not np.array_equal(ours, theirs):
            raise InputError(
                f"cannot exclude {quoted(exclusion.text)}: the stamps are in {clock}, and the "
                f'totals\' days in {records.timezone}; say which, like "{exclusion.text} {clock}"'
            )
    return exclusion.zone or records.timezone


def exclude(
    records: Records, texts: Sequence[str], measured: Collection[str], clock: str
) -> tuple[Records, dict[str, Floats]]:
    """Also gives the values taken out of each measured column. `clock` is the files' zone."""
    if records.middle is None:
        raise InputError('"exclude" takes dates, and these records have no times')
    in_zone = cache(partial(wall_clock, records.middle))
    half = np.round(records.weights * 1.8e6).astype("timedelta64[ms]")
    excluded = {name: np.zeros(len(records), bool) for name in measured}
    by_lower_case = {name.lower(): name for name in measured}
    ledger, warnings = list(records.ledger), list(records.warnings)
    for exclusion in map(parse_exclusion, texts):
        text, column = exclusion.text, exclusion.column
        start, end = np.array([exclusion.start, exclusion.end], "datetime64[ms]")
        middle = in_zone(_zone(exclusion, records, clock, in_zone))
        if column and column not in measured and column.lower() not in by_lower_case:
            raise unknown("column to exclude", column, measured)
        chosen = (middle >= start) & (middle < end)
        chosen |= (middle - half <= start) & (middle + half >= end)  # it lies within one record
        one = column if column in measured else by_lower_case.get(str(column).lower())
        for name in [one] if column and one else measured:
            excluded[name] |= chosen
        count = counted(int(chosen.sum()), "record")
        ledger.append(LedgerEntry("data.exclude", text, "left out", f"{count}, as asked"))
        if not chosen.any():
            first, last = np.datetime_as_string(middle[[0, -1]], "D")
            warnings.append(
                f"Nothing is excluded by {quoted(text)}; the records are from {first} to {last}."
            )
    columns = dict(records.columns)
    columns |= {name: np.where(gone, np.nan, columns[name]) for name, gone in excluded.items()}
    if not any(np.isfinite(columns[name]).any() for name in measured):
        raise InputError("every record is excluded")
    note = f"Excluded, with dates in {records.timezone}: {', '.join(texts)}."
    changes = {
        "ledger": tuple(ledger),
        "warnings": tuple(warnings),
        "notes": (*records.notes, note),
    }
    taken = {name: np.where(gone, records.columns[name], np.nan) for name, gone in excluded.items()}
    return replace(records, columns=columns, **changes), taken  # type: ignore[arg-type]
