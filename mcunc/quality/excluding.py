"""Leave out the times that the user names."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Flags
from mcunc.base.errors import InputError, counted, quoted, unknown
from mcunc.scenario.exclusions import parse_exclusion
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.periods import wall_clock
from mcunc.scenario.records import Records


def exclude(
    records: Records, texts: Sequence[str], measured: Collection[str]
) -> tuple[Records, dict[str, Flags]]:
    """Also gives the records of each measured column that are excluded."""
    if records.middle is None:
        raise InputError('"exclude" takes dates, and these records have no times')
    middle = wall_clock(records.middle, records.timezone)
    half = np.round(records.weights * 1.8e6).astype("timedelta64[ms]")
    excluded = {name: np.zeros(len(records), bool) for name in measured}
    by_lower_case = {name.lower(): name for name in measured}
    ledger, warnings = list(records.ledger), list(records.warnings)
    for text, column, *ends in map(parse_exclusion, texts):
        start, end = np.array(ends, "datetime64[ms]")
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
    note = f"Excluded, by the clock of {records.timezone}: {', '.join(texts)}."
    changes = {
        "ledger": tuple(ledger),
        "warnings": tuple(warnings),
        "notes": (*records.notes, note),
    }
    return replace(records, columns=columns, **changes), excluded  # type: ignore[arg-type]
