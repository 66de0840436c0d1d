"""Decorators that compile numerical functions with numba, and fused multiply-add operations.

A compiled function is cached on disk, and releases Python's global lock while it runs.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

Kernel = Callable[..., Any]
_THREE_FLOATS = numba.float64(numba.float64, numba.float64, numba.float64)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's disk cache, changed so that a damaged or read-only cache raises no error.

    The function is then compiled again.
    """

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


def _compiler(fastmath: set[str], **options: bool | str) -> Callable[[Kernel], Kernel]:
    # No kernel allocates, so reference counting, which costs an atomic for each slice, is off.
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

    def compiled(function: Kernel) -> Kernel:
        result: Any = numba.njit(fastmath=fastmath, **options)(function)
        with suppress(RuntimeError, OSError):  # no folder for a cache can be written
            result._cache = _ForgivingCache(function)  # noqa: SLF001  (as cache=True does)
        return cast(Kernel, result)

    return compiled


# Decorators for a function that allocates no memory. A `reduction` may also add in any order, which
# lets its sums use vector instructions.
kernel = _compiler({"contract"})
reduction = _compiler({"contract", "reassoc", "nsz"})
# A `strict` kernel rounds exactly as it is written. Left to itself, the compiler might fuse a
# product and a sum in a loop's vector instructions but not in its remainder, and a trial's last bit
# would then depend on the trial's place in a block.
strict = _compiler(set())
# A strict function of numbers. It becomes part of the loop that calls it, so that the loop can use
# vector instructions. Python cannot call it.
scalar = _compiler(set(), forceinline=True, no_cpython_wrapper=True)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    signature = ir.FunctionType(a.type, [a.type] * 3)
    function = builder.module.declare_intrinsic("llvm.fmuladd", [a.type], signature)
    return builder.call(function, [a, b, c])


def _muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c, as one instruction if the processor has that instruction."""
    return _THREE_FLOATS, lambda _, builder, __, values: _multiply_add(builder, *values)


def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c with only one rounding, on every processor."""
    return _THREE_FLOATS, lambda _, builder, __, values: builder.fma(*values)


def _polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Return c[0] + c[1]·x + c[2]·x² + ... for a tuple c of at least two coefficients."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        # Horner's rule for the even and for the odd powers, which the processor does side by side.
        square = builder.fmul(values[0], values[0])
        terms = [builder.extract_value(values[1], n) for n in range(len(coefficients))]
        for n in reversed(range(len(terms) - 2)):
            terms[n] = _multiply_add(builder, terms[n + 2], square, terms[n])
        return _multiply_add(builder, terms[1], values[0], terms[0])

    return x(x, coefficients), generate


# Only kernels can call these three.
muladd, fma, polynomial = map(intrinsic, (_muladd, _fma, _polynomial))
