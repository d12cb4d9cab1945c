"""Progress reports from long computations."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the fraction done and what is happening. It may raise to stop the computation."""


def silent(fraction: float, message: str) -> None:
    """Report nothing."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """Let a step report 0..1 into the stretch `start`..`end` of the whole."""
    return lambda fraction, message: progress(start + (end - start) * fraction, message)
