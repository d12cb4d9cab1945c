"""A whole analysis, part by part in the order that an analyst wants them: the map first.

methods         the estimator, the localizer and the value of each of their settings
localization    from the chosen localizer
estimate        the window's heads and flows
lcsm            the LCSM localization of that estimate, when there is a reference period
truth           the estimate's RMSE, when true heads or flows are given
leave_one_out   the leave-one-sensor-out error
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Protocol

from engine.calibration import most_probable
from engine.calibration.calibration import Calibration, fit_model
from engine.calibration.capacity import check_capacity
from engine.calibration.fit import Fit
from engine.calibration.priors import ModelErrors
from engine.calibration.step import Step
from engine.errors import SeeplineError
from engine.events.night import NightUse
from engine.methods import accuracy, pipeline
from engine.methods.accuracy import TrueState
from engine.methods.settings import methods_used, own_settings
from engine.methods.table import DEFAULT_ESTIMATOR, HEAD_LOCALIZER, LOCALIZERS
from engine.network.model import Network
from engine.progress import Progress, part, ticking
from engine.question import Question
from engine.readings.model import Period, Readings
from engine.results import Localization
from engine.settings import Values, build

HEAD_SCORES = "lcsm"  # the part that an analysis of two periods has beside its own localization
LAST_PART = "leave_one_out"
_CHECKING = "Checking the estimate with each logger left out"
_Posed = tuple[Question, list[str]]
_Fitted = tuple[_Posed, Fit, Step]  # a localizer's question, and the last step of its fit


class Recipient(Protocol):
    """Whoever takes the parts as they come."""

    def save(self, part: str, value: Any) -> None: ...

    def warn(self, problem: str) -> None:
        """Told why a part that the answer can do without is missing."""

    def progress(self, fraction: float, message: str) -> None: ...

    def announce(self, fraction: float, message: str) -> None:
        """Progress that a long silence may follow."""

    def give_way(self) -> None:
        """Told that the answer is saved, so that what is left should hold up nobody."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """What `locate` is given, and two functions.

    `truth` is called only once the estimate is made. `reuse(key, compute)` may return what an earlier
    analysis of the same model, readings and reference period computed under that key.
    """

    network: Network
    readings: Readings
    reference: Period | None
    window: Period
    estimator: str | None = None
    localizer: str | None = None
    settings: Values = field(default_factory=dict)
    night_use: NightUse = None
    truth: Callable[[], TrueState] = TrueState
    reuse: Callable[[list[Any], Callable[[], Any]], Any] = lambda _, compute: compute()

    def run(self, to: Recipient) -> None:
        methods = methods_used(self.estimator, self.localizer, self.settings)
        to.save("methods", methods)
        localizer = methods["localizer"]
        posed = None
        if LOCALIZERS[localizer].needs_estimate:
            posed = self._estimate(to, 0.02)
            to.save("localization", self._score_heads(posed, localizer))
            to.give_way()
            self._save_states(to, posed)
        else:
            to.announce(0.02, "Looking for the leak")
            fitted: list[_Fitted] = []
            to.save("localization", self._weigh_readings(localizer, fitted, part(to.progress, 0.02, 0.55)))
            to.give_way()
            with _optional(to, "The LCSM map" if self.reference else "The estimate"):
                self._save_states(to, posed := self._estimate_after(to, localizer, fitted))
            fitted.clear()
        to.announce(0.9, _CHECKING)
        with _optional(to, "The leave-one-sensor-out error"):
            errors = self._leave_one_out(
                posed, localizer, lambda done, _: to.progress(0.9 + 0.1 * done, _CHECKING)
            )
            to.save(LAST_PART, errors)

    def _pose(self, estimator: str | None, progress: Progress) -> _Posed:
        asked = self.network, self.readings, self.reference, self.window
        return pipeline.pose(*asked, estimator, self.settings, progress, self.night_use)

    def _weigh_readings(self, localizer: str, fitted: list[_Fitted], progress: Progress) -> Localization:
        settings = own_settings(self.settings, None, localizer)
        return self.reuse(
            ["localization", self.window, localizer, settings, self.night_use],
            lambda: self._weigh(localizer, fitted, progress),
        )

    def _weigh(self, localizer: str, fitted: list[_Fitted], progress: Progress) -> Localization:
        """The localizer's fit is added to `fitted`. It is too large to be kept beyond this run."""
        question, notes = posed = self._pose(None, progress)
        calibration = self._calibration(question, part(progress, 0, 0.25))
        question = replace(
            question, calibration=calibration, keep_fit=lambda fit, step: fitted.append((posed, fit, step))
        )
        rest = part(progress, 0.25 if calibration else 0.0, 1)
        return pipeline.answer(question, localizer, self.settings, notes, rest)

    def _calibration(self, question: Question, progress: Progress) -> Calibration | None:
        """It serves every window against this reference period."""
        network, reference, errors = question.network, question.reference, build(ModelErrors, self.settings)
        if reference is None:
            return None
        check_capacity(network, reference, question.window)
        with ticking(progress, "Preparing the model") as moving:
            return self.reuse(
                ["calibration", network.start_day, len(reference.times), asdict(errors)],
                lambda: fit_model(network, reference, errors, progress=moving),
            )

    def _estimate(self, to: Recipient, start: float) -> _Posed:
        to.announce(start, "Estimating heads and flows")
        estimator = self.estimator or DEFAULT_ESTIMATOR
        return self.reuse(
            ["estimate", self.window, estimator, own_settings(self.settings, estimator, None)],
            lambda: self._pose(estimator, part(to.progress, start, 0.9)),
        )

    def _estimate_after(self, to: Recipient, localizer: str, fitted: list[_Fitted]) -> _Posed:
        """`map` goes on from the localizer's fit, where it can."""
        if self.reference is None or self.estimator not in (None, DEFAULT_ESTIMATOR):
            fitted.clear()
            return self._estimate(to, 0.55)
        progress = part(to.progress, 0.55, 0.9)

        def estimate() -> _Posed:
            if not fitted:  # the answer was reused, and the estimate should not depend on that
                self._weigh(localizer, fitted, part(progress, 0, 0.5))
            if not (fitted and most_probable.can_take_over(fitted[0][1])):
                fitted.clear()
                return self._pose(DEFAULT_ESTIMATOR, progress)
            (question, notes), fit, step = fitted.pop()
            settings = build(most_probable.Settings, self.settings)
            states = most_probable.take_over(fit, step, question.window, settings, progress)
            return replace(question, estimate=pipeline.with_paired_reference(states)), notes

        to.announce(0.55, "Estimating heads and flows")
        settings = own_settings(self.settings, DEFAULT_ESTIMATOR, None)
        return self.reuse(["estimate after", localizer, self.window, settings], estimate)

    def _score_heads(self, posed: _Posed, localizer: str) -> Localization:
        """This is instant, so a change of the localizer's settings never costs a new estimate."""
        question, notes = posed
        return replace(pipeline.answer(question, localizer, self.settings, notes), estimate=None)

    def _save_states(self, to: Recipient, posed: _Posed) -> None:
        states = posed[0].estimate
        scores = self._score_heads(posed, HEAD_LOCALIZER) if self.reference else None
        assert states is not None
        to.save("estimate", replace(states, trail=None, left_out=None))  # these serve only the next steps
        if scores is not None:
            to.save(HEAD_SCORES, scores)
        with _optional(to, "The error against the truth"):
            if errors := self.truth().errors_of(states):
                to.save("truth", errors)

    def _leave_one_out(
        self, posed: _Posed | None, localizer: str, progress: Progress
    ) -> accuracy.LeaveOneOut:
        estimator = self.estimator or DEFAULT_ESTIMATOR
        settings = own_settings(self.settings, estimator, None)

        after = localizer if estimator == DEFAULT_ESTIMATOR else None  # whose fit `map` may have gone on from

        def check() -> accuracy.LeaveOneOut:
            if posed and (states := posed[0].estimate) and states.left_out is not None:
                asked = posed[0].network, posed[0].window, posed[0].reference
                return accuracy.hide_each(*asked, estimator, settings, progress, states)
            return accuracy.leave_one_out(
                self.network,
                self.readings,
                at=self.window,
                reference=self.reference,
                estimator=estimator,
                settings=settings,
                progress=progress,
            )

        return self.reuse(["leave_one_out", self.window, estimator, after, settings], check)


@contextmanager
def _optional(to: Recipient, what: str) -> Iterator[None]:
    try:
        yield
    except SeeplineError as error:
        to.warn(f"{what} is missing. {error}")
