"""Models to and from WNTR, which is slow to import and so is imported only here, when it is used."""

from __future__ import annotations

import re
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import TYPE_CHECKING, Any

from engine.errors import InputError, SeeplineError
from engine.network.model import Network
from engine.network.opening import open_project
from engine.network.plain_inp import PlainInp
from engine.network.toolkit import Project

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

_QUALITY_AND_ENERGY = re.compile(
    r"^\[(?:ENERGY|REACTIONS|QUALITY|SOURCES|MIXING)\]\n(?:[^\[\n].*\n|\n)*", re.M
)
_QUALITY_OPTION = re.compile(r"^(?:QUALITY|DIFFUSIVITY|TOLERANCE)[ \t].*\n", re.M | re.I)


def import_wntr() -> ModuleType:
    try:
        return import_module("wntr")
    except ImportError as error:
        raise SeeplineError(
            f"This needs WNTR, which does not load ({error}). Run `pip install wntr`. From Python 3.14 on, "
            "that takes a C++ compiler."
        ) from error


def from_wntr(model: Any, name: str | None) -> tuple[str, bytes, list[str]]:
    """A WaterNetworkModel's name, its .inp text, and what that leaves out."""
    wntr = sys.modules.get("wntr")  # whoever has such a model has imported it
    if wntr is None or not isinstance(model, wntr.network.WaterNetworkModel):
        raise InputError(
            f"A {type(model).__name__} is not a model. Give the path of an .inp file, or a WaterNetworkModel."
        )
    name = name or Path(str(model.name or "WNTR model")).name
    with TemporaryDirectory(prefix="seepline-") as folder:
        path = Path(folder, "model.inp")
        try:
            units = model.options.hydraulic.inpfile_units
            wntr.epanet.InpFile().write(str(path), model, units=units, force_coordinates=True)
        except Exception as error:  # WNTR raises every kind
            raise InputError(
                f"{name}: WNTR cannot write the model for EPANET ({error}). Correct it."
            ) from error
        data = path.read_bytes()
    # WNTR keeps six decimals of a multiplier, which is too few where a pattern holds flows in m³/s.
    exact = "".join(
        f"{one} {value:.12g}\n"
        for one, pattern in model.patterns()
        for value in pattern.multipliers
        if len(pattern)
    )
    data = re.sub(rb"(?ms)(?<=^\[PATTERNS\]\n).*?(?=^\[)", lambda _: exact.encode(), data, count=1)
    leaks = [one for one, node in model.nodes() if getattr(node, "leak_area", 0)]
    note = f"{name}: the leaks added in WNTR, at {', '.join(leaks[:10])}, are left out: EPANET has none."
    return name, data, [note] * bool(leaks)


def as_wntr(network: Network) -> WaterNetworkModel:
    """A model in its own units. What WNTR cannot hold as it is gets translated, with a Python warning."""
    with open_project(network.source) as project:
        model, plain = to_wntr(project, network)
    for note in plain.notes:
        warnings.warn(f"{network.name}: {note}", stacklevel=3)
    return model


def to_wntr(project: Project, network: Network) -> tuple[WaterNetworkModel, PlainInp]:
    """An open project as a WaterNetworkModel, and its writer, which has WNTR's names and what was changed."""
    plain = PlainInp(project, network)
    text, source = plain.text(), network.source.decode(network.encoding, "replace")
    options = "".join(re.findall(r"(?m)^\[OPTIONS\].*\n(?:[^\[\n].*\n|\n)*", source))
    extras = "".join([*_QUALITY_AND_ENERGY.findall(source), "[OPTIONS]\n", *_QUALITY_OPTION.findall(options)])
    model = None
    with suppress(InputError):
        model = _read(network.name, text + extras)
    if model is None:
        model = _read(network.name, text)
        plain.notes["WNTR cannot read the model's water quality or energy data, so both are left out."] = None
    model.name = network.name
    for node, name in enumerate(plain.nodes[1:]):
        at = network.node_index.get(
            project.identifier("getnodeid", node + 1).decode(network.encoding, "replace")
        )
        if at is not None:
            model.get_node(name).coordinates = tuple(network.xy[at].tolist())
    for link, points in network.vertices.items():
        model.get_link(plain.links[link + 1]).vertices = [tuple(point) for point in points.tolist()]
    return model, plain


def _read(name: str, text: str) -> WaterNetworkModel:
    wntr = import_wntr()
    with TemporaryDirectory(prefix="seepline-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about unused curves, and the unit of Darcy-Weisbach roughness
        path = Path(folder, "model.inp")
        path.write_text(text, encoding="utf-8")
        try:
            return wntr.network.WaterNetworkModel(str(path))
        except Exception as error:  # WNTR raises every kind
            cause = error.__cause__ or error
            raise InputError(
                f"{name} cannot be made into a WNTR model ({type(cause).__name__}: {cause}). "
                "WNTR has no rules on the system's demand or on a tank's time to fill, for example."
            ) from error
