"""What can be stated of each of a station's radiometers."""

import datetime
from pathlib import Path
from typing import Annotated, TypedDict

from mcunc.base.options import Option

COMPONENTS = {"ghi": "G", "dni": "N", "dhi": "D"}  # each one's column and input

RadiometerOptions = TypedDict(
    "RadiometerOptions",
    {
        "class": Annotated[str, Option("its own class", None, "CLASS")],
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
