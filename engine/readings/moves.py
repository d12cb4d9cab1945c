"""Loggers that were moved: one column of a file becomes a column for each place where its logger stood."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from engine.errors import InputError, listed
from engine.readings.conversion import Piece
from engine.readings.inspection import Assignment, Column, Flag, Recording
from engine.readings.matching import NOUNS, Elements, tag_key
from engine.readings.model import Doubts, Moment, to_time
from engine.readings.parsing.parsed import Series
from engine.readings.typed import has_time_of_day, typed_time
from engine.readings.unit_names import split_unit

_MARGIN_S = 3600  # either side of a move: the logger is in a van, and the time was noted from memory
_NEAR_S, _LEAST_JUMP_M = 12 * 3600, 2.0
_EVER = 2**62

Place = tuple[str, str]  # (kind, element)
Span = tuple[int, int]  # seconds on the local clock, both ends included


class Move(NamedTuple):
    logger: str  # its tag, or the ID of the node that it is taken from
    to: str
    at: Moment
    elevation_m: float | None = None  # of the logger at its new place, where that is not the node's


def move_time(at: Moment | date, date_order: str | None = None) -> str:
    """As it is kept and shown: a date alone stays one, since the hour is then unknown."""
    if isinstance(at, str):
        time, whole_day = typed_time(at, date_order), not has_time_of_day(at)
    elif isinstance(at, datetime | np.datetime64):
        time, whole_day = to_time(at), getattr(at, "dtype", None) == "datetime64[D]"
    elif isinstance(at, date):
        time, whole_day = np.datetime64(at, "s"), True
    else:
        raise InputError(f"'{at}' is not the time of a move. Write it like 2024-02-01 13:30.")
    return str(time)[: 10 if whole_day else 16].replace("T", " ")


def checked_moves(moves: Iterable[Sequence[Any]]) -> list[Move]:
    found = []
    for move in moves:
        if isinstance(move, str) or len(move) not in (3, 4):
            raise InputError(f"{move!r} is not a move. Give moves like [('J3', 'J9', '2024-02-01 13:30')].")
        if not all(one is None or (isinstance(one, int | float) and np.isfinite(one)) for one in move[3:]):
            raise InputError(
                f"The move of '{move[0]}': {move[3]!r} is not an elevation. Give a number, in m."
            )
        found.append(Move(str(move[0]).strip(), str(move[1]).strip(), move_time(move[2]), *move[3:]))
    return found


def _left_out(since: str) -> Span:
    time = int(np.datetime64(since, "s").astype(np.int64))
    return (time, time + 86399) if len(since) == 10 else (time - _MARGIN_S + 1, time + _MARGIN_S - 1)


@dataclass
class Itinerary:
    """One column of one file, where it is at first, and the sensor file's dated rows for it."""

    column: Column
    series: Series
    dated: Sequence[Assignment] = ()
    named_by_place: bool = False  # the file calls it by the ID of its element
    placed_at_first: bool = True  # False if nothing says where it was before its first dated row


@dataclass
class Stays:
    """The columns, cut at their loggers' moves."""

    matched: list[tuple[Column, Series]] = field(default_factory=list)  # the columns before they were cut
    rows: list[tuple[Column, Series]] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)  # of each row
    names: dict[Place, str] = field(default_factory=dict)  # of the sensor on each element
    moves: dict[Place, list[str]] = field(default_factory=dict)  # when a logger came or left
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def plan_stays(elements: Elements, itineraries: list[Itinerary], moves: Sequence[Move]) -> Stays:
    stays, names = (
        Stays([(itinerary.column, itinerary.series) for itinerary in itineraries]),
        _names(itineraries),
    )
    routes: dict[tuple[str, str], dict[str, Assignment]] = {}  # (kind, name) → from when → where
    for itinerary, name in zip(itineraries, names, strict=True):
        if itinerary.column.element:
            route = routes.setdefault((itinerary.column.kind, name), {})
            route.setdefault(
                "", Assignment(name, itinerary.column.element if itinerary.placed_at_first else "")
            )
            route |= {row.since: row for row in itinerary.dated}
    for (kind, name), route in routes.items():
        for since in list(filter(None, route)):
            stays.problems += _placed(elements, kind, name, route, route.pop(since))
    for move in sorted(moves, key=lambda move: str(move.at)):
        if not (movers := _movers(elements, routes, itineraries, names, move)):
            known = [name for kind, name in routes if kind == "pressures"]
            stays.problems.append(
                f"The move of '{move.logger}' at {move.at}: no pressure logger has that name, or stands on "
                f"that node then. The loggers are: {listed(known, 12) or 'none'}."
            )
        for name in movers:
            row = Assignment(name, move.to, elevation_m=move.elevation_m, since=str(move.at))
            stays.problems += _placed(elements, "pressures", name, routes["pressures", name], row)

    for itinerary, name in zip(itineraries, names, strict=True):
        route = routes.get((itinerary.column.kind, name), {}) if itinerary.column.element else {}
        times = sorted(filter(None, route))
        edges = [-_EVER, *(edge for since in times for edge in _left_out(since)), _EVER]
        for since, first, last in zip(["", *times], edges[::2], edges[1::2], strict=True):
            if since or itinerary.placed_at_first:
                column = _at_place(itinerary, route[since]) if since else itinerary.column
                stays.rows.append((replace(column, logger=name), itinerary.series))
                stays.spans.append((first + 1, last - 1))
    for (kind, name), route in routes.items():
        times = sorted(route)
        for before, since in pairwise(times):
            for element in filter(None, (route[before].element, route[since].element)):
                stays.moves.setdefault((kind, element), []).append(since)
            stays.names[kind, route[since].element] = name
            if len(since) == 10:
                stays.warnings.append(
                    f"{name} was moved at some time on {since}, so its readings of that day are left out. "
                    "Give the time of day to keep them."
                )
    for column, _ in stays.rows:
        if column.used and column.logger != column.element:
            stays.names.setdefault((column.kind, column.element), column.logger)
    return stays


def _names(itineraries: list[Itinerary]) -> list[str]:
    """A logger goes by its tag, unless loggers at other places have that tag too."""
    labels = [
        itinerary.column.element if itinerary.named_by_place else split_unit(itinerary.column.tag)[0]
        for itinerary in itineraries
    ]
    pairs = list(zip(labels, (itinerary.column for itinerary in itineraries), strict=True))
    homes = {(column.kind, label, column.element) for label, column in pairs if column.element}
    count = Counter(home[:2] for home in homes)
    return [label if label and count[column.kind, label] == 1 else column.element for label, column in pairs]


def _placed(
    elements: Elements, kind: str, name: str, route: dict[str, Assignment], row: Assignment
) -> list[str]:
    """Add a stay to the route, or say why not."""
    if not (element := elements.find([row.element], kind)):
        return [f"The move of '{name}' at {row.since}: the model has no {NOUNS[kind]} '{row.element}'."]
    route[row.since] = replace(row, element=element)
    return []


def _movers(
    elements: Elements,
    routes: dict[tuple[str, str], dict[str, Assignment]],
    itineraries: list[Itinerary],
    names: list[str],
    move: Move,
) -> list[str]:
    """The logger that is called so; else those that stand on that node just before the move."""
    loggers = {name: route for (kind, name), route in routes.items() if kind == "pressures"}
    tags = [
        (name, text)
        for itinerary, name in zip(itineraries, names, strict=True)
        for text in (name, itinerary.column.tag)
    ]
    for same in (str, tag_key):
        if called := {name for name, text in tags if name in loggers and same(text) == same(move.logger)}:
            return sorted(called)
    node = elements.find([move.logger], "pressures")
    return [
        name
        for name, route in loggers.items()
        if node and route[max(since for since in route if since < str(move.at))].element == node
    ]


def _at_place(itinerary: Itinerary, row: Assignment) -> Column:
    """A row's unit counts only for the column that it was written for."""
    own = next((one for one in itinerary.dated if one.since == row.since and one.unit), None)
    column = replace(itinerary.column, unit=own.unit, unit_source="sensor file") if own else itinerary.column
    return replace(
        column,
        element=row.element,
        elevation_m=row.elevation_m,
        reverse=row.reverse,
        use=row.use,
        since=row.since,
        gaps={},
    )


def cut(stays: Stays, clocks: list[np.ndarray]) -> tuple[list[Column], list[Piece]]:
    """Every row with its own count, and the readings of those in use. `clocks` are the rows' local times."""
    columns, pieces = [], []
    for (column, series), clock, (first, last) in zip(stays.rows, clocks, stays.spans, strict=True):
        if moves := stays.moves.get((column.kind, column.element)):
            kept = (clock >= first) & (clock <= last)
            for start, end in map(_left_out, moves):  # also where a file names the logger by its new node
                kept &= (clock < start) | (clock > end)
            offsets = None if series.offsets is None else series.offsets[kept]
            series = replace(series, clock=series.clock[kept], offsets=offsets, values=series.values[kept])
            column, clock = replace(column, count=int(np.isfinite(series.values).sum())), clock[kept]
        columns.append(column)
        if column.used and column.count:
            pieces.append((column, series, clock))
    return columns, pieces


def stay_notices(stays: Stays, columns: list[Column], pieces: list[Piece]) -> tuple[list[str], list[str]]:
    """Problems and warnings about the places that loggers were moved to."""
    held: dict[Place, list[tuple[str, Span]]] = defaultdict(list)
    for column, series, clock in pieces:
        if (place := (column.kind, column.element)) in stays.moves:
            read = clock[np.isfinite(series.values)]
            held[place].append((column.logger, (read.min(), read.max())))
    problems, warnings = [], []
    for column in (one for one in columns if one.since and one.used):
        there = held[column.kind, column.element]
        said = f"{column.logger} was moved to {column.element} at {column.since}"
        others = sorted({name for name, _ in there} - {column.logger})
        if any(
            (one == column.logger) != (other == column.logger)
            and max(ours[0], theirs[0]) <= min(ours[1], theirs[1])
            for (one, ours), (other, theirs) in combinations(there, 2)
        ):
            problems.append(
                f"{said}, but {listed(others)} is there then too. Correct the move, "
                "or record that logger's own move first."
            )
        elif not any(last > _left_out(column.since)[1] for _, (_, last) in there):
            warnings.append(f"{said}, and has no readings there yet. Add its later export.")
        elif others and len(others) < len({name for name, _ in there}):
            warnings.append(
                f"{said}, where {listed(others)} has stood too. Their readings are joined, so any difference "
                "between their zeros will look like a shift of one logger."
            )
    return problems, warnings


def with_move_flags(sensors: list[Recording], stays: Stays) -> tuple[list[Recording], Doubts]:
    """A jump of pressure near a move, and nowhere else, is most likely the move itself."""
    flagged: list[Recording] = []
    doubts: Doubts = {}
    for sensor in sensors:
        place, read = (sensor.kind, sensor.element), np.isfinite(sensor.values)
        times, steps = sensor.times[read], np.abs(np.diff(sensor.values[read]))
        seconds = times.astype(np.int64)
        for since in stays.moves.get(place, ()) if sensor.kind == "pressures" and len(steps) > 4 else ():
            start, end = _left_out(since)
            across = (seconds[:-1] < start) & (seconds[1:] > end)
            across |= np.diff(seconds) > 3 * np.median(np.diff(seconds))
            near = (seconds[1:] > start - _NEAR_S) & (seconds[:-1] < end + _NEAR_S) & ~across
            usual = max(8 * np.quantile(steps, 0.8), 2 * steps[~near & ~across].max(initial=0), _LEAST_JUMP_M)
            if (steps * near).max() > usual:
                at = int((steps * near).argmax())
                text = (
                    f"jump at {str(times[at + 1])[:16].replace('T', ' ')}, near the move that is recorded at "
                    f"{since}. If the logger was really moved then, correct the time."
                )
                doubts[f"The pressures at {sensor.element} {text}"] = {place}
                flag = Flag("jumping", f"The readings {text}", ((times[at], times[at + 1]),))
                sensor = replace(sensor, flags=(*sensor.flags, flag))
        flagged.append(sensor)
    return flagged, doubts
