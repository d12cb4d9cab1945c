"""Notes on all that is not a leak. Each is kept under a key, by which later days find it."""

from dataclasses import replace

import numpy as np

from engine.calibration.priors import PRIORS
from engine.diagnosis.causes.leak import flow_scales
from engine.errors import listed
from engine.network.model import Network
from engine.watch.days import Key
from engine.watch.ledger import as_day
from engine.watch.memory import members_of
from engine.watch.register import Note
from engine.watch.suspects import link_of, sensor_of
from engine.watch.tracks import Track

Notes = dict[str, Note]
_SENSORS = {"pressures": "logger at", "levels": "level gauge of", "flows": "meter on", "demands": "AMR at"}


def lasting(notes: Notes, day: int, present: Notes) -> Notes:
    """Conditions that hold on this day. Those that held before and do not now have ended."""
    kept: Notes = {}
    for key, note in notes.items():
        if key.startswith("now ") and key[4:] not in present:
            kept[f"{note.start} {key}"] = replace(note, end=as_day(day))
        else:
            kept[key] = note
    return {f"now {key}": note for key, note in present.items()} | kept


def about_sensors(day: int, impossible: list[Key], frozen: list[Key], silent: list[Key]) -> Notes:
    found = {}
    for kind, element in impossible:
        text = f"The {_SENSORS[kind]} {element} gives impossible readings, which are left out."
        if kind == "pressures":
            text += " If they show no pressure, check whether its main has run dry."
        found[f"impossible {kind} {element}"] = Note("sensor", element, as_day(day), None, text)
    for kind, element in frozen:
        text = f"The {_SENSORS[kind]} {element} repeats one value. Those readings are left out."
        found[f"frozen {kind} {element}"] = Note("sensor", element, as_day(day), None, text)
    for kind, element in silent:
        text = f"The {_SENSORS[kind]} {element} sends no readings."
        found[f"silent {kind} {element}"] = Note("gap", element, as_day(day), None, text)
    return found


def about_valves(network: Network, notes: Notes, day: int, valves: list[np.ndarray]) -> Notes:
    """Those that a calibration on this day has turned. An earlier one's no longer hold."""
    notes = {
        key: replace(note, end=as_day(day)) if key.startswith("valve ") and note.end is None else note
        for key, note in notes.items()
    }
    for links in valves:
        now, modelled = ("closed", "open") if network.can_flow[links[0]] else ("open", "closed")
        text = (
            f"A valve seems to be {now} on {_one_of(network, links)}, where the model has it {modelled}. "
            f"The watch takes it as {now}. Have it checked, and correct the model."
        )
        notes[f"valve {day} {links[0]}"] = Note("valve", network.link_ids[links[0]], as_day(day), None, text)
    return notes


def _one_of(network: Network, links: np.ndarray) -> str:
    best, *others = (network.link_ids[link] for link in links)
    return best + (f", or on {listed(others, 3)}" if others else "")


def about_tracks(network: Network, notes: Notes, tracks: list[Track]) -> Notes:
    """A note whose cause the later days did not bear out is taken back."""
    kept = {key: note for key, note in notes.items() if note.end is not None or not key.startswith("track ")}
    for track in tracks:
        kept.pop(f"track {track.name}", None)
        if track.confirmed and (note := _about(network, track)):
            kept[f"track {track.name}"] = note
    return kept


def _about(network: Network, track: Track) -> Note | None:
    units, size, place = network.units, track.peak, int(track.places[track.chances.argmax()])
    days = as_day(track.start), None if track.end is None else as_day(track.end)
    match track.kind:
        case "sensor":
            kind, at = sensor_of(network, place)
            element = (network.link_ids if kind == "flows" else network.node_ids)[at]
            by = f"{abs(size):.0%}" if kind == "flows" else units.text(kind, abs(size))
            how = "has drifted, and read" if track.gradual else "has shifted, and read"
            text = f"The {_SENSORS[kind]} {element} {how} up to {by} too {'high' if size > 0 else 'low'}."
            if kind == "flows" and size <= -1:
                text = f"The meter on {element} has failed, or the flow through it has turned round."
            if kind == "pressures" and size < -PRIORS.moved_shift:
                text += " A leak on its own branch looks the same, so listen near it if the inflow has risen."
            return Note("sensor", element, *days, text) if _is_plain(kind, size) else None
        case "inlet":
            members = members_of(network)
            element = network.node_ids[members.inlet_nodes[place - members.inlets.start]]
            by = units.text("pressures", abs(size))
            text = f"The pressure at the inlet {element} {'rose' if size > 0 else 'fell'} by {by}."
            return Note("inlet", element, *days, text) if _is_plain("pressures", size) else None
        case "valve":
            order = (-track.chances).argsort(kind="stable")
            likely = order[track.chances[order] > 0.1 * track.chances.max()]
            text = f"A valve seems to have been turned on {_one_of(network, track.places[likely])}."
            return Note("valve", network.link_ids[place], days[0], days[0] + 1, text)
        case "demand":
            element, by = network.node_ids[place], units.flow_text(abs(size))
            text = f"Customers near {element} draw about {by} {'more' if size > 0 else 'less'} by day."
            return Note("demand", element, *days, text) if abs(size) > flow_scales(network)[0] else None
        case "repair":
            element = network.link_ids[link_of(track.places)[track.chances.argmax()]]
            text = (
                f"An outflow of about {units.flow_text(abs(size))} near pipe {element} has stopped. It may "
                "have been a leak that is older than the watch."
            )
            return Note("demand", element, *days, text)
    return None


def _is_plain(kind: str, shift: float) -> bool:
    """Half the shift that is worth a visit is worth a note. Smaller ones are followed in silence."""
    return 2 * abs(shift) >= (PRIORS.meter_worth_a_visit if kind == "flows" else PRIORS.logger_worth_a_visit)
