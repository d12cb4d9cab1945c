"""Progress reports from long computations."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

Progress = Callable[[float, str], None]
"""Called with the fraction done and what is happening. It may raise to stop the computation."""


def silent(fraction: float, message: str) -> None:
    """Report nothing."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """Let a step report 0..1 into the stretch `start`..`end` of the whole."""
    return lambda fraction, message: progress(start + (end - start) * fraction, message)


_TICK_S = 0.5
_TICK_SHARE = 0.004  # of the way that is left


class _Ticker:
    """Passes reports on, and creeps forward between them. It never goes back."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._fraction, self._message, self._due = progress, 0.0, "", monotonic() + _TICK_S

    def __call__(self, fraction: float, message: str) -> None:
        self._fraction, self._message = max(fraction, self._fraction), message
        self._due = monotonic() + _TICK_S
        self._progress(self._fraction, message)

    def tick(self) -> None:
        if monotonic() >= self._due:
            self(self._fraction + _TICK_SHARE * (1 - self._fraction), self._message)


_ticker: ContextVar[_Ticker | None] = ContextVar("ticker", default=None)


@contextmanager
def ticking(progress: Progress, message: str) -> Iterator[Progress]:
    """Inside, each `tick` keeps this progress moving. Milestones go to the progress that is yielded."""
    ticker = _Ticker(progress)
    token = _ticker.set(ticker)
    try:
        ticker(0.0, message)
        yield ticker
    finally:
        _ticker.reset(token)


def tick() -> None:
    """A sign of life from an inner loop, where a cancelled run can stop as well."""
    if ticker := _ticker.get():
        ticker.tick()


def while_ticking(waiting: Callable[[], T]) -> T:
    """Do something that waits and cannot tick, such as running another program."""
    if _ticker.get() is None:
        return waiting()
    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(waiting)
        while not wait([outcome], _TICK_S).done:
            tick()
    return outcome.result()
