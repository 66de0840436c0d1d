"""What a netCDF variable's attributes say that it is, where that is no measured mean (CF 7.3)."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mcunc.io.records.components import CLEAR_SKY, SAMPLE, STATISTIC

_STATISTICS = {"maximum", "minimum", "standard_deviation", "variance", "range", "mid_range"}


def kinds_of(attributes: Sequence[Mapping[str, Any]], along: str) -> dict[int, str]:
    kinds = {}
    for column, about in enumerate(attributes):
        stated = re.sub(r"\(.*?\)", "", str(about.get("cell_methods", ""))[:300])
        methods = set(re.findall(rf"\b(?:time|{re.escape(along)}): *(?:\w+: *)*(\w+)", stated))
        if methods & _STATISTICS:
            kinds[column] = STATISTIC
        elif "assuming_clear_sky" in str(about.get("standard_name")) or re.match(
            r"(?i)(?:\w+ ){0,3}clear[- ]?sky", str(about.get("long_name", ""))[:300]
        ):
            kinds[column] = CLEAR_SKY
        elif methods == {"point"}:
            kinds[column] = SAMPLE
    return kinds
