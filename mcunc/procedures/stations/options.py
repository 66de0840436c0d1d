"""Declare the options of `mcunc station`, for a station and for each of its radiometers."""

import datetime
from pathlib import Path
from typing import Annotated, Literal, TypedDict

from mcunc.base.fields import Option

COMPONENTS = {"ghi": "G", "dni": "N", "dhi": "D"}  # the name of the input for each column

RadiometerOptions = TypedDict(
    "RadiometerOptions",
    {
        "class": Annotated[str, Option("the ISO 9060 class of this radiometer", None, "CLASS")],
        "calibration": Annotated[
            str | Path,
            Option(
                "its expanded uncertainty (k = 2), like 1.5%, or a file from mcunc calibrate",
                None,
                "U|FILE",
            ),
        ],
        "calibrated": Annotated[
            str | datetime.date,
            Option(
                "its calibration date, like 2024-05-31 (default: one year of ageing)", None, "DATE"
            ),
        ],
        "responsivity": Annotated[
            float, Option("its responsivity in uV/(W/m2), if the column is a voltage", None, "R")
        ],
        "logged_with": Annotated[
            float, Option("the responsivity that the logger used to convert uV to W/m2", None, "R")
        ],
    },
    total=False,
)


class StationOptions(TypedDict, total=False):
    """The options that only `mcunc.station` has, beyond those for data files and Monte Carlo."""

    instrument_class: Annotated[
        Literal["A", "B", "C"], Option("the ISO 9060:2018 class of the radiometers", flag="--class")
    ]
    by: Annotated[
        str,
        Option(
            "the periods of the totals: hour, day, month, year or all, separated by commas",
            None,
            "PERIODS",
        ),
    ]
    night: Annotated[
        Literal["skip", "keep"],
        Option("whether the totals include the night (default: skip, if the site is known)"),
    ]
    response: Annotated[
        Literal["function", "constant"],
        Option("which responsivity of a calibration file to use (default: the function of zenith)"),
    ]
    learn: Annotated[
        bool,
        Option("estimate errors from GHI - (DNI cos Z + DHI) and the night values, and use them"),
    ]
    fill: Annotated[
        bool, Option("do not fill gaps; sum only the records that were measured", flag="--no-fill")
    ]
