"""A progress bar that appears only once work has run for a while."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from tqdm import tqdm

DELAY = 2.0  # seconds


class _Meter:
    def __init__(self, title: str, show: bool | None, total: int | None) -> None:
        self.title, self.show, self.total = title, show, total
        self.started, self.count = time.monotonic(), 0
        self.bar: tqdm | None = None

    def tick(self, status: str, steps: int) -> None:
        self.count += steps
        if self.show is False or time.monotonic() - self.started < DELAY:
            return
        try:
            self._draw(status)
        except Exception:  # a missing, closed or odd stream costs the bar, and not the work
            self.show = False

    def _draw(self, status: str) -> None:
        if self.bar is None:
            self.show = self.show or "ipykernel" in sys.modules or sys.stderr.isatty()
            if not self.show:
                return
            layout = None if self.total else "{desc} [{elapsed}{postfix}]"
            self.bar = tqdm(
                desc=self.title, total=self.total, bar_format=layout, leave=False, miniters=0
            )
            if not self.bar.disable:
                self.bar.start_t -= DELAY
        self.bar.set_postfix_str(status, refresh=False)
        self.bar.update(self.count - self.bar.n)


_METER: ContextVar[_Meter | None] = ContextVar("infla.progress", default=None)


@contextmanager
def watching(title: str, show: bool | None = None, total: int | None = None) -> Iterator[None]:
    """Show the ticks made inside, unless an outer block does. None means: if someone looks."""
    if _METER.get() is not None:
        yield
        return
    meter = _Meter(title, show, total)
    token = _METER.set(meter)
    try:
        yield
    finally:
        _METER.reset(token)
        if meter.bar is not None:
            with suppress(Exception):
                meter.bar.close()


def tick(status: str, steps: int = 0) -> None:
    """Say where the work stands."""
    if (meter := _METER.get()) is not None:
        meter.tick(status, steps)
