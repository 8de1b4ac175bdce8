"""One source for each hot loop: compiled for doubles, interpreted for mpmath numbers."""

from __future__ import annotations

from collections.abc import Callable, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeAlias, TypeVar

import numba
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic, overload

from infla.operators.numbers.arithmetic import Array, Number

Result = TypeVar("Result")
Compiled: TypeAlias = Number  # one of numba's own objects, which have no static types
LOCAL = 8, 24  # the shape of an array on the stack


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's cache on disk, which is emptied if it is damaged or full, and never fails."""

    def _forgiven(self, step: Callable[..., object], *arguments: object) -> object:
        try:
            return step(*arguments)
        except Exception:  # a cut file can fail to unpickle in any way
            with suppress(OSError):
                self.flush()
            return None

    def load_overload(self, signature: object, context: object) -> object:
        """Load machine code. That needs numba's runtime, but not its compiler's slow set-up."""
        rtsys.initialize(context)
        load = self._load_overload if hasattr(self, "_load_overload") else super().load_overload
        return self._forgiven(load, signature, context)

    def save_overload(self, signature: object, code: object) -> None:
        self._forgiven(super().save_overload, signature, code)


def _uninterrupted(compile_: Callable[[object], object], signature: object) -> object:
    """Compile in a thread, which Ctrl-C does not reach: it would leave numba half set up."""
    pool = ThreadPoolExecutor(1)
    try:
        compiling = pool.submit(compile_, signature)
    except RuntimeError:  # there are no more threads, as at exit
        return compile_(signature)
    finally:
        pool.shutdown(wait=False)
    return compiling.result()


def kernel(loop: Callable[..., Result]) -> Callable[..., Result]:
    """Compile `loop` on first use, unless its first argument is an array of objects.

    A kernel allocates nothing and takes no slices, which keeps compilation short. It releases
    the GIL, and is handed bounded work, so that Ctrl-C is seen between calls.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(loop)
    if compiled is not loop:  # as it is under NUMBA_DISABLE_JIT
        compiled.compile = partial(_uninterrupted, compiled.compile)
        with suppress(RuntimeError, OSError):  # no folder can be written
            compiled._cache = ForgivingCache(loop)

    def run(*arguments: Number) -> Result:
        result: Result = (loop if arguments[0].dtype.hasobject else compiled)(*arguments)
        return result

    return run


def local(array: Array, length: Sized) -> Array:
    """Where a kernel works on a matrix: as a rule in the matrix itself.

    If `length` is a tuple, so that the loops are unrolled, it is an unfilled array of shape LOCAL
    on the stack, whose entries the compiler can then keep in registers.
    """
    return array


@intrinsic  # type: ignore[untyped-decorator]
def _stack(_: Compiled, array: Compiled) -> Compiled:
    def allocate(context: Compiled, builder: Compiled, *_: Compiled) -> Compiled:
        return cgutils.alloca_once(builder, context.get_data_type(array.dtype), LOCAL[0] * LOCAL[1])

    return numba.types.CPointer(array.dtype)(array), allocate


@overload(local, inline="always")
def _local(array, length):  # type: ignore[no-untyped-def]  # numba matches these signatures
    if isinstance(length, numba.types.BaseTuple):
        return lambda array, length: numba.carray(_stack(array), LOCAL)
    return lambda array, length: array
