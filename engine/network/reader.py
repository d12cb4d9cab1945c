"""From an .inp file to a Network. EPANET itself decides what the file means."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.errors import InputError
from engine.network.conversion import to_si
from engine.network.dialects import about_lines
from engine.network.distances import pipe_graph
from engine.network.inp_text import MOST_PROBLEMS, safe_text
from engine.network.layout import complete_layout, looks_geographic, really_located
from engine.network.library import library, scratch_folder
from engine.network.model import Network, NodeKind, checked_start_day
from engine.network.refusals import LINK_SECTIONS, NODE_SECTIONS, SourceLines, explain, refused_lines
from engine.network.wntr_bridge import from_wntr
from engine.progress import while_ticking
from engine.units import DAY_S, LENGTH_M

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

MAX_BYTES = 100_000_000
_TIMEOUT_S = 180
_MOST_TRIES = 4  # skipping a line can bring another to light, such as one that names a skipped curve


def read_network(
    path: str | os.PathLike[str] | WaterNetworkModel,
    *,
    name: str | None = None,
    start_day: str | date | None = None,
) -> Network:
    """Read a hydraulic model, and have EPANET run it once.

    Args:
        path: An EPANET .inp file, from any version since 2.0 and in any units, or a WNTR `WaterNetworkModel`.
        name: What messages call the model. By default it is the file's name.
        start_day: The weekday ("Sunday") or the date ("2024-03-13") on which the model's run starts. It
            matters only if the model's days differ. Without it, `estimate` and `locate` take the day that
            the readings suggest, and `simulate` takes a Monday.

    Returns:
        The model in SI. Its `warnings` say what was translated or skipped.

    Raises:
        InputError: The file cannot be opened, or EPANET cannot read or run it. `problems` has a sentence for
            each fault, with its line.
        SeeplineError: No EPANET library runs on this computer.
    """
    day, notes = checked_start_day(start_day), list[str]()
    if isinstance(path, str | os.PathLike):
        name = name or Path(path).name
        data = _file_bytes(Path(path), name)
    else:
        name, data, notes = from_wntr(path, name)
    network = parse_network(data, name)
    return replace(network, start_day=day or network.start_day, warnings=(*notes, *network.warnings))


def _file_bytes(path: Path, name: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name} cannot be opened: {error.strerror}. Check the path.") from error
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES // 10**6} MB for a model. Export one district."
        )
    return data


def parse_network(data: bytes, name: str) -> Network:
    text = safe_text(name, data)
    source, notes = text.source, list(text.notes)
    for tries_left in reversed(range(_MOST_TRIES)):
        lines = SourceLines(name, source, text.encoding)
        answer, run = _ask_epanet(name, source, text.encoding)
        skipped = lines.without_flow([number for number, _ in refused_lines(lines, answer["report"])])
        if not (skipped and tries_left):
            break
        why = "this is skipped, since EPANET 2.3 refuses it and no head or flow depends on it"
        notes.append(about_lines(name, skipped, f"{why} ({lines.text(skipped[0])})"))
        source = lines.blanked(skipped)
    _check(lines, answer, run)
    network = to_si(name, source, text.encoding, answer, run)
    warnings = (*notes, *lines.skipped_links(network.link_ids), *network.warnings)
    return _with_layout(replace(network, warnings=warnings, start_day=text.start_day, original=data))


def model_heads(network: Network, hour: float) -> np.ndarray:
    """Every node's head at this hour of the model's own run."""
    if not 0 <= hour <= 24 * 366:
        raise InputError(f"Hour {hour:g} is outside the model's run. Give an hour from 0 to {24 * 366}.")
    seconds = round(hour * 3600)
    # Later, `day` may have begun a pattern again where the file has a value that closes the run.
    if seconds in network.day.seconds and (not seconds or seconds + network.patterns.start_s < DAY_S):
        return network.day.heads[np.searchsorted(network.day.seconds, seconds)]
    answer, run = _ask_epanet(network.name, network.source, network.encoding, seconds)
    _check(SourceLines(network.name, network.source, network.encoding), answer, run)
    return run["HEAD"][0] * LENGTH_M[network.units.length]


def _ask_epanet(name: str, source: bytes, encoding: str, *seconds: int) -> tuple[Any, dict[str, np.ndarray]]:
    library()  # if it is missing, say so here, where it cannot be taken for a crash on this file
    with scratch_folder() as folder:
        Path(folder, "model.inp").write_bytes(source)
        command = [sys.executable, "-m", "engine.network.extract", folder, *map(str, seconds)]
        search_path = [str(Path(__file__).parents[2]), *(str(Path(entry).resolve()) for entry in sys.path)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(search_path), "TMPDIR": folder}
        try:
            child = while_ticking(
                lambda: subprocess.run(
                    command, cwd=folder, env=environment, capture_output=True, timeout=_TIMEOUT_S
                )
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{name}: EPANET did not finish running the model in {_TIMEOUT_S} s. "
                "Check the steps in [TIMES] and the trials in [OPTIONS]."
            ) from None
        if child.returncode:
            raise InputError(f"{name}: EPANET crashed on this file. Open it in EPANET and export it again.")
        answer = json.loads(Path(folder, "answer.json").read_text(encoding="ascii"))
        run = {}
        if "error" not in answer:
            with np.load(Path(folder, "day.npz")) as stored:
                run = dict(stored)

    def decoded(raw: str) -> str:
        return raw.encode("latin-1").decode(encoding, "replace")

    answer |= {
        key: [decoded(raw) for raw in answer[key]] for key in ("node_ids", "link_ids") if key in answer
    }
    return answer | {"report": decoded(f"{answer.get('report', '')}\n{answer.get('error', '')}")}, run


def _check(lines: SourceLines, answer: Any, run: dict[str, np.ndarray]) -> None:
    """Refuse a model that EPANET did not read and run."""
    problems = explain(lines, refused_lines(lines, answer["report"]))
    if not problems and "node_ids" in answer:
        problems = _not_numbers(lines, answer)
        if run and np.isfinite(run["HEAD"]).all() and np.isfinite(run["FLOW"]).all() and not problems:
            return
        problems += _without_source(lines, answer)
    cause = answer.get("error", "no finite heads and flows")
    raise InputError(
        *problems or [f"{lines.name}: EPANET cannot run the model ({cause}). Correct it in EPANET."]
    )


def _without_source(lines: SourceLines, answer: Any) -> list[str]:
    """The likely cause when EPANET reads a model and cannot solve it: parts with no source."""
    size = len(answer["node_ids"])
    start, end = np.array(answer["ends"], dtype=np.intp).reshape(-1, 2).T - 1
    _, part = connected_components(sparse.coo_array((np.ones(len(start)), (start, end)), shape=(size, size)))
    problems = []
    for dry in np.setdiff1d(part, part[np.array(answer["node_kind"]) != NodeKind.JUNCTION])[:MOST_PROBLEMS]:
        first, *others = (answer["node_ids"][node] for node in np.flatnonzero(part == dry))
        cause = f"no link joins node {first}, and {len(others)} more beside it, to a reservoir or a tank"
        problems.append(lines.problem(lines.defining(first, NODE_SECTIONS), cause, "Connect or delete them"))
    return problems


def _not_numbers(lines: SourceLines, answer: Any) -> list[str]:
    """EPANET takes "nan" and "inf" for numbers."""
    problems = []
    for kind, sections in (("node", NODE_SECTIONS), ("link", LINK_SECTIONS)):
        for at in np.flatnonzero(~np.isfinite(list(answer[kind].values())).all(axis=0))[:MOST_PROBLEMS]:
            element = answer[f"{kind}_ids"][at]
            cause = f"a value of {kind} {element} is not a number"
            problems.append(lines.problem(lines.defining(element, sections), cause))
    return problems


def _with_layout(network: Network) -> Network:
    located, notes = really_located(network.xy), []
    geographic = looks_geographic(network.xy, located, network.start, network.end, network.length)
    if geographic:
        notes.append(
            f"{network.name}: the coordinates look like longitude and latitude; the map is scaled to suit."
        )
    xy = network.xy
    if not located.all():
        xy = complete_layout(xy, located, pipe_graph(network))
        notes.append(
            f"{network.name}: {(~located).sum()} of {len(located)} nodes have no coordinates. "
            "They are laid out from the pipes, so their places on the map are schematic."
        )
    vertices = network.vertices if located.any() else {}
    warnings = (*network.warnings, *notes)
    return replace(
        network, xy=xy, located=located, vertices=vertices, geographic=geographic, warnings=warnings
    )
