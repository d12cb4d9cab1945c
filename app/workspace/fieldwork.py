"""What the crew and the pipes' records add to a run's answer. It is worked out as the answer is read."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from app.workspace import loading
from app.workspace.cache import Memory
from app.workspace.found import FoundLeak
from app.workspace.records import Inputs, Investigation, Run
from app.workspace.store import Workspace
from app.workspace.surveys import Survey
from engine.calibration.priors import PRIORS
from engine.errors import InputError
from engine.methods.crew import update_search
from engine.methods.next_loggers import Suggestion
from engine.methods.pipe_weights import PipeWeights, weigh_pipes
from engine.network.model import Network
from engine.readings.pipe_table import read_pipe_table
from engine.readings.typed import typed_number
from engine.results import Localization

_weights, _answers = Memory(3), Memory(8)


@dataclass(frozen=True)
class Fieldwork:
    """All that counts towards one answer."""

    surveys: tuple[Survey, ...] = ()
    found: tuple[FoundLeak, ...] = ()
    table: PipeWeights | None = None

    @property
    def history(self) -> list[Survey | FoundLeak]:
        """By date."""
        return sorted([*self.surveys, *self.found], key=attrgetter("date"))

    @property
    def stamp(self) -> str:
        """Equal for equal fieldwork."""
        return hashlib.sha256(
            repr((self.surveys, self.found, self.table and self.table.weights)).encode()
        ).hexdigest()

    def applied(self, network: Network, answer: Localization, methods: Mapping[str, Any]) -> Localization:
        """`methods` is from `methods_used`. A pipe that this model lacks is passed over."""
        weights = self.table.weights if self.table else {}
        if not (self.surveys or self.found or weights):
            return answer
        pipes = {name for name, at in network.link_index.items() if network.is_pipe[at]}
        missed: dict[str, float] = defaultdict(lambda: 1.0)
        for survey in self.surveys:
            for pipe in filter(pipes.__contains__, survey.pipes):
                missed[pipe] *= survey.miss_chance
        found = [leak.pipe for leak in self.found if leak.pipe in pipes]
        stated = {name: value for name, _, value, _ in methods["settings"] if name == "confidence"}
        return update_search(network, answer, cleared=missed, found=found, weights=weights, **stated)


def miss_chance_in(text: str | None) -> float:
    """From '0.25' or '25%'; the usual chance if it is blank."""
    if not (text := (text or "").strip()):
        return PRIORS.miss_chance
    chance = typed_number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 <= chance < 1:
        raise InputError(f"The chance of a miss cannot be {text}. Give one from 0 to under 100%, like 25%.")
    return chance


def water_price(investigation: Investigation) -> float | None:
    """Of a m³, in the analyst's currency."""
    price = investigation.choices.get("water_price")
    return price if isinstance(price, int | float) else None


def pipe_weights(workspace: Workspace, inputs: Inputs) -> PipeWeights | None:
    """From the investigation's present pipe table, for the model of an investigation or of a run."""
    if not (files := workspace.get(inputs.investigation).of("pipes")):
        return None

    def compute() -> PipeWeights:
        network, path = loading.network(workspace, inputs), workspace.path(inputs.investigation, files[0])
        return weigh_pipes(network, read_pipe_table(network, path, name=files[0].name))

    try:
        return _weights.get([inputs.of("network")[0].sha256, files[0].sha256, files[0].name], compute)
    except InputError as error:
        return PipeWeights({}, {}, (), (f"The pipe table is not used. {error}",))


def fieldwork_of(workspace: Workspace, run: Run) -> Fieldwork:
    if run.kind != "locate":
        return Fieldwork()
    saved = workspace.get(run.investigation)
    return Fieldwork(
        tuple(one for one in saved.surveys if not one.undone and one.bears_on(run.request)),
        tuple(leak for leak in saved.leaks_in(run.request) if leak.date),
        pipe_weights(workspace, run),
    )


def present_answer(workspace: Workspace, run: Run, part: str = "localization") -> Any:
    """A saved Localization with the fieldwork in it; None until the run has saved that part."""
    saved, work = workspace.result(run, part), fieldwork_of(workspace, run)
    if saved is None or work == Fieldwork():
        return saved
    return _answers.get(
        [run.id, part, work.stamp],
        lambda: work.applied(loading.network(workspace, run), saved, workspace.result(run, "methods")),
    )


def suggestion_runs(workspace: Workspace, run: Run) -> list[Run]:
    """Those that asked where to move loggers after this locate run, newest first."""
    asked = workspace.runs(run.investigation, "suggest")
    return [one for one in asked if one.request.get("answer") == run.created]


def present_suggestion(workspace: Workspace, run: Run) -> Suggestion | None:
    """The latest that allowed for just the fieldwork that there is now."""
    for one in suggestion_runs(workspace, run):
        with suppress(InputError):  # the Investigations view lists damaged results
            if (
                "suggestion" in one.parts
                and workspace.result(one, "fieldwork") == fieldwork_of(workspace, run).stamp
            ):
                return workspace.result(one, "suggestion")
    return None
