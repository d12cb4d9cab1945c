"""A suggestion of where to move loggers, in words and on a map."""

from __future__ import annotations

from app.presentation.display import count
from app.presentation.map_layers import Marker
from app.streets.places import Places
from engine.methods.next_loggers import SuggestedMove, Suggestion
from engine.units import Units


def gain_sentence(suggestion: Suggestion, units: Units) -> str:
    now, moved, unmoved = map(
        units.length_text, (suggestion.search_length, suggestion.expected_length, suggestion.unmoved_length)
    )
    return (
        f"Move {count(len(suggestion.moves), 'logger')} for a day, and the search area of {now} should come "
        f"to about {moved}. A day with no move would leave about {unmoved}."
    )


def move_text(places: Places, move: SuggestedMove) -> str:
    logger = "The logger" if move.logger == move.origin else f"Logger {move.logger}"
    where = places.where_node(places.site.network.node_index[move.to])
    return f"{logger} at {move.origin} goes to {move.to}" + (f" ({where})." if where else ".")


def move_markers(suggestion: Suggestion | None) -> list[Marker]:
    moves = suggestion.moves if suggestion else ()
    return [Marker("destination", move.to, move.to) for move in moves]
