"""Results as the lists, dicts, text and numbers that JSON holds."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"


def plain(value: Any) -> Any:
    """Return `value` as JSON holds it. A number that is not finite becomes None.

    An object gives the attributes that its `json_keys` names. Any other dataclass gives the
    fields of its repr.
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
    """Gives a class a repr of the attributes that its JSON form has."""

    json_keys: tuple[str, ...]

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={getattr(self, key)!r}" for key in self.json_keys)
        return f"{type(self).__name__}({shown})"
