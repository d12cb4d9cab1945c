"""One more day: fit it, remember it, explain it, and learn from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from string import ascii_lowercase

import numpy as np

from engine.calibration.priors import PRIORS, leak_scale
from engine.methods.pipeline import fit_period
from engine.network.model import Network
from engine.readings.model import Readings
from engine.watch.day_fit import DayFit, fit_day
from engine.watch.days import PARTS, Key
from engine.watch.explaining import Explainer
from engine.watch.memory import Spell, condensed, members_of
from engine.watch.model import Carried
from engine.watch.suspects import suspects_of
from engine.watch.tracks import Track
from engine.watch.window import Upset, Window

_MOST_FITS = 4  # of one day, each with the leaks that the last one found
_MOST_SEARCHES = 4  # of one fit, each with more noise


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that the days so far have taught. Its size does not grow with their number."""

    model: Carried
    sensors: list[Key]
    spells: list[Spell]
    sizes: dict[str, float]  # of the noise between days
    upsets: tuple[Upset, ...]
    tracks: list[Track]
    imposed: np.ndarray  # members × parts: what the tracks are expected to add to the next day
    days: int  # how many have been fitted

    @classmethod
    def first(cls, network: Network, day: Readings, lost: Knowledge | None = None) -> Knowledge:
        """From a calibration on this day. What was confirmed before the thread was `lost` is kept."""
        model = Carried.of(fit_period(network, day, (day.times[0], day.times[-1])))
        tracks = [_settled(one) for one in lost.tracks if one.confirmed] if lost else []
        return cls(model, [], [], {}, (), tracks, np.zeros((members_of(network).size, PARTS)), 0)

    def without_past(self) -> Knowledge:
        """Without the tracks that ended before the remembered days."""
        first = self.spells[0].days[0] if self.spells else np.inf
        return replace(self, tracks=[one for one in self.tracks if one.end is None or one.end > first])


def follow(network: Network, known: Knowledge, readings: Readings) -> Knowledge:
    """`network` has the calibration's start day, and `readings` are one day's."""
    imposed, tracks = known.imposed, known.tracks
    for _ in range(_MOST_FITS):
        fit = fit_day(network, known.model, readings, imposed)
        window = _window(network, known, fit)
        sizes = _with_new_sizes(known, window)
        tracks = [
            _aged(track, window) for track in tracks if track.confirmed or track.start > window.calendar[0]
        ]
        suspects, today = suspects_of(window), int(window.calendar[-1])
        if leak := suspects.get("leak"):
            leaks = [one for one in tracks if one.kind == "leak"]
            window.allow_for([(one.on(window.calendar), leak.spread_out(one.places, one.chances) @ leak.effects) for one in leaks])
        upsets = tuple(one for one in known.upsets if one.day > window.calendar[0])
        excess = 0.0
        for _ in range(_MOST_SEARCHES):
            odd = (*upsets, Upset(today, excess, excess)) if excess else upsets
            explainer = Explainer(window, suspects, sizes, odd, tracks)
            left = explainer.explain()
            misfit = window.misfit(explainer.precision(left, today=True), left.weighed, sizes)
            if misfit < PRIORS.watch_odd_day:
                break
            excess = (1 + 2 * excess) * misfit / 2
        tracks, last = explainer.tracks, imposed
        imposed = explainer.imposed(today)
        if np.abs((imposed - last)[window.members.nodes].sum(axis=0)).max() < PRIORS.watch_refit * leak_scale(
            network
        ):
            break

    rate = max(PRIORS.watch_learning, 4 / (known.days + 4))
    sizes, odd = window.learn(explainer.precision(left), left.weighed, sizes, odd, rate)
    model, spells = replace(window.model, bias=window.biases(left.weighed)), window.spells
    if known.days % PRIORS.watch_recalibration_days == 3 and PRIORS.watch_recalibration:
        model, spells = _recalibrated(window, left.weighed, readings, last)
    tracks = _named([_counted(track) for track in _inherited(tracks, known.tracks)], today)
    turns = [day + shift for one in tracks for day in (one.start, one.end) if day for shift in (0, 1)]
    known = Knowledge(
        replace(model, use=fit.use),
        window.sensors,
        condensed(spells, turns),
        sizes,
        odd,
        tracks,
        explainer.imposed(today + 1),
        known.days + 1,
    )
    return _with_valves_turned(known, today)


def _window(network: Network, known: Knowledge, fit: DayFit) -> Window:
    read = np.sum([one.count.sum(axis=0) for one in known.spells], axis=0) if known.spells else []
    sensors = sorted({*fit.sensors, *(key for key, days in zip(known.sensors, read, strict=False) if days)})
    spells = [one.with_sensors(known.sensors, sensors) for one in known.spells]
    spells.append(fit.spell.with_sensors(fit.sensors, sensors))
    return Window(network, known.model.taught(fit.learnt), sensors, spells, fit)


def _recalibrated(
    window: Window, weighed: np.ndarray, readings: Readings, imposed: np.ndarray
) -> tuple[Carried, list[Spell]]:
    """The better model, and the spells as it would have seen them.

    The tangent's error in that would pass for a change on this day. So the day is fitted again, and the tangent
    gives only how each spell differs from it.
    """
    model, moved = window.recalibrated(weighed)
    fit = fit_day(window.network, model, readings, imposed)
    old, new = window.spells[-1], fit.spell.with_sensors(fit.sensors, window.sensors)
    use = np.einsum("mp,mps->ps", new.imposed - old.imposed, window.effects)
    moved += (old.residual - new.residual - use - moved[-1]) * (old.count * new.count > 0)
    spells = [
        replace(one, residual=(one.residual - change) * (one.count > 0))
        for one, change in zip(window.spells, moved, strict=True)
    ]
    return replace(model, bias=window.biases(weighed)), spells


def _with_new_sizes(known: Knowledge, window: Window) -> dict[str, float]:
    """The noise between days starts from what lasted through the first. A new sensor is like the rest."""
    first = PRIORS.watch_first_noise * max(known.model.sizes["persistence"], 1.0)
    sizes = dict.fromkeys(("scatter", "structure", "inlets", "datum"), first) | known.sizes
    own = [sizes[name] for name in map(" ".join, window.sensors) if name in sizes]
    return dict.fromkeys(map(" ".join, window.sensors), float(np.median(own or [first]))) | sizes


def _aged(track: Track, window: Window) -> Track:
    """Its place is kept before the days that told it are forgotten."""
    old = track.confirmed and track.start <= window.spells[0].days[-1]
    return _settled(track) if old or track.is_steady(window.calendar[-1]) else track


def _settled(track: Track) -> Track:
    return replace(track, kept=track.kept or (track.places, track.chances))


def _inherited(tracks: list[Track], before: list[Track]) -> list[Track]:
    """A confirmed track that gave way to a newer one at the same place lives on in it."""
    for old in before:
        if old.confirmed and all(one.name != old.name for one in tracks):
            heirs = [one for one in tracks if not one.confirmed and one.overlap(old) > 0.01]
            heir = max(heirs, key=old.overlap, default=None)
            tracks = [one.continuing(old) if one is heir else one for one in tracks]
    return tracks


def _counted(track: Track) -> Track:
    sure_days = track.sure_days + 1 if track.odds >= PRIORS.watch_sure_odds and track.end is None else 0
    confirmed = sure_days >= PRIORS.watch_sure_days or (
        sure_days and track.overnight and track.odds >= PRIORS.watch_plain_odds
    )
    return replace(track, sure_days=sure_days, confirmed=bool(track.confirmed or confirmed))


def _named(tracks: list[Track], today: int) -> list[Track]:
    letters = iter(ascii_lowercase)
    day = np.datetime64(today, "D")
    return [one if one.name else replace(one, name=f"{day}{next(letters)}") for one in tracks]


def _with_valves_turned(known: Knowledge, today: int) -> Knowledge:
    """A turned valve changes every effect, so it goes into the model, and the memory starts again."""
    for track in known.tracks:
        if track.kind == "valve" and track.end is None and track.sure_days > PRIORS.watch_sure_days:
            switched = known.model.switched.copy()
            switched[track.places[track.chances.argmax()]] ^= True
            tracks = [
                replace(one, end=today + 1) if one is track else _settled(one)
                for one in known.tracks
                if one.confirmed
            ]
            return replace(
                known, model=replace(known.model, switched=switched), spells=[], upsets=(), tracks=tracks
            )
    return known
