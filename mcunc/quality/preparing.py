"""What [data] asks to be done to the records once they are read."""

from collections.abc import Collection

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.quality.excluding import exclude
from mcunc.quality.filling import fill
from mcunc.quality.screening import screen
from mcunc.quality.sky import watts_per_unit
from mcunc.scenario.records import Data, Records


def prepare(
    records: Records, data: Data, wanted: Collection[str], derived: Collection[str], clock: str
) -> Records:
    """`derived` are the columns that come from the times, and not from an instrument.

    `clock` is the zone of the files' stamps.
    """
    excluded: dict[str, Floats] = {}
    if data.exclude:
        measured = [name for name in records.columns if name in wanted and name not in derived]
        records, excluded = exclude(records, data.exclude, measured, clock)
    factors = watts_per_unit(records, wanted, data.responsivities)
    if data.quality in ("screen", "warn") and records.middle is None:
        raise InputError("the quality tests need records with times")
    if factors and (data.quality or ("warn" if records.site else "off")) != "off":
        records = screen(records, factors, excluded, data.quality == "screen")
    return fill(records, factors, wanted) if data.fill else records
