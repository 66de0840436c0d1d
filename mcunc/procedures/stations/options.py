"""The options of a station and of each of its radiometers, for the command and the page."""

import datetime
from pathlib import Path
from typing import Annotated, Literal, TypedDict

from mcunc.base.fields import Option

COMPONENTS = {"ghi": "G", "dni": "N", "dhi": "D"}  # the name of the input for each column

RadiometerOptions = TypedDict(
    "RadiometerOptions",
    {
        "class": Annotated[str, Option("the class of this radiometer", None, "CLASS")],
        "calibration": Annotated[
            str | Path, Option("U at k = 2, like 1.5%, or a file from calibrate", None, "U|FILE")
        ],
        "calibrated": Annotated[
            str | datetime.date, Option("like 2024-05-31, for the ageing (one year)", None, "DATE")
        ],
        "responsivity": Annotated[
            float, Option("in uV/(W/m2), where the column is a voltage", None, "R")
        ],
        "logged_with": Annotated[
            float, Option("the responsivity that the logger divided by", None, "R")
        ],
    },
    total=False,
)


class StationOptions(TypedDict, total=False):
    """The options of `mcunc.station` that are no keys of [data] or [run]."""

    instrument_class: Annotated[
        Literal["A", "B", "C"], Option("the ISO 9060:2018 class", flag="--class")
    ]
    by: Annotated[str, Option("hour, day, month, year or all, with commas", None, "PERIODS")]
    night: Annotated[Literal["skip", "keep"], Option("in the totals (skip, with a site)")]
    response: Annotated[Literal["function", "constant"], Option("of a calibration file (function)")]
    learn: Annotated[bool, Option("measure errors from closure and the night, and use them")]
    fill: Annotated[bool, Option("sum only the records that were measured", flag="--no-fill")]
