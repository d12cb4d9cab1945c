"""From stored files to the engine's values, each computed once. `inputs` is an Investigation or a Run.

The keys of `inputs.reading`, all optional:
    pressure_unit, flow_unit, level_unit, demand_unit, timezone    as `read_readings` takes them
    start_day  as `read_network` takes it
    answers    {file name: {a question's option: the choice}}
    mapping    [an Assignment's fields], applied after the sensor file
    moves      [[logger, node, time, elevation or null]], as `read_readings` takes them; see moves.py
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from app.workspace.cache import Memory, T, on_disk
from app.workspace.records import READING_ROLES, Inputs, StoredFile
from app.workspace.store import Workspace
from engine.errors import InputError
from engine.progress import Progress, part

if TYPE_CHECKING:
    import numpy as np

    from engine.network.model import Network
    from engine.readings.inspection import Inspection
    from engine.readings.model import Readings
    from engine.readings.parsing.parsed import ParsedFile

_OPTIONS = ("pressure_unit", "flow_unit", "level_unit", "demand_unit", "timezone", "moves")
_networks, _inspections, _truths = Memory(6), Memory(3), Memory(2)
_PARSING = 0.8  # its share of the time to read files; the rest is matching, checking and aligning
_under_way: dict[str, tuple[float, str]] = {}


def accept_file(
    workspace: Workspace, investigation: str, role: str, name: str, content: IO[bytes]
) -> StoredFile:
    """Store an upload. A model or a small table is read first, so a broken one never replaces a good one."""
    from engine.network.reader import read_network
    from engine.readings.pipe_table import read_pipe_table
    from engine.readings.sensor_file import read_sensor_file

    models = []

    def check(path: Path, file: StoredFile) -> None:
        if role == "network":
            models.append(read_network(path, name=file.name))
        elif role == "sensors":
            read_sensor_file(path, name=file.name)
        elif role == "pipes":
            read_pipe_table(network(workspace, workspace.get(investigation)), path, name=file.name)

    file = workspace.add_file(investigation, role, name, content, check)
    if models:
        on_disk(workspace.path(investigation, file), ["network", file.name], models.pop)
    return file


def network(workspace: Workspace, inputs: Inputs) -> Network:
    from engine.network.reader import read_network

    if not inputs.of("network"):
        raise InputError("There is no model yet. Add an EPANET .inp file in the Data view.")
    file = inputs.of("network")[0]
    path = workspace.path(inputs.investigation, file)
    model = _networks.get(
        [file.sha256, file.name],
        lambda: on_disk(path, ["network", file.name], lambda: read_network(path, name=file.name)),
    )
    if day := inputs.reading.get("start_day"):
        return _networks.get([file.sha256, file.name, day], lambda: model.starting_on(day))
    return model


def inspection(workspace: Workspace, inputs: Inputs) -> Inspection:
    """What was understood of the readings, with their problems and questions."""
    from engine.readings.inspection import Assignment
    from engine.readings.reader import assemble
    from engine.readings.sensor_file import read_sensor_file

    def report(fraction: float, message: str) -> None:
        _under_way[inputs.investigation] = (fraction, message)

    def compute() -> Inspection:
        known = {field.name for field in fields(Assignment)}
        sensors = [
            assignment
            for file in inputs.of("sensors")
            for assignment in read_sensor_file(workspace.path(inputs.investigation, file), name=file.name)
        ]
        for edit in inputs.reading.get("mapping", ()):
            sensors.append(Assignment(**{name: value for name, value in edit.items() if name in known}))
        model = network(workspace, inputs)
        files, parsed, done = inputs.of(*READING_ROLES), [], 0.0
        for file in files:
            share = _PARSING * file.size / (sum(one.size for one in files) or 1)
            kind = None if file.role == "readings" else file.role
            parsed.append((kind, _parsed(workspace, inputs, file, part(report, done, done + share))))
            done += share
        options = {name: inputs.reading[name] for name in _OPTIONS if inputs.reading.get(name)}
        return assemble(model, parsed, sensors=sensors, progress=part(report, _PARSING, 1), **options)

    def compute_in_view() -> Inspection:
        try:
            return compute()
        finally:
            _under_way.pop(inputs.investigation, None)

    return _inspections.get(fingerprint(inputs), compute_in_view)


def progress_of(investigation: str) -> tuple[float, str] | None:
    """While another thread reads an investigation's files: the fraction done, and what it is doing."""
    return _under_way.get(investigation)


def readings(workspace: Workspace, inputs: Inputs) -> Readings:
    """The readings, or an InputError with every problem and open question."""
    if not inputs.of(*READING_ROLES):
        raise InputError("There are no readings yet. Add your logger exports in the Data view.")
    return inspection(workspace, inputs).checked()


def true_heads(workspace: Workspace, inputs: Inputs) -> tuple[np.ndarray, np.ndarray] | None:
    """Times, and heads at every node (NaN where not given); None without such a file."""
    from engine.readings.reader import read_true_heads

    return _truth(workspace, inputs, "true_heads", read_true_heads)


def true_flows(workspace: Workspace, inputs: Inputs) -> tuple[np.ndarray, np.ndarray] | None:
    """Times, and flows in every link, likewise."""
    from engine.readings.reader import read_true_flows

    return _truth(workspace, inputs, "true_flows", read_true_flows)


def _truth(workspace: Workspace, inputs: Inputs, role: str, read: Callable[..., T]) -> T | None:
    if not inputs.of(role):
        return None
    file = inputs.of(role)[0]
    path, answers = (
        workspace.path(inputs.investigation, file),
        _answers(inputs, file),
    )
    return _truths.get(
        [role, fingerprint(inputs)], lambda: read(network(workspace, inputs), path, name=file.name, **answers)
    )


def fingerprint(inputs: Inputs) -> list[Any]:
    """Equal for equal inputs: a key for whatever is computed from them."""
    readings = [(file.role, file.name, file.sha256) for file in inputs.of(*READING_ROLES)]
    others = [file for file in inputs.analysed if file.role not in READING_ROLES]
    # A model is the same under any name. Other names key the answers to the readers' questions.
    singles = sorted((file.role, "" if file.role == "network" else file.name, file.sha256) for file in others)
    return [[*singles, *readings], inputs.reading]


def _parsed(workspace: Workspace, inputs: Inputs, file: StoredFile, progress: Progress) -> ParsedFile:
    from engine.readings.parsing.table import parse_file

    path = workspace.path(inputs.investigation, file)
    answers = _answers(inputs, file)
    return on_disk(
        path,
        ["readings", file.name, answers],
        lambda: parse_file(path, name=file.name, progress=progress, **answers),
    )


def _answers(inputs: Inputs, file: StoredFile) -> dict[str, Any]:
    from engine.readings.parsing.parsed import ANSWERS

    given = inputs.reading.get("answers", {}).get(file.name, {})
    return {option: given[option] for option in ANSWERS if option in given}
