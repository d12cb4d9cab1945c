"""An open model, written out in the plainest words of EPANET 2.2, which WNTR reads without misreading.

EPANET's own writer rounds to four decimals, and uses keywords that WNTR refuses.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from engine.network.controls import (
    RULE_CLOCK_TIME,
    RULE_LINK,
    RULE_NODE,
    RULE_TIME,
    TIME_OF_DAY,
    TIMER,
)
from engine.network.model import LinkKind, Network, NodeKind
from engine.network.toolkit import SET_OPEN, Count, Link, Node, Option, Project, Time
from engine.units import FLOW_M3S, FOOT

Row = tuple[Any, ...]
_FLOW_WORDS = ("CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD")
_LPS, _PSI, _METRES, _PSI_PER_M = 5, 0.0, 2.0, 0.4333 / FOOT
_VARIABLES = (
    *("DEMAND", "HEAD", "HEAD", "LEVEL", "PRESSURE", "FLOW", "STATUS", "SETTING", "POWER"),
    *("TIME", "CLOCKTIME", "FILLTIME", "DRAINTIME"),
)
_RELATIONS = ("=", "<>", "<=", ">=", "<", ">", "IS", "NOT", "<", ">")
_STATUSES = ("", "OPEN", "CLOSED", "ACTIVE")
_TIMES = {
    "DURATION": Time.DURATION,
    "HYDRAULIC TIMESTEP": Time.HYDRAULIC_STEP,
    "PATTERN TIMESTEP": Time.PATTERN_STEP,
    "PATTERN START": Time.PATTERN_START,
    "REPORT TIMESTEP": Time.REPORT_STEP,
    "REPORT START": Time.REPORT_START,
    "RULE TIMESTEP": Time.RULE_STEP,
}
_OPTIONS = {
    "TRIALS": Option.TRIALS,
    "ACCURACY": Option.ACCURACY,
    "EMITTER EXPONENT": Option.EMITTER_EXPONENT,
    "DEMAND MULTIPLIER": Option.DEMAND_MULTIPLIER,
    "VISCOSITY": Option.VISCOSITY,
}


class PlainInp:
    """Writes a project, which may have been edited since it was opened from `network.source`."""

    def __init__(self, project: Project, network: Network) -> None:
        self.project, self.network = project, network
        self.notes: dict[str, None] = {}  # what EPANET 2.2 or WNTR cannot hold as it is
        if project.integer("getflowunits") >= len(_FLOW_WORDS):
            project.call("setflowunits", _LPS)
        self.metric = project.integer("getflowunits") >= _LPS
        project.call("setoption", Option.PRESSURE_UNITS, _METRES if self.metric else _PSI)
        self.nodes, self.links, self.patterns, self.curves = (
            ["", *(self._name(f"get{kind}id", index) for index in project.each(count))]
            for kind, count in (
                ("node", Count.NODES),
                ("link", Count.LINKS),
                ("pattern", Count.PATTERNS),
                ("curve", Count.CURVES),
            )
        )
        self.node_kind = [-1, *(project.integer("getnodetype", node) for node in project.each(Count.NODES))]
        self.link_kind = [-1, *(project.integer("getlinktype", link) for link in project.each(Count.LINKS))]

    def text(self) -> str:
        sections: dict[str, list[str]] = {}
        for rows in (
            self._nodes(),
            self._links(),
            self._series(),
            self._controls(),
            self._rules(),
            self._options(),
        ):
            for section, *words in rows:
                line = " ".join(f"{word:.12g}" if isinstance(word, float) else str(word) for word in words)
                sections.setdefault(section, []).append(line)
        return "".join(f"[{section}]\n" + "\n".join(lines) + "\n" for section, lines in sections.items())

    def _name(self, function: str, index: int) -> str:
        name = self.project.identifier(function, index).decode(self.network.encoding, "replace")
        plain = re.sub(r"\s", "_", name)
        if plain != name:
            self.notes["WNTR allows no spaces in IDs, so they have become underscores."] = None
        return plain

    def _nodes(self) -> Iterator[Row]:
        project = self.project
        value = {
            quantity: [0.0, *project.values(quantity).tolist()]
            for quantity in Node
            if quantity <= Node.CAN_OVERFLOW
        }
        leakage = self._leakage()
        for node in project.each(Count.NODES):
            name, elevation, level = (
                self.nodes[node],
                value[Node.ELEVATION][node],
                value[Node.TANK_LEVEL][node],
            )
            if self.node_kind[node] == NodeKind.JUNCTION:
                yield "JUNCTIONS", name, elevation
                for category in range(1, project.integer("getnumdemands", node) + 1):
                    if base := project.number("getbasedemand", node, category):
                        pattern = project.integer("getdemandpattern", node, category)
                        yield "DEMANDS", name, base, self.patterns[pattern or self._default_pattern]
                if emitter := leakage.get(node) or value[Node.EMITTER][node]:
                    yield "EMITTERS", name, emitter
            elif self.node_kind[node] == NodeKind.RESERVOIR:
                yield "RESERVOIRS", name, elevation + level, self.patterns[int(value[Node.PATTERN][node])]
            else:
                least, most, *size = (
                    value[one][node]
                    for one in (Node.MIN_LEVEL, Node.MAX_LEVEL, Node.TANK_DIAMETER, Node.MIN_VOLUME)
                )
                curve, spills = (
                    self.curves[int(value[Node.VOLUME_CURVE][node])],
                    value[Node.CAN_OVERFLOW][node],
                )
                yield (
                    "TANKS",
                    name,
                    elevation,
                    level,
                    least,
                    most,
                    *size,
                    curve or "*",
                    "YES" if spills else "",
                )

    def _leakage(self) -> dict[int, float]:
        """Emitters that stand for [LEAKAGE], and for the node's own emitter with it."""
        network = self.network
        if not (self.project.values(Link.LEAK_AREA).any() or self.project.values(Link.LEAK_EXPANSION).any()):
            return {}
        self.notes["WNTR has no [LEAKAGE], so emitters lose as much at the model's usual pressures."] = None
        flow = FLOW_M3S["L/s" if network.units.flow == "m³/s" else network.units.flow]
        per_unit = flow * (1.0 if self.metric else _PSI_PER_M) ** network.emitter_exponent
        return dict(enumerate((network.emitter / per_unit).tolist(), start=1))

    @property
    def _default_pattern(self) -> int:
        return int(self.project.number("getoption", Option.DEFAULT_PATTERN))

    def _links(self) -> Iterator[Row]:
        project = self.project
        value = {
            quantity: [0.0, *project.values(quantity).tolist()]
            for quantity in Link
            if quantity <= Link.INITIAL_SETTING
        }
        for link in project.each(Count.LINKS):
            kind, name = LinkKind(self.link_kind[link]), self.links[link]
            ends = [self.nodes[node] for node in project.get("getlinknodes", link, returns="ii")]
            diameter, length, roughness, minor, status, setting = (column[link] for column in value.values())
            if kind <= LinkKind.PIPE:
                state = "CV" if kind == LinkKind.CHECK_PIPE else "OPEN" if status else "CLOSED"
                yield "PIPES", name, *ends, length, diameter, roughness, minor, state
                continue
            if kind == LinkKind.PUMP:
                curve, power, pattern = (
                    project.number("getlinkvalue", link, one)
                    for one in (Link.PUMP_CURVE, Link.PUMP_POWER, Link.PATTERN)
                )
                drive = ("HEAD", self.curves[int(curve)]) if curve else ("POWER", power)
                speed = ("PATTERN", self.patterns[int(pattern)]) if pattern else ("SPEED", setting or 1.0)
                yield "PUMPS", name, *ends, *drive, *speed
            elif kind == LinkKind.GPV:
                curve = project.number("getlinkvalue", link, Link.GPV_CURVE)
                yield "VALVES", name, *ends, diameter, "GPV", self.curves[int(curve)], minor
            else:
                word = "TCV" if kind == LinkKind.PCV else kind.name
                yield "VALVES", name, *ends, diameter, word, self._setting(link, setting), minor
            if status == 0 or (status == 1 and kind not in (LinkKind.PUMP, LinkKind.GPV)):
                yield "STATUS", name, "OPEN" if status else "CLOSED"

    def _setting(self, link: int, setting: float) -> float:
        """A positional valve's % open becomes the loss coefficient of a throttle valve."""
        if self.link_kind[link] != LinkKind.PCV:
            return setting
        self.notes["WNTR has no PCV, so a TCV with the same losses stands for each."] = None
        points = self.project.curve(self.project.number("getlinkvalue", link, Link.PCV_CURVE))
        share = np.interp(setting, *np.transpose([[0, 0], *points, [100, 100]])) / 100
        return self.project.number("getlinkvalue", link, Link.MINOR_LOSS) / max(float(share), 1e-6) ** 2

    def _series(self) -> Iterator[Row]:
        for pattern in self.project.each(Count.PATTERNS):
            yield "PATTERNS", self.patterns[pattern], *(self.project.pattern(pattern) or [1.0])
        for curve in self.project.each(Count.CURVES):
            yield from (("CURVES", self.curves[curve], *point) for point in self.project.curve(curve))

    def _controls(self) -> Iterator[Row]:
        for _, kind, link, setting, node, level in self.project.simple_controls():
            is_status = abs(setting) >= SET_OPEN or self.link_kind[link] <= LinkKind.PIPE
            action = ("OPEN" if setting > 0 else "CLOSED") if is_status else self._setting(link, setting)
            if kind == TIMER:
                when: Row = ("AT TIME", _duration(level))
            elif kind == TIME_OF_DAY:
                when = ("AT CLOCKTIME", _clock(level))
            else:
                when = ("IF NODE", self.nodes[node], "ABOVE" if kind else "BELOW", level)
            yield "CONTROLS", "LINK", self.links[link], action, *when

    def _rules(self) -> Iterator[Row]:
        project, begun = self.project, set()
        for rule, branch, action in project.rule_actions():
            if rule not in begun:
                begun.add(rule)
                yield "RULES", "RULE", self._name("getruleID", rule)
                yield from (
                    ("RULES", *self._premise(rule, premise)) for premise, *_ in project.premises(rule)
                )
            link, status, setting = project.get(f"get{branch}action", rule, action, returns="iid")
            what = (
                ("STATUS IS", _STATUSES[status])
                if status > 0
                else ("SETTING IS", self._setting(link, setting))
            )
            yield (
                "RULES",
                branch.upper() if action == 1 else "AND",
                self._link_word(link),
                self.links[link],
                *what,
            )
            _, then, otherwise, priority = project.get("getrule", rule, returns="iiid")
            if (branch, action) == (("else", otherwise) if otherwise else ("then", then)):
                yield "RULES", "PRIORITY", priority

    def _premise(self, rule: int, premise: int) -> Row:
        joint, kind, subject, variable, relation, status, value = self.project.get(
            "getpremise", rule, premise, returns="iiiiiid"
        )
        if kind == RULE_NODE:
            about: Row = (NodeKind(self.node_kind[subject]).name, self.nodes[subject])
        else:
            about = (self._link_word(subject), self.links[subject]) if kind == RULE_LINK else ("SYSTEM",)
        if variable in (RULE_TIME, RULE_CLOCK_TIME):
            value = _duration(value) if variable == RULE_TIME else _clock(value)
        word = "IF" if premise == 1 else "OR" if joint == 3 else "AND"
        return (
            word,
            *about,
            _VARIABLES[variable],
            _RELATIONS[relation],
            _STATUSES[status] if status > 0 else value,
        )

    def _link_word(self, link: int) -> str:
        return {LinkKind.CHECK_PIPE: "PIPE", LinkKind.PIPE: "PIPE", LinkKind.PUMP: "PUMP"}.get(
            LinkKind(self.link_kind[link]), "VALVE"
        )

    def _options(self) -> Iterator[Row]:
        project = self.project
        yield from (("TIMES", word, _duration(project.time(one))) for word, one in _TIMES.items())
        yield "TIMES", "START CLOCKTIME", _clock(project.time(Time.START_CLOCK))
        yield "OPTIONS", "UNITS", _FLOW_WORDS[project.integer("getflowunits")]
        yield "OPTIONS", "HEADLOSS", self.network.headloss
        yield "OPTIONS", "UNBALANCED CONTINUE 10"
        yield from (("OPTIONS", word, project.number("getoption", one)) for word, one in _OPTIONS.items())
        # In metres, EPANET 2.2 would apply the gravity to settings that are heads already.
        yield (
            "OPTIONS",
            "SPECIFIC GRAVITY",
            1.0 if self.metric else project.number("getoption", Option.SPECIFIC_GRAVITY),
        )
        # Every demand names its pattern, and one that names none must stay constant.
        constant = project.unused_pattern_name(b"constant").decode()
        yield "PATTERNS", constant, 1.0
        yield "OPTIONS", "PATTERN", constant
        driven, least, needed, exponent = project.get("getdemandmodel", returns="iddd")
        if driven:
            yield "OPTIONS", "DEMAND MODEL PDA"
            words = {"MINIMUM PRESSURE": least, "REQUIRED PRESSURE": needed, "PRESSURE EXPONENT": exponent}
            yield from (("OPTIONS", *pair) for pair in words.items())


def _duration(seconds: float) -> str:
    seconds = max(round(seconds), 0)
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _clock(seconds: float) -> str:
    return f"{_duration(seconds % 43200)} {'AM' if seconds % 86400 < 43200 else 'PM'}"
