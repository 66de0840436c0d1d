"""Convert results to the lists, dicts, strings and numbers that JSON can store."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"


def plain(value: Any) -> Any:
    """Return `value` as nested dicts, lists, strings and numbers that `json.dumps` accepts.

    NaN and infinity become None. An object with `json_keys` becomes a dict of the attributes named
    there. Any other dataclass becomes a dict of the fields that its repr shows.
    """
    if isinstance(value, float | np.floating):
        return float(value) + 0.0 if math.isfinite(value) else None
    if keys := getattr(value, "json_keys", None):
        return {key: plain(getattr(value, key)) for key in keys}
    if dataclasses.is_dataclass(value):
        public = (entry.name for entry in dataclasses.fields(value) if entry.repr)
        return {name: plain(getattr(value, name)) for name in public}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


class ShownByKeys:
    """A base class whose repr shows the attributes that are named in `json_keys`."""

    json_keys: tuple[str, ...]

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={getattr(self, key)!r}" for key in self.json_keys)
        return f"{type(self).__name__}({shown})"
