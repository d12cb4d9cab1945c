"""The options of `seepline locate` that carry a search on: the crew's findings, and where to go next."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli.options import FILE, Command, Number, ids_in
from engine.errors import InputError

if TYPE_CHECKING:
    from app.exports import HandOver
    from app.streets.places import Places
    from app.workspace.fieldwork import Fieldwork
    from engine.methods.next_loggers import Suggestion
    from engine.network.model import Network


@dataclass(frozen=True)
class FollowUpOptions:
    cleared: tuple[str, ...]
    miss_chance: str | None
    found: tuple[str, ...]
    pipe_table: Path | None
    suggest_loggers: int | None
    hydrants: tuple[str, ...]

    @property
    def inputs(self) -> list[tuple[str, Path]]:
        """The files that these options read, each with its role."""
        return [("pipes", self.pipe_table)] if self.pipe_table else []

    def fieldwork(self, places: Places) -> Fieldwork:
        from app.streets.picking import pipes_named
        from app.workspace.fieldwork import Fieldwork, miss_chance_in
        from app.workspace.found import FoundLeak
        from app.workspace.scoring import find_pipe
        from app.workspace.surveys import Survey
        from engine.methods.pipe_weights import weigh_pipes
        from engine.readings.pipe_table import read_pipe_table

        network, miss = places.site.network, miss_chance_in(self.miss_chance)
        cleared = [network.link_ids[pipe] for text in self.cleared for pipe in pipes_named(places, text)]
        return Fieldwork(
            tuple(Survey("", pipes, miss, "") for pipes in _rounds(cleared)),
            tuple(FoundLeak(find_pipe(network, pipe)) for pipe in self.found),
            weigh_pipes(network, read_pipe_table(network, self.pipe_table)) if self.pipe_table else None,
        )

    def candidates(self, network: Network) -> tuple[str, ...] | None:
        """Where a logger may go. Whatever is wrong with the request is refused here, before the long part."""
        if self.hydrants and not self.suggest_loggers:
            raise InputError("--hydrants says where loggers may go. Add --suggest-loggers N.")
        names = ids_in(self.hydrants, network.node_index)
        network.nodes(names)
        return names or None


def _rounds(pipes: Iterable[str]) -> list[tuple[str, ...]]:
    """Those surveyed at least once, then those surveyed at least twice, and so on."""
    times = Counter(pipes)
    most = max(times.values(), default=0)
    return [tuple(pipe for pipe in times if times[pipe] > done) for done in range(most)]


def fieldwork_answer(case: HandOver) -> dict[str, Any]:
    """For the JSON; nothing without any fieldwork."""
    from engine.methods.crew import UpdatedLocalization

    found, ids, table = case.localization, case.network.link_ids, case.fieldwork.table
    if not isinstance(found, UpdatedLocalization):
        return {}
    sought = dict(found.accounted)
    answer: dict[str, Any] = {
        "cleared": [{"id": ids[pipe], "miss_chance": found.missed[pipe]} for pipe in found.cleared],
        "cleared_probability": found.surveyed_share if found.leaks else None,
        "found": [{"id": ids[pipe], "flow_m3s": sought.get(pipe)} for pipe in found.found],
    }
    if table:
        answer["pipe_weights"] = {
            pipe: {"weight": weight, "reason": table.reasons.get(pipe)}
            for pipe, weight in table.weights.items()
        }
    return answer


def suggestion_answer(suggestion: Suggestion | None) -> dict[str, Any]:
    """For the JSON, when one was asked for."""
    if suggestion is None:
        return {"next_loggers": [], "suggestion": None}
    gains = {
        "moves": [{"logger": move.logger, "from": move.origin, "to": move.to} for move in suggestion.moves],
        "search_length_m": suggestion.search_length,
        "expected_length_m": suggestion.expected_length,
        "unmoved_length_m": suggestion.unmoved_length,
    }
    return {"next_loggers": suggestion.nodes, "suggestion": gains}


def follow_up_options(command: Command) -> Command:
    """Adds the options, which the command gets as `follow_up`."""

    @click.option(
        "--cleared",
        multiple=True,
        metavar="PIPE ...",
        help="Pipes, or streets of --background, surveyed with nothing found. One named twice counts twice.",
    )
    @click.option(
        "--miss-chance", metavar="P", help="That a survey misses a leak, like 0.25 or 25%; by default 0.1."
    )
    @click.option("--found", multiple=True, metavar="PIPE ...", help="Pipes on which the crew found a leak.")
    @click.option(
        "--pipe-table",
        type=FILE,
        metavar="F",
        help="The pipes' material, age or past bursts, to weight them.",
    )
    @click.option(
        "--suggest-loggers",
        type=Number(1),
        metavar="N",
        help="Say where N loggers should move, to narrow it down.",
    )
    @click.option(
        "--hydrants", multiple=True, metavar="NODE ...", help="The only nodes to which a logger can be moved."
    )
    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        own = {field.name: given.pop(field.name) for field in fields(FollowUpOptions)}
        command(follow_up=FollowUpOptions(**own), **given)

    return gathered
