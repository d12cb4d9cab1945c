"""What a calibration hands to the analyst. Values are in SI, but for the changes, which quote the files."""

from dataclasses import dataclass

import numpy as np

from engine.network.changes import ModelChange
from engine.results import Localization


@dataclass(frozen=True, eq=False)
class SensorFit:
    """One sensor's readings, against EPANET's runs of the original and the calibrated file.

    Attributes:
        kind: "pressures", "levels" (both in m) or "flows" (m³/s).
        sensor: The ID of its node or link.
        fitted: False if it was left out of the fit, and so is a check on it.
        measured, before, after: A value for each of the report's times. A gap in `measured` is NaN.
    """

    kind: str
    sensor: str
    fitted: bool
    measured: np.ndarray
    before: np.ndarray
    after: np.ndarray

    def _errors(self) -> np.ndarray:
        return (np.array([self.before, self.after]) - self.measured)[:, np.isfinite(self.measured)]

    @property
    def rms(self) -> tuple[float, float]:
        """Of the model less the readings, before and after."""
        before, after = np.sqrt((self._errors() ** 2).mean(axis=1)).tolist()
        return before, after

    @property
    def bias(self) -> tuple[float, float]:
        """The mean of the model less the readings, before and after."""
        before, after = self._errors().mean(axis=1).tolist()
        return before, after


@dataclass(frozen=True, eq=False)
class CalibrationReport:
    """A calibrated file, how well it fits, and what to check on site.

    Attributes:
        inp: The calibrated file.
        times: The instants at which it is compared with the readings.
        sensors: The fit of each sensor. Where tank levels or switched pumps were logged, the runs behind the
            pressures and the flows follow those logs.
        unaided: In that case, the fit of each sensor when both files are left to their own controls.
        search: The search for standing leaks, whose `findings` name wrong elevations, valves and settings.
        actions: Sentences on what the file does about each of those leaks and findings.
        limits: Sentences on what the readings cannot tell.
        changes: Every value that differs between the two files.
        warnings: What was assumed or left out.
    """

    inp: bytes
    times: np.ndarray
    sensors: tuple[SensorFit, ...]
    unaided: tuple[SensorFit, ...]
    search: Localization
    actions: tuple[str, ...]
    limits: tuple[str, ...]
    changes: tuple[ModelChange, ...]
    warnings: tuple[str, ...]

    def rms(
        self, kind: str = "pressures", *, fitted: bool = True, unaided: bool = False
    ) -> tuple[float, float] | None:
        """Before and after, over the sensors of a kind that were fitted, or left out. None without any."""
        sensors = self.unaided if unaided and self.unaided else self.sensors
        each = [one.rms for one in sensors if one.kind == kind and one.fitted == fitted]
        if not each:
            return None
        before, after = np.sqrt(np.mean(np.square(each), axis=0)).tolist()
        return before, after
