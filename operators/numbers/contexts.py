"""mpmath's contexts, and who may write their precision.

mpmath's functions raise their context's precision while they run, so no context can serve two
threads. Numbers live in a `private` context, in which no function is ever called. Functions run in
a `scratch` context of the thread. Users' own code runs in the global one, which is shared.
"""

from __future__ import annotations

import copyreg
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias

import mpmath
from mpmath.libmp import MPZ

Context: TypeAlias = mpmath.MPContext
MpNumber: TypeAlias = "mpmath.mpf | mpmath.mpc"
Parts: TypeAlias = tuple[tuple[int, ...], ...]  # of each real part: sign, mantissa, exponent, bits

PATIENCE = 5.0  # seconds; a longer call of a user's function may be waiting for the waiter itself
POLL = 0.05  # seconds between looks at whether the patience has run out

_PRIVATE: dict[int, Context] = {}
_THREAD = threading.local()


def private(bits: int) -> Context:
    """The one context whose numbers have this many bits."""
    if bits not in _PRIVATE:
        context = mpmath.MPContext()
        context.prec = bits
        for kind in (context.mpf, context.mpc):
            copyreg.pickle(kind, lambda x: (restored, (parts_of(x), bits)))
        _PRIVATE.setdefault(bits, context)
    return _PRIVATE[bits]


def scratch(bits: int) -> Context:
    """This thread's context for calling mpmath's functions."""
    if not hasattr(_THREAD, "context"):
        _THREAD.context = mpmath.MPContext()
    _THREAD.context.prec = bits
    return _THREAD.context


def moved(x: MpNumber, context: Context) -> MpNumber:
    """The same number, not rounded, in another context."""
    return context.make_mpf(x._mpf_) if hasattr(x, "_mpf_") else context.make_mpc(x._mpc_)


def parts_of(x: MpNumber) -> Parts:
    """A number as Python's own integers, which a process without gmpy2 can read."""
    return tuple(tuple(map(int, part)) for part in getattr(x, "_mpc_", None) or (x._mpf_,))


def restored(parts: Parts, bits: int | None = None) -> MpNumber:
    """The inverse of `parts_of`, in a private context or the global one."""
    context = mpmath.mp if bits is None else private(bits)
    own = tuple((sign, MPZ(mantissa), *rest) for sign, mantissa, *rest in parts)
    return context.make_mpc(own) if len(own) == 2 else context.make_mpf(*own)


@dataclass
class Portable:
    """Pickles as the global number that it holds. mpmath's own way rounds, and needs gmpy2."""

    number: MpNumber

    def __reduce__(self) -> tuple[object, ...]:
        return restored, (parts_of(self.number),)


def portable(x: object) -> object:
    """`x`, to be pickled whole if it is one of mpmath's global numbers."""
    return Portable(x) if isinstance(x, (mpmath.mpf, mpmath.mpc)) else x


@dataclass(eq=False)
class _Block:
    """An open block: the bits that it needs, and the global precision before and after entry."""

    bits: int
    found: int
    left: int


_OPEN: list[_Block] = []  # of every thread, oldest first
_OWN_BITS = ContextVar("infla.bits", default=0)
_LOCK = threading.RLock()
_TURNS: list[float] = []  # when each turn of the lock's holder began


@contextmanager
def turn() -> Iterator[None]:
    """Keep infla's other threads from the global context, and give it this block's bits."""
    while not (held := _LOCK.acquire(blocking=False)):
        if any(time.monotonic() - start > PATIENCE for start in _TURNS[:1]):
            break
        if held := _LOCK.acquire(timeout=POLL):
            break
    try:
        _TURNS.extend([time.monotonic()] * held)
        if mpmath.mp.prec < _OWN_BITS.get():
            mpmath.mp.prec = _OWN_BITS.get()
        yield
    finally:
        if held:
            del _TURNS[-1:]
            _LOCK.release()


@contextmanager
def raised(bits: int) -> Iterator[None]:
    """Give the global context at least this many bits. It is never lowered under a block."""
    with turn():
        block = _Block(bits, mpmath.mp.prec, max(bits, mpmath.mp.prec))
        _OPEN.append(block)
        mpmath.mp.prec = block.left
    token = _OWN_BITS.set(bits)
    try:
        yield
    finally:
        _OWN_BITS.reset(token)
        with turn():
            _close(block)


def _close(block: _Block) -> None:
    later = _OPEN[_OPEN.index(block) + 1 :]
    _OPEN.remove(block)
    if later:  # the next block restores in this one's place, unless a user's setting lies between
        if later[0].found == block.left:
            later[0].found = block.found
    elif not _OPEN or mpmath.mp.prec == block.left:
        mpmath.mp.prec = max([block.found, *(other.bits for other in _OPEN)])


def bits_in_force() -> int:
    """The precision of a user's arithmetic: the global one, less what other blocks have added."""
    own, shared = _OWN_BITS.get(), int(mpmath.mp.prec)
    if own and any(block.bits == shared for block in _OPEN.copy()):
        return own
    return max(own, shared)
