"""Changes to a model, given in SI, written into the analyst's own text in its own units, and listed."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.network.dialects import made_by_2_3
from engine.network.inp_editor import InpEditor, InpLine
from engine.network.model import DAY_S, LinkKind, Network
from engine.network.opening import open_project
from engine.network.roughness import rescaled
from engine.network.toolkit import Count, Option
from engine.units import FLOW_M3S, FOOT, LENGTH_M

_PSI_PER_M = 0.4333 / FOOT  # EPANET's own factors
_PER_PSI = {"psi": 1.0, "kPa": 6.895, "bar": 0.068948}
_VALUES_A_LINE = 6
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class ModelChange:
    """One value that was changed. `before` and `after` are as in the two files, and blank for none."""

    kind: str  # "pipe", "valve", "pump", "junction", "reservoir", "tank", "pattern" or "times"
    element: str
    quantity: str
    before: str
    after: str
    unit: str = ""
    note: str = ""


def _text(value: float, figures: int = 5) -> str:
    return np.format_float_positional(value + 0.0, figures, unique=False, fractional=False, trim="-")


def _clock(seconds: int) -> str:
    hours, rest = divmod(seconds, 3600)
    exact = f":{rest % 60:02}" if rest % 60 else ""
    return f"{(hours - 1) % 12 + 1}:{rest // 60:02}{exact} {'AM' if hours < 12 else 'PM'}"


class ChangedModel:
    """A model's text while it is being changed. Each element may be changed once."""

    def __init__(self, network: Network) -> None:
        self.network, self.changes = network, list[ModelChange]()
        self.editor = editor = InpEditor(network.original, network.encoding)
        self._links = editor.by_id("PIPES", "PUMPS", "VALVES")
        self._nodes = editor.by_id("JUNCTIONS", "RESERVOIRS", "TANKS")
        self._categories, self._statuses = editor.by_id("DEMANDS"), editor.by_id("STATUS")
        self._flow, self._length = FLOW_M3S[network.units.flow], LENGTH_M[network.units.length]
        with open_project(network.source) as project:
            names = (project.identifier("getpatternid", at) for at in project.each(Count.PATTERNS))
            self.pattern_ids = ["", *(name.decode(network.encoding, "replace") for name in names)]
            self._default_pattern = int(project.number("getoption", Option.DEFAULT_PATTERN))
            self._gravity = project.number("getoption", Option.SPECIFIC_GRAVITY)
            self._multiplier = project.number("getoption", Option.DEMAND_MULTIPLIER)
        self._pattern_index = {name: at for at, name in enumerate(self.pattern_ids)}
        self._repeats = 1  # of each value of the model's own patterns
        self._taken = {name.upper() for name in self.pattern_ids}

    @cached_property
    def _per_metre(self) -> float:
        """A metre of head, in the unit of the valves' settings."""
        unit = self.network.units.pressure
        if unit in _PER_PSI:
            return _PER_PSI[unit] * _PSI_PER_M * self._gravity
        older = unit == "m" and self.network.units.length == "m" and not made_by_2_3(self.network.source)
        return self._gravity if older else 1 / LENGTH_M[unit]

    def _put(self, line: InpLine, at: int, word: str, what: tuple[str, str, str], *more: str) -> None:
        before = "".join(line.words[at : at + 1])
        same = _NUMBER.fullmatch(before) and _NUMBER.fullmatch(word) and float(before) == float(word)
        if not same and before != word:
            line.put(at, word)
            self.changes.append(ModelChange(*what, self.editor.name(before), word, *more))

    def _pipe_line(self, pipe: int) -> tuple[InpLine, float, float]:
        """Its line, with the words that EPANET 2.3 lets it omit, and the units of diameter and roughness."""
        network, (line,) = self.network, self._links[self.network.link_ids[pipe]]
        bore = FOOT / 12 if network.units.length == "ft" else 1e-3
        rough = self._length / 1000 if network.headloss == "D-W" else 1.0
        values = (
            network.length[pipe] / self._length,
            network.diameter[pipe] / bore,
            network.roughness[pipe] / rough,
        )
        for value in values[len(line.words) - 3 :]:
            line.put(len(line.words), _text(value))
        return line, bore, rough

    def scale_pipes(self, factor: np.ndarray, flow: np.ndarray, notes: Mapping[int, str]) -> None:
        """Multiply each pipe's whole head loss. `flow` is its usual one."""
        network, us = self.network, self.network.units.length == "ft"
        roughness, diameter = rescaled(network, factor, flow)
        unit = {"H-W": "C", "C-M": "n", "D-W": "0.001 ft" if us else "mm"}[network.headloss]
        for pipe in np.flatnonzero(network.is_pipe & (factor != 1)).tolist():
            (line, bore, rough), name, note = (
                self._pipe_line(pipe),
                network.link_ids[pipe],
                notes.get(pipe, ""),
            )
            self._put(line, 5, _text(roughness[pipe] / rough, 4), ("pipe", name, "roughness"), unit, note)
            if (wider := diameter[pipe] / network.diameter[pipe]) != 1:
                word, why = _text(diameter[pipe] / bore), "No roughness alone gives the fitted loss."
                self._put(line, 4, word, ("pipe", name, "diameter"), "in" if us else "mm", why)
            if network.minor_loss[pipe]:
                word = _text(network.minor_loss[pipe] * factor[pipe] * wider**4, 4)
                self._put(line, 6, word, ("pipe", name, "minor loss"), "", note)

    def set_status(self, link: int, closed: bool, note: str) -> None:
        """Close or open a link from the start of the run."""
        network, name, word = self.network, self.network.link_ids[link], "Closed" if closed else "Open"
        kind = (
            "pipe"
            if network.is_pipe[link]
            else "pump"
            if network.link_kind[link] == LinkKind.PUMP
            else "valve"
        )
        stated = [line for line in self._statuses[name] if len(line.words) == 2]
        for line in stated:
            line.put(1, word)
        if network.is_pipe[link]:
            line = self._pipe_line(link)[0]
            if len(line.words) == 6:
                line.put(6, "0")
            line.put(7 if _NUMBER.fullmatch(line.words[6]) else 6, word)
        if not stated and not (network.is_pipe[link] and closed):  # [STATUS] may name a whole range
            self.editor.add("STATUS", [f" {self._links[name][0].words[0]} {word}"])
        before = "CV" if network.link_kind[link] == LinkKind.CHECK_PIPE else "Open" if closed else "Closed"
        self.changes.append(ModelChange(kind, name, "status", before, word, "", note))

    def add_emitter(self, node: int, flow: float, pressure: float, note: str) -> None:
        """Let a junction lose this much more at this pressure."""
        network, name = self.network, self.network.node_ids[node]
        if network.units.length == "ft":  # emitters count in psi there, whatever the pressure unit
            pressure *= _PSI_PER_M * self._gravity
        elif network.units.pressure in ("m", "kPa") and not made_by_2_3(network.source):
            pressure *= self._per_metre
        more, what = flow / self._flow / pressure**network.emitter_exponent, ("junction", name, "emitter")
        if lines := self.editor.by_id("EMITTERS")[name]:
            self._put(lines[-1], 1, _text(float(lines[-1].words[1]) + more), what, "", note)
        else:
            self.editor.add(
                "EMITTERS", [f" {self._nodes[name][0].words[0]} {_text(more)} ;Seepline: suspected leak"]
            )
            self.changes.append(ModelChange(*what, "", _text(more), "", note))

    def refine_patterns(self, step_s: int) -> None:
        """Take a shorter pattern step. Each value is repeated, so the patterns mean what they did."""
        patterns = self.network.patterns
        self._repeats = patterns.step_s // step_s
        for name, lines in self.editor.by_id("PATTERNS").items():
            left = len(patterns.factors[self._pattern_index[name]])  # less a value that only closes the run
            for line in lines if left > 1 else ():
                first, *words = line.words
                values = [word for word in words[: max(left, 0)] for _ in range(self._repeats)]
                values, left = values + words[max(left, 0) :], left - len(words)
                for at, word in enumerate(values[: len(words)], start=1):
                    line.put(at, word)
                line.following[:0] = _pattern_lines(first, values[len(words) :])
        for line in self.editor.rows("TIMES"):
            if [word[:4].upper() for word in line.words[:2]] == ["PATT", "TIME"]:
                before, after = " ".join(line.words[2:]), f"{step_s // 3600}:{step_s // 60 % 60:02}"
                after += f":{step_s % 60:02}" * bool(step_s % 60)
                line.keep(3)
                line.put(2, after)
                note = "Each pattern's values are repeated to suit."
                self.changes.append(ModelChange("times", "", "pattern step", before, after, "", note))

    def add_pattern(self, like: str, values: np.ndarray, note: str, figures: int = 4) -> str:
        """Add a pattern whose name recalls the ID `like`, and return that name."""
        stem = re.sub(r"[^A-Za-z0-9_.-]|-cal\d*$", "", like)[:22] or "pattern"
        names = (f"{stem}-cal{number if number > 1 else ''}" for number in itertools.count(1))
        name = next(name for name in names if name.upper() not in self._taken)
        self._taken.add(name.upper())
        lines = _pattern_lines(name, [_text(value, figures) for value in values])
        self.editor.add("PATTERNS", [f";Seepline: {note.encode('ascii', 'replace').decode()}", *lines])
        self.changes.append(
            ModelChange("pattern", name, "new pattern", "", f"{len(values)} values", "", note)
        )
        return name

    def _demand_lines(self, node: int) -> list[tuple[InpLine, int]]:
        """The lines that give a junction's demands, each with its word. [DEMANDS] overrides [JUNCTIONS]."""
        name = self.network.node_ids[node]
        return [(line, 1) for line in self._categories[name]] or [(self._nodes[name][0], 2)]

    def scale_demands(self, node: int, factor: float, patterns: Mapping[int, str], note: str = "") -> None:
        """Multiply each of a junction's demands. `patterns` replaces theirs, which it gives by number."""
        name, unit = self.network.node_ids[node], self.network.units.flow
        for line, at in self._demand_lines(node):
            words = line.words
            if len(words) <= at or not (base := float(words[at])):
                continue
            own = self._pattern_index.get(self.editor.name(words[at + 1]), 0) if words[at + 1 :] else 0
            if factor != 1:
                self._put(line, at, _text(base * factor), ("junction", name, "demand"), unit, note)
            if pattern := patterns.get(own or self._default_pattern):
                self._put(line, at + 1, pattern, ("junction", name, "demand pattern"), "", note)

    def set_demand(self, node: int, series: np.ndarray, note: str) -> None:
        """Give a junction a pattern of its own, with this demand at each step."""
        name, mean = self.network.node_ids[node], float(series.mean())
        if not mean:
            return self.scale_demands(node, 0.0, {}, note)
        pattern = self.add_pattern(name, series / mean, note)
        if total := self.network.patterns.base_demand[:, [node]].sum():
            return self.scale_demands(
                node, mean / total, dict.fromkeys(range(len(self.pattern_ids)), pattern), note
            )
        (line, at), *_ = lines = self._demand_lines(node)
        if len(line.words) < at:  # it has not even an elevation
            line.put(1, "0")
        what, base = ("junction", name, "demand"), mean / self._flow / self._multiplier
        for other, _ in lines:
            self._put(other, at, _text(base if other is line else 0.0), what, self.network.units.flow, note)
        self._put(line, at + 1, pattern, ("junction", name, "demand pattern"), "", note)

    def shift_reservoir(self, node: int, shift: np.ndarray) -> None:
        """Raise a reservoir by one value, or by one for each of a day's pattern steps."""
        network, name = self.network, self.network.node_ids[node]
        (line,), unit = self._nodes[name], network.units.length
        own = network.patterns.head_pattern[node]
        if len(line.words) > 3 or (len(shift) == 1 and not own):  # a tank without a diameter takes no pattern
            head = float(line.words[1]) + shift.mean() / self._length
            return self._put(line, 1, _text(head, 6), ("reservoir", name, "head"), unit)
        factors = np.repeat(network.patterns.factors[own], self._repeats if own else 1)
        steps = np.lcm(len(factors), len(shift))
        heads = (network.elevation[node] * np.resize(factors, steps) + np.resize(shift, steps)) / self._length
        base = (float(line.words[1]) if own else round(float(heads.mean()), 2)) or 1.0
        pattern = self.add_pattern(name, heads / base, f"The fitted head of {name}.", figures=7)
        self._put(line, 1, _text(base, 12), ("reservoir", name, "head"), unit)
        self._put(line, 2, pattern, ("reservoir", name, "head pattern"))

    def set_level(self, tank: int, level: float, note: str) -> None:
        network, name = self.network, self.network.node_ids[tank]
        line, what = self._nodes[name][0], ("tank", name, "initial level")
        least, most = line.words[3:5]
        word = _text(level / self._length, 4)
        word = least if float(word) <= float(least) else most if float(word) >= float(most) else word
        self._put(line, 2, word, what, network.units.length, note)

    def _settings(self, valve: int) -> list[tuple[InpLine, int, str]]:
        """Each line that gives a valve a setting or a status: the word, and what kind of line it is."""
        name, editor = self.network.link_ids[valve], self.editor
        found = [(self._links[name][0], 5, "setting")]
        found += [(line, 1, "initial setting") for line in self._statuses[name] if len(line.words) == 2]
        found += [(line, 2, "setting in a control") for line in editor.by_id("CONTROLS", word=1)[name]]
        acting = False
        for line in editor.rows("RULES"):
            words = line.words
            acting = words[0].upper() in ("THEN", "ELSE") or (acting and words[0].upper() == "AND")
            if acting and len(words) > 5 and editor.name(words[2]) == name:
                found.append((line, 5, "setting in a rule"))
        return [one for one in found if len(one[0].words) > one[1]]

    def shift_valve(self, valve: int, shift: float) -> None:
        """Raise a pressure valve's setting, and every one that a control or a rule gives it."""
        name, unit = self.network.link_ids[valve], self.network.units.pressure
        for line, at, quantity in self._settings(valve):
            if _NUMBER.fullmatch(line.words[at]):
                setting = max(float(line.words[at]) + shift * self._per_metre, 0.0)
                self._put(line, at, _text(setting), ("valve", name, quantity), unit)

    def schedule_valve(self, valve: int, shift: np.ndarray) -> bool:
        """Raise a pressure valve's setting by a value for each hour of the clock, with new controls.

        Returns False, and changes nothing, if anything but the time of day sets the valve.
        """
        network, lines = self.network, self._settings(valve)
        name, unit, start = network.link_ids[valve], network.units.pressure, network.patterns.start_clock_s
        controls = [line for line, _, _ in lines if line.section in ("CONTROLS", "RULES")]
        if not all(
            [word.upper()[:9] for word in line.words[3:5]] == ["AT", "CLOCKTIME"] for line in controls
        ):
            return False
        clock = np.union1d(np.arange(0, DAY_S, 3600), (network.day.timeline + start) % DAY_S)
        rows = network.day_rows(network.start_date + (2 * DAY_S + clock).astype("timedelta64[s]"))
        settings = network.day.setting[rows, valve]
        if not np.isfinite(settings).all() or network.day.shut[:, valve].any():
            return False
        words = [_text(max(value, 0.0) * self._per_metre, 4) for value in settings + shift[clock // 3600]]
        for line, at, quantity in lines:
            if line in controls:
                before = self.editor.name(" ".join(line.words))
                self.changes.append(ModelChange("valve", name, "control", before, "", "", "Now a comment."))
                line.comment_out()
            else:
                first = words[np.searchsorted(clock, start % DAY_S, side="right") - 1]
                self._put(line, at, first, ("valve", name, quantity), unit)
        written = [
            f"LINK {lines[0][0].words[0]} {word} AT CLOCKTIME {_clock(int(clock[at]))}"
            for at, word in enumerate(words)
            if word != words[at - 1]
        ]
        self.editor.add("CONTROLS", [";Seepline: the fitted setting by time of day", *written])
        self.changes += [
            ModelChange("valve", name, "control", "", self.editor.name(one), unit) for one in written
        ]
        return True


def _pattern_lines(name: str, values: list[str]) -> list[str]:
    starts = range(0, len(values), _VALUES_A_LINE)
    return [" ".join(["", name, *values[at : at + _VALUES_A_LINE]]) for at in starts]
