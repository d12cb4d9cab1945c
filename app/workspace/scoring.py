"""How close a run came, once the analyst says where the leak was found."""

from __future__ import annotations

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


def score(workspace: Workspace, run: Run, part: str = "localization") -> Kpis | None:
    """None until the leak is found and the run has an answer, or if the run's model lacks that pipe."""
    from engine.studies.metrics import kpis

    pipe = workspace.get(run.investigation).leak_pipe
    if not pipe or part not in run.parts:
        return None

    def compute() -> Kpis | None:
        network = loading.network(workspace, run)
        if pipe not in network.link_index or not network.is_pipe[network.link_index[pipe]]:
            return None
        return kpis(network, workspace.result(run, part), pipe)

    return _scores.get([run.investigation, run.id, part, pipe], compute)
