"""Opening a model in EPANET 2.3, so that its numbers mean what they meant in the version that made it."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from engine.network.dialects import METRIC_FLOWS, made_by_2_3, words_of
from engine.network.library import PATH_ENCODING, library, scratch_folder
from engine.network.toolkit import FLOW_UNITS, PRESSURE_UNITS, Count, EpanetError, Link, Node, Option, Project

_PRESSURE_VALVES, _RULE_PRESSURE = (3, 4, 5), 4  # EPANET's codes
_KPA_PER_M = 6.895 * 0.4333 / 0.3048  # by EPANET's own factors
_PARSING = threading.Lock()  # EPANET's parser uses strtok


def open_project(source: bytes) -> AbstractContextManager[Project]:
    """Open text from `safe_text`, in a folder of its own so that runs cannot meet."""
    return _opened(_with_stated_power(source) if b"POWE" in source.upper() else source)


def _with_stated_power(source: bytes) -> bytes:
    """EPANET 2.3.5 converts a pump's kilowatts twice. Give it the figure that comes out as the one stated."""
    lines, section, metric, weakened = source.split(b"\n"), b"", False, {}
    for at, line in enumerate(lines):
        if line.lstrip().startswith(b"["):
            section = line.lstrip()[:5].upper()
        elif section in (b"[OPTI", b"[PUMP"):
            words = words_of(line.partition(b";")[0])
            if section == b"[OPTI" and len(words) > 1 and words[0].upper().startswith(b"UNIT"):
                metric = words[1].upper().startswith(METRIC_FLOWS)
            for key in range(3, len(words) - 1, 2):
                if section == b"[PUMP" and words[key].upper().startswith(b"POWE"):
                    with suppress(ValueError):  # EPANET will name it
                        words[key + 1] = b"%r" % (float(words[key + 1]) / _power_gain())
                        weakened[at] = b" ".join(words) + line[len(line.partition(b";")[0].rstrip()) :]
    return b"\n".join(weakened.get(at, line) for at, line in enumerate(lines)) if metric else source


def _with_older_pressures(project: Project) -> None:
    """Before 2.3, metres of pressure allowed for the specific gravity, and emitters could count in kPa."""
    gravity = project.number("getoption", Option.SPECIFIC_GRAVITY)
    if project.integer("getflowunits") < FLOW_UNITS.index("L/s") or project.pressure_unit not in ("m", "kPa"):
        return
    if (per_metre := gravity * (_KPA_PER_M if project.pressure_unit == "kPa" else 1)) != 1:
        emitters = project.values(Node.EMITTER) * per_metre ** project.number(
            "getoption", Option.EMITTER_EXPONENT
        )
        for node in np.flatnonzero(emitters > 0):
            project.call("setnodevalue", node + 1, Node.EMITTER, emitters[node])
    if project.pressure_unit != "m" or gravity == 1:
        return
    valves = [
        link for link in project.each(Count.LINKS) if project.integer("getlinktype", link) in _PRESSURE_VALVES
    ]
    project.change_settings(valves, lambda setting: setting / gravity, Link.INITIAL_SETTING)
    for control, kind, link, setting, node, level in project.simple_controls():
        if node and project.integer("getnodetype", node) == 0:
            project.call("setcontrol", control, kind, link, setting, node, level / gravity)
    for rule in project.each(Count.RULES):
        for premise, _, _, variable, value in project.premises(rule):
            if variable == _RULE_PRESSURE:
                project.call("setpremisevalue", rule, premise, value / gravity)


@cache
def _power_gain() -> float:
    """How much stronger than stated this build runs a metric pump. 1 kW lifts 10 L/s by 10.2 m."""
    model = b"[JUNCTIONS]\nJ 0 10\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J POWER 1\n[OPTIONS]\nUnits LPS\n"
    with _opened(model) as project:
        (lift,) = (project.values(Node.HEAD)[0] for _ in project.steps(0))
    return 1 / 0.7457 if lift > 12 else 1.0


@contextmanager
def _opened(source: bytes) -> Iterator[Project]:
    project = Project()
    with scratch_folder() as name:
        model, report = Path(name, "model.inp"), Path(name, "model.rpt")
        model.write_bytes(source)
        failure = None
        try:
            with _PARSING:
                project.call("open", str(model).encode(PATH_ENCODING), str(report).encode(PATH_ENCODING), b"")
            project.pressure_unit = PRESSURE_UNITS[int(project.number("getoption", Option.PRESSURE_UNITS))]
            project.call("setoption", Option.PRESSURE_UNITS, float(PRESSURE_UNITS.index("m")))
            if not made_by_2_3(source):
                _with_older_pressures(project)
            yield project
        except EpanetError as error:
            failure = error
            raise
        finally:
            library().EN_closeH(project.handle)  # EN_close alone leaves the solver's memory behind
            library().EN_close(project.handle)
            library().EN_deleteproject(project.handle)
            if failure and report.exists():  # complete only now that EPANET has closed it
                failure.report = report.read_bytes()
