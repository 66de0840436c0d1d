"""Names for the array types in use, and an even sample of an array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Times = NDArray[np.datetime64]
Values = Any  # a float, or an array with one for each record or trial


def even_sample(count: int, size: int) -> Ints:
    """`size` places below `count`. Golden-ratio steps do not fall in with the hours of the day."""
    return (np.arange(size) * 0.6180339887 % 1 * count).astype(np.int64)
