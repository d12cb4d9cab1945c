"""What a job's function is given."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any, Protocol

from app.workspace import Run, Workspace, loading

if TYPE_CHECKING:
    from engine.network.model import Network
    from engine.readings.model import Readings

_REPORT_EVERY_S = 0.2


class Stopped(BaseException):
    """The run was cancelled or deleted. Not an Exception, which a study would take for a failed case."""


class Turns(Protocol):
    """How a job that has given its answer lets others go first."""

    def give_way(self) -> None: ...

    def must_wait(self) -> bool: ...


class Job:
    """One run, inside its worker."""

    def __init__(self, workspace: Workspace, run: Run, turns: Turns | None = None) -> None:
        self.workspace, self.run, self.request = workspace, run, run.request
        self._turns = turns
        self._started = time.monotonic()
        self._reported = -_REPORT_EVERY_S

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def network(self) -> Network:
        return loading.network(self.workspace, self.run)

    def readings(self) -> Readings:
        """The run's readings, without the sensors that its request lists under `excluded`."""
        readings = loading.readings(self.workspace, self.run)
        return readings.without(self.request["excluded"]) if self.request.get("excluded") else readings

    def progress(self, fraction: float, message: str) -> None:
        """An engine `Progress`; cheap enough to call in a loop."""
        if self.seconds - self._reported >= _REPORT_EVERY_S:
            self.announce(fraction, message)

    def announce(self, fraction: float, message: str) -> None:
        """Progress that must show, since a long silence may follow."""
        while self._turns and self._turns.must_wait():
            self._report(fraction, "Waiting for another run")
            time.sleep(_REPORT_EVERY_S)
            self._started += _REPORT_EVERY_S
        self._report(fraction, message)

    def give_way(self) -> None:
        """The answer is saved. From now on the job takes no other's place, and waits for those that run."""
        if self._turns:
            self._turns.give_way()

    def _report(self, fraction: float, message: str) -> None:
        self._reported = self.seconds
        if not self.workspace.advance(
            self.run, progress=float(fraction), message=message, seconds=self.seconds
        ):
            raise Stopped

    def save(self, part: str, value: Any) -> None:
        """Store a result, which the pages can show at once. Saving a part again replaces it."""
        if not self.workspace.save_result(self.run, part, value):
            raise Stopped

    def warn(self, problem: str) -> None:
        """Say why an optional part is missing, without failing the run."""
        earlier = self.workspace.run(self.run.investigation, self.run.id).error
        self.workspace.advance(self.run, error=f"{earlier}\n{problem}".strip())
