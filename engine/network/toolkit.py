"""A thin binding to the EPANET 2.3 library.

`epyt`'s own wrapper imports matplotlib and pandas, and writes files beside the model. Indices here
start at 1 and values are in the file's units, as in EPANET's toolkit manual; pressures are in metres.
"""

import ctypes
import itertools
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any

import numpy as np

from engine.errors import HydraulicError
from engine.network.library import epyt_folder as epyt_folder
from engine.network.library import library


class Count(IntEnum):
    NODES = 0
    LINKS = 2
    PATTERNS = 3
    CURVES = 4
    CONTROLS = 5
    RULES = 6


class Node(IntEnum):
    ELEVATION = 0
    PATTERN = 2
    EMITTER = 3
    TANK_LEVEL = 8
    HEAD = 10
    PRESSURE = 11
    TANK_DIAMETER = 17
    MIN_VOLUME = 18
    VOLUME_CURVE = 19
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    CAN_OVERFLOW = 26
    EMITTER_FLOW = 29
    LEAKAGE_FLOW = 30
    DEMAND_FLOW = 31


class Link(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    PATTERN = 15
    STATE = 16  # EPANET's internal status, for any link: 2 is closed, 4 an active valve
    PUMP_POWER = 18
    PUMP_CURVE = 19
    GPV_CURVE = 24
    PCV_CURVE = 25
    LEAK_AREA = 26
    LEAK_EXPANSION = 27


class Time(IntEnum):
    DURATION = 0
    HYDRAULIC_STEP = 1
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    REPORT_START = 6
    RULE_STEP = 7
    START_CLOCK = 10
    ELAPSED = 11


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    EMITTER_EXPONENT = 3
    DEMAND_MULTIPLIER = 4
    HEADLOSS = 7
    SPECIFIC_GRAVITY = 12
    VISCOSITY = 13
    UNBALANCED = 14
    DEFAULT_PATTERN = 23
    EMITTER_BACKFLOW = 24
    PRESSURE_UNITS = 25


FLOW_UNITS = ("cfs", "gpm", "MGD", "IMGD", "AFD", "L/s", "L/min", "ML/d", "m³/h", "m³/d", "m³/s")
PRESSURE_UNITS = ("psi", "kPa", "m", "bar", "ft")
SET_CLOSED, SET_OPEN = -1e10, 1e10  # the settings of a control that stand for a status
_ACTIVE = 2  # the initial status of a valve that regulates

_FLOATS = (float, np.floating)
_OUTPUTS: dict[str, Any] = {"i": ctypes.c_int, "l": ctypes.c_long, "d": ctypes.c_double}


class EpanetError(HydraulicError):
    """EPANET returned an error code. `report` is its report file, which has the details."""

    report = b""


class Project:
    """One open model."""

    def __init__(self) -> None:
        self.handle = ctypes.c_void_p()
        self.warning_codes: set[int] = set()
        self.pressure_unit = "m"  # the file's own
        library().EN_createproject(ctypes.byref(self.handle))

    def call(self, function: str, *arguments: Any) -> None:
        """Call EN_<function>. A float goes as a double and an integer as an int."""
        converted = [
            ctypes.c_double(float(a))
            if isinstance(a, _FLOATS)
            else int(a)
            if isinstance(a, np.integer)
            else a
            for a in arguments
        ]
        code = getattr(library(), f"EN_{function}")(self.handle, *converted)
        if code > 100:
            message = ctypes.create_string_buffer(256)
            library().EN_geterror(code, message, 255)
            raise EpanetError(message.value.decode("ascii", "replace"))
        if code:
            self.warning_codes.add(code)

    def get(self, function: str, *arguments: Any, returns: str) -> list[Any]:
        """Call a function whose last arguments are outputs: i(nt), l(ong) or d(ouble), a letter each."""
        outputs = [_OUTPUTS[kind]() for kind in returns]
        self.call(function, *arguments, *map(ctypes.byref, outputs))
        return [output.value for output in outputs]

    def integer(self, function: str, *arguments: Any) -> int:
        return self.get(function, *arguments, returns="i")[0]

    def number(self, function: str, *arguments: Any) -> float:
        return self.get(function, *arguments, returns="d")[0]

    def identifier(self, function: str, index: int) -> bytes:
        text = ctypes.create_string_buffer(64)
        self.call(function, index, text)
        return text.value

    def of_each(self, function: str, count: Count, *, returns: str) -> list[list[Any]]:
        """`get` for every node or link, several times as fast. Where EPANET has no value, it is NaN."""
        outputs = [_OUTPUTS[kind]() for kind in returns]
        ask, pointers = getattr(library(), f"EN_{function}"), [*map(ctypes.byref, outputs)]
        return [
            [np.nan] * len(outputs) if ask(self.handle, index, *pointers) else [one.value for one in outputs]
            for index in self.each(count)
        ]

    def identifiers(self, function: str, count: Count) -> list[bytes]:
        ask, text = getattr(library(), f"EN_{function}"), ctypes.create_string_buffer(64)
        return [b"" if ask(self.handle, index, text) else text.value for index in self.each(count)]

    def demands(self) -> list[tuple[int, int, float]]:
        """The (node, pattern, base flow) of every demand."""
        epanet, pattern, base, found = library(), ctypes.c_int(), ctypes.c_double(), []
        for node, (count,) in enumerate(self.of_each("getnumdemands", Count.NODES, returns="i"), 1):
            for demand in range(1, count + 1):
                epanet.EN_getdemandpattern(self.handle, node, demand, ctypes.byref(pattern))
                epanet.EN_getbasedemand(self.handle, node, demand, ctypes.byref(base))
                found.append((node, pattern.value, base.value))
        return found

    def each(self, count: Count) -> range:
        return range(1, self.integer("getcount", count) + 1)

    def pattern(self, index: int) -> list[float]:
        steps = range(1, self.integer("getpatternlen", index) + 1)
        return [self.number("getpatternvalue", index, step) for step in steps]

    def set_pattern(self, index: int, values: Any) -> None:
        values = np.ascontiguousarray(values, dtype=float)
        self.call("setpattern", index, values.ctypes.data_as(ctypes.c_void_p), len(values))

    def curve(self, index: float) -> list[list[float]]:
        """A curve's points; curve 0 has none."""
        points = range(1, self.integer("getcurvelen", int(index)) + 1) if index > 0 else ()
        return [self.get("getcurvevalue", int(index), point, returns="dd") for point in points]

    def unused_pattern_name(self, stem: bytes) -> bytes:
        taken = {self.identifier("getpatternid", pattern) for pattern in self.each(Count.PATTERNS)}
        return next(name for number in itertools.count(1) if (name := b"%s-%d" % (stem, number)) not in taken)

    def add_pattern(self, name: bytes, values: Any) -> int:
        self.call("addpattern", name)
        self.set_pattern(index := self.integer("getcount", Count.PATTERNS), values)
        return index

    def simple_controls(self) -> list[list[Any]]:
        """The (index, kind, link, setting, node, level or time) of every enabled control."""
        return [
            [control, *self.get("getcontrol", control, returns="iidid")]
            for control in self.each(Count.CONTROLS)
            if self.integer("getcontrolenabled", control)
        ]

    def premises(self, rule: int) -> Iterator[tuple[int, int, int, int, float]]:
        """The (index, kind of subject, subject, variable, value) of each premise of a rule."""
        for premise in range(1, self.get("getrule", rule, returns="iiid")[0] + 1):
            _, kind, subject, variable, _, _, value = self.get("getpremise", rule, premise, returns="iiiiiid")
            yield premise, kind, subject, variable, value

    def rule_actions(self) -> Iterator[tuple[int, str, int]]:
        """The (rule, "then" or "else", action) of every action of an enabled rule."""
        for rule in self.each(Count.RULES):
            if self.integer("getruleenabled", rule):
                _, then, otherwise, _ = self.get("getrule", rule, returns="iiid")
                for branch, count in (("then", then), ("else", otherwise)):
                    yield from ((rule, branch, action + 1) for action in range(count))

    def change_settings(self, valves: list[int], change: Callable[[float], float], which: Link) -> None:
        """Change the valves' SETTING or INITIAL_SETTING, and each that a control or a rule would give."""
        for valve in valves:
            status = self.number("getlinkvalue", valve, Link.INITIAL_STATUS)
            if setting := self.number("getlinkvalue", valve, which):  # 0 while its status is fixed
                self.call("setlinkvalue", valve, which, max(change(setting), 0.0))
                if which == Link.INITIAL_SETTING and status != _ACTIVE:  # a new setting makes it regulate
                    self.call("setlinkvalue", valve, Link.INITIAL_STATUS, status)
        for control, kind, link, setting, node, level in self.simple_controls():
            if link in valves and abs(setting) < SET_OPEN:
                self.call("setcontrol", control, kind, link, max(change(setting), 0.0), node, level)
        for rule, branch, action in self.rule_actions():
            link, status, setting = self.get(f"get{branch}action", rule, action, returns="iid")
            if link in valves and setting >= 0:
                self.call(f"set{branch}action", rule, action, link, status, max(change(setting), 0.0))

    def time(self, parameter: Time) -> int:
        return self.get("gettimeparam", parameter, returns="l")[0]

    def set_time(self, parameter: Time, seconds: int) -> None:
        self.call("settimeparam", parameter, ctypes.c_long(int(seconds)))

    def values(self, quantity: Node | Link) -> np.ndarray:
        """One quantity of every node, or of every link."""
        function, count = (
            ("getnodevalues", Count.NODES) if isinstance(quantity, Node) else ("getlinkvalues", Count.LINKS)
        )
        values = np.zeros(self.integer("getcount", count))
        self.call(function, quantity, values.ctypes.data_as(ctypes.c_void_p))
        return values

    def advance(self, now: int) -> int:
        """Move on from the state solved at `now`. Returns the seconds moved, or 0 at the end of the run."""
        return self.get("nextH", returns="l")[0]

    def steps(self, duration_s: int, advance: Callable[[int], int] | None = None) -> Iterator[int]:
        """Run the hydraulics, yielding the time of each solved state. An unbalanced step does not stop it."""
        self.set_time(Time.DURATION, duration_s)
        if self.number("getoption", Option.UNBALANCED) < 0:
            self.call("setoption", Option.UNBALANCED, 10.0)
        self.call("openH")
        self.call("initH", 10)  # fresh flows, and no hydraulics file
        while True:
            yield (now := self.get("runH", returns="l")[0])
            if (advance or self.advance)(now) <= 0:
                break
        self.call("closeH")
