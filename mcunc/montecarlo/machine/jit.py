"""How kernels are compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba
from numba.core.caching import FunctionCache

Kernel = Callable[..., Any]


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or that cannot be written, costs only a compilation."""

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling raises nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compiler(fastmath: set[str]) -> Callable[[Kernel], Kernel]:
    # No kernel allocates, so reference counting, which costs an atomic for each slice, is off.
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath, "_nrt": False}

    def compiled(function: Kernel) -> Kernel:
        result: Any = numba.njit(**options)(function)
        with suppress(RuntimeError, OSError):  # no folder for a cache can be written
            result._cache = _ForgivingCache(function)  # noqa: SLF001  (as cache=True does)
        return cast(Kernel, result)

    return compiled


# Decorators for a function that allocates no memory. A `reduction` may also add in any order, which
# lets its sums use vector instructions.
kernel = _compiler({"contract"})
reduction = _compiler({"contract", "reassoc", "nsz"})
