"""What the crew has done, in words, for the Locate view and the report."""

from __future__ import annotations

from collections import Counter

from app.presentation.display import count
from app.workspace.fieldwork import Fieldwork
from app.workspace.found import FoundLeak
from app.workspace.surveys import Survey
from engine.errors import listed
from engine.network.model import Network
from engine.units import Units


def entry_text(network: Network, entry: Survey | FoundLeak, units: Units, most: int = 4) -> str:
    """One line of the history, without its date. It names up to `most` pipes."""
    if isinstance(entry, FoundLeak):
        return f"Leak found on {entry.pipe}."
    metres = sum(
        network.length[network.link_index[pipe]] for pipe in entry.pipes if pipe in network.link_index
    )
    pipes = listed(list(entry.pipes), most)
    size = f"{count(len(entry.pipes), 'pipe')}, {units.length_text(metres)}"
    place = f"{entry.where} ({pipes})" if entry.where else pipes
    return f"Nothing found on {place}: {size}, with a {100 * entry.miss_chance:g}% chance of a miss."


def crew_notes(work: Fieldwork) -> dict[str, str]:
    """By a pipe's ID, what the crew has found there."""
    times = Counter(pipe for survey in work.surveys for pipe in survey.pipes)
    notes = {pipe: "nothing found" + f" in {n} surveys" * (n > 1) for pipe, n in times.items()}
    return notes | {leak.pipe: "leak found" for leak in work.found}
