"""A station from the fields of a form, each of which is a flag of `mcunc station`."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from mcunc.api.page.options import Field, field, fields_of
from mcunc.base import fields
from mcunc.base.errors import InputError, quoted
from mcunc.base.options import declared
from mcunc.report.result import Evaluation
from mcunc.scenario.options import DataOptions, RunOptions
from mcunc.stations.options import COMPONENTS, RadiometerOptions, StationOptions

_OF_RUN = ("coverage", "digits", "interval", "k", "truncate_dof", "trials", "seed")


@cache
def station_fields() -> dict[str, Field]:
    own = fields_of(StationOptions)
    own["class"] = own.pop("instrument_class")
    own["no_fill"] = own.pop("fill")  # a form's box is ticked where its flag is given
    own["site"] = field("--site", "degrees north and east, and metres", form="LAT,LON[,M]")
    for name in COMPONENTS:
        own[name] = field(f"--{name}", "its heading, or its number", form="COLUMN")
        own |= fields_of(RadiometerOptions, prefix=f"{name}_")
    of_data = fields_of(DataOptions, declared(DataOptions).keys() - {"axis"})
    return own | of_data | fields_of(RunOptions, _OF_RUN)


def flags_of(typed: Mapping[str, Any]) -> list[tuple[str, str | None]]:
    """Each flag with its value. A list is typed with an item on each line."""
    found: list[tuple[str, str | None]] = []
    for key, value in _stated(typed).items():
        flag = station_fields()[key]["flag"]
        values = value if isinstance(value, list) else [None if value is True else value]
        found += [(flag, item) for item in values]
    return found


def _stated(typed: Mapping[str, Any]) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    for key, value in fields.table("options", typed, station_fields()).items():
        kind = station_fields()[key]["kind"]
        if kind == "flag":
            stated[key] = fields.flag(key, value)
        elif kind in ("list", "pairs"):
            stated[key] = [*filter(None, map(str.strip, fields.text(key, value).splitlines()))]
        else:
            stated[key] = fields.text(key, value).strip()
    return {key: value for key, value in stated.items() if value}


def _pair(key: str, text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and value):
        own = station_fields()[key]
        raise InputError(f"{own['flag']}: {quoted(text)} is not of the form {own['form']}")
    return name, value


def _site(text: str) -> list[float]:
    if found := re.search(r"(?<![\d.])\d+,\d+(?![\d.])", text):
        raise InputError(
            f"--site: cannot read {quoted(found[0])}; write decimals with a point, and a space "
            "after a comma between numbers, like 35.05, -106.54"
        )
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            "--site: write the latitude and the longitude with decimal points, like 35.05, -106.54"
        ) from None


def station_arguments(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `mcunc.station`."""
    stated = _stated(typed)
    for key in (key for key in stated if station_fields()[key]["kind"] == "pairs"):
        stated[key] = dict(_pair(key, text) for text in stated[key])
    stated |= {key: False for key in stated if station_fields()[key]["flag"].startswith("--no-")}
    if "no_fill" in stated:
        stated["fill"] = stated.pop("no_fill")
    if components := {name: stated.pop(name) for name in COMPONENTS if name in stated}:
        stated["columns"] = stated.get("columns", {}) | components
    for name in COMPONENTS:
        stated[name] = {k: stated.pop(f"{name}_{k}", None) for k in declared(RadiometerOptions)}
    if "site" in stated:
        stated["site"] = _site(stated["site"])
    if "by" in stated:
        stated["by"] = stated["by"].split(",")
    return {"instrument_class": stated.pop("class", None), **stated}


def evaluate_station(
    files: Sequence[str], typed: Mapping[str, Any], progress: Callable[[float], None]
) -> Evaluation:
    from mcunc.api.measured import station

    return station(list(files), **station_arguments(typed), progress=progress)
