"""One more day: fit it, remember it, explain it, and learn from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from string import ascii_lowercase

import numpy as np

from engine.calibration.priors import PRIORS, leak_scale
from engine.network.model import Network
from engine.readings.model import Readings
from engine.watch.day_fit import DayFit, fit_day
from engine.watch.days import PARTS, Key
from engine.watch.explaining import Explainer
from engine.watch.memory import Spell, condensed, members_of
from engine.watch.model import Carried
from engine.watch.noise import Acting, SpellNoise, Upset
from engine.watch.onsets import Leftover
from engine.watch.suspects import Suspects, suspects_of
from engine.watch.tracks import Track
from engine.watch.window import Window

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
    def first(cls, network: Network, model: Carried, lost: Knowledge | None = None) -> Knowledge:
        """What was confirmed before the thread was `lost` is kept."""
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
        window = _window(network, known, fit_day(network, known.model, readings, imposed))
        noise, upsets, explainer, left = _explained(window, known, tracks)
        tracks, today = explainer.tracks, window.today
        given, imposed = imposed, explainer.imposed(today)
        moved = np.abs((imposed - given)[window.members.nodes].sum(axis=0)).max()
        if moved < PRIORS.watch_refit * leak_scale(network):
            break

    rate = max(PRIORS.watch_learning, 4 / (known.days + 4))  # the first days teach most
    sizes, upsets = noise.learnt(explainer.holder.precision(left), left.weighed, upsets, rate)
    model, spells = window.model, window.spells
    if known.days % PRIORS.watch_recalibration_days == 3:
        model, spells = _recalibrated(window, left.weighed, readings, given)
    tracks = _named([_counted(track) for track in _inherited(tracks, known.tracks)], today)
    turns = [day + shift for one in tracks for day in (one.start, one.end) if day for shift in (0, 1)]
    known = Knowledge(
        model=replace(model, use=window.fit.use, bias=window.biases(left.weighed)),
        sensors=window.sensors,
        spells=condensed(spells, turns),
        sizes=sizes,
        upsets=upsets,
        tracks=tracks,
        imposed=explainer.imposed(today + 1),
        days=known.days + 1,
    )
    return _with_valves_turned(known, today)


def _explained(
    window: Window, known: Knowledge, tracks: list[Track]
) -> tuple[SpellNoise, tuple[Upset, ...], Explainer, Leftover]:
    """A day that no causes explain gets more noise of its own, and is searched again."""
    tracks = [_aged(one, window) for one in tracks if one.confirmed or one.start > window.calendar[0]]
    suspects = suspects_of(window)
    leaks, faults = (_acting(window, suspects, tracks, kind) for kind in ("leak", "sensor"))
    noise, excess = SpellNoise(window, known.sizes, leaks, faults), 0.0
    earlier = tuple(one for one in known.upsets if one.day > window.calendar[0])
    for _ in range(_MOST_SEARCHES):
        upsets = (*earlier, Upset(window.today, excess, excess)) if excess else earlier
        explainer = Explainer(window, suspects, noise, upsets, tracks)
        left = explainer.explain()
        misfit, by_chance = noise.misfit(explainer.holder.precision(left, today=True), left.weighed)
        if misfit < max(by_chance, PRIORS.watch_odd_day):
            break
        excess = (1 + 2 * excess) * misfit / 2
    return noise, upsets, explainer, left


def _acting(window: Window, suspects: dict[str, Suspects], tracks: list[Track], kind: str) -> list[Acting]:
    if (among := suspects.get(kind)) is None:
        return []
    own = (one for one in tracks if one.kind == kind)
    return [
        (one.on(window.calendar), among.spread_out(one.places, one.chances) @ among.effects) for one in own
    ]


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

    The tangent's error in that would pass for a change on this day. So the day is fitted again, and the
    tangent gives only how each spell differs from it.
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
    return model, spells


def _aged(track: Track, window: Window) -> Track:
    """Its place is kept before the days that told it are forgotten."""
    old = track.confirmed and track.start <= window.spells[0].days[-1]
    return _settled(track) if old or track.is_settled(window.today) else track


def _settled(track: Track) -> Track:
    return replace(track, kept=track.kept or (track.places, track.chances))


def _inherited(tracks: list[Track], before: list[Track]) -> list[Track]:
    """A confirmed track that gave way to a newer one at the same place lives on in it."""
    for old in before:
        if old.confirmed and all(one.name != old.name for one in tracks):
            heirs = [one for one in tracks if not one.confirmed and one.may_be(old)]
            heir = max(heirs, key=old.overlap, default=None)
            tracks = [one.continuing(old) if one is heir else one for one in tracks]
    return tracks


def _counted(track: Track) -> Track:
    whole = track.kind != "valve" or abs(track.peak - 1) < 0.5  # a valve is shut or it is not
    sure = track.odds >= PRIORS.watch_sure_odds and track.end is None and whole
    sure_days = track.sure_days + 1 if sure else 0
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
        if track.kind == "valve" and track.end is None and track.confirmed and track.sure_days > 1:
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
