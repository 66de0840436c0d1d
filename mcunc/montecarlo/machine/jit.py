"""How kernels are compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any

import numba

Kernel = Callable[..., Any]


def _compiler(fastmath: set[str]) -> Callable[[Kernel], Kernel]:
    # No kernel allocates, so reference counting, which costs an atomic for each slice, is off.
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath, "_nrt": False}

    def compiled(function: Kernel) -> Kernel:
        try:
            result: Kernel = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the installation nor the user's cache can be written
            result = numba.njit(**options)(function)
        return result

    return compiled


kernel = _compiler({"contract"})
# For sums, which may then be taken in vector lanes.
reduction = _compiler({"contract", "reassoc", "nsz"})
