"""Loggers that were moved. The moves are kept with an investigation's options for the readers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from app.workspace import loading
from app.workspace.records import Inputs, Investigation
from app.workspace.store import Workspace
from engine.errors import InputError
from engine.readings.moves import Move, checked_moves
from engine.readings.typed import typed_id


def recorded_moves(inputs: Inputs) -> list[Move]:
    """In order of time, and without those that stand in the sensor file."""
    return checked_moves(inputs.reading.get("moves", ()))


def record_moves(workspace: Workspace, investigation: str, moves: Iterable[Sequence[Any]]) -> Investigation:
    """Record moves, each (logger, node, time) as `read_readings` takes them: all of them, or none.

    The readings at the new place may be added later. A move takes the place of one that was recorded for the
    same logger and time. Raises InputError for a logger or a node that is unknown, or a node that is taken.
    """
    saved = workspace.get(investigation)
    nodes = loading.network(workspace, saved).node_index
    new = [move._replace(to=typed_id(move.to, nodes)) for move in checked_moves(moves)]
    every = {(move.logger, move.at): move for move in (*recorded_moves(saved), *new)}
    reading = {"moves": [list(move) for move in sorted(every.values(), key=lambda move: str(move.at))]}
    known = loading.inspection(workspace, saved).problems
    tried = loading.inspection(workspace, replace(saved, reading=saved.reading | reading))
    if problems := [text for text in tried.problems if text not in known]:
        raise InputError(*problems)
    return workspace.update(investigation, reading=reading)


def forget_move(workspace: Workspace, investigation: str, logger: str, at: str) -> Investigation:
    moves = recorded_moves(workspace.get(investigation))
    kept = [list(move) for move in moves if (move.logger, move.at) != (logger, at)]
    return workspace.update(investigation, reading={"moves": kept or None})
