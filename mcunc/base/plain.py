"""Results as plain data."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, TypeAlias

import numpy as np

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"


def plain(value: Any) -> Any:
    """Lists, dicts, text and numbers, as JSON holds them. What is not finite is None.

    A field with `repr=False` is one that the package works with, and is left out.
    """
    if isinstance(value, float | np.floating):
        return float(value) + 0.0 if math.isfinite(value) else None
    if is_dataclass(value):
        public = (entry.name for entry in dataclasses.fields(value) if entry.repr)
        return {name: plain(getattr(value, name)) for name in public}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
