"""How close a run came, once the analyst says where the leak was found."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from app.workspace import loading
from app.workspace.cache import Memory
from app.workspace.records import Run
from app.workspace.store import Workspace
from engine.errors import InputError

if TYPE_CHECKING:
    from engine.network.model import Network
    from engine.studies.metrics import Kpis

_scores = Memory(500)


def find_pipe(network: Network, typed: str) -> str:
    """The ID of the pipe that the analyst means, whatever its case."""
    from engine.readings.typed import typed_id

    name = typed_id(typed, network.link_index)
    if not network.is_pipe[network.links([name])[0]]:
        raise InputError(f"'{name}' is a pump or a valve. Name the pipe that leaked.")
    return name


def scores(workspace: Workspace, run: Run, part: str = "localization") -> dict[str, Kpis]:
    """By pipe, how close the run came to each leak found in its window, the closest first.

    Empty until the run has an answer. A pipe that the run's model lacks is left out.
    """
    from engine.studies.metrics import kpis

    pipes = workspace.get(run.investigation).found_in(run.request)
    if not pipes or part not in run.parts:
        return {}

    def compute() -> dict[str, Kpis]:
        network, answer = loading.network(workspace, run), workspace.result(run, part)
        known = [pipe for pipe in pipes if pipe in network.link_index]
        each = {
            pipe: kpis(network, answer, pipe) for pipe in known if network.is_pipe[network.link_index[pipe]]
        }
        return dict(sorted(each.items(), key=lambda item: _distance(item[1])))

    return _scores.get([run.investigation, run.id, part, pipes], compute)


def found_pipe(workspace: Workspace, run: Run, part: str = "localization") -> str:
    """The pipe that `score` is about, or an empty text."""
    return next(iter(scores(workspace, run, part)), "")


def score(workspace: Workspace, run: Run, part: str = "localization") -> Kpis | None:
    """The closest of `scores`, or None if there is none."""
    return next(iter(scores(workspace, run, part).values()), None)


def _distance(kpis: Kpis) -> float:
    return math.inf if math.isnan(kpis.best_distance_m) else kpis.best_distance_m
