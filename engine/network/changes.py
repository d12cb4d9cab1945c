"""A model with what a calibration has learnt written into it."""

from __future__ import annotations

import operator
import warnings
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from engine.errors import InputError
from engine.network.model import LinkKind, Network, NodeKind
from engine.network.opening import open_project
from engine.network.toolkit import Link, Node, Option, Project
from engine.network.wntr_bridge import to_wntr
from engine.units import FLOW_M3S, LENGTH_M

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

_TURBULENT = 4000.0  # the least Reynolds number at which a friction factor is matched


def changed_model(
    network: Network,
    *,
    resistance: np.ndarray | float = 1.0,
    demand_factor: np.ndarray | float = 1.0,
    outflow: np.ndarray | float = 0.0,
    head_shift: np.ndarray | float = 0.0,
) -> WaterNetworkModel:
    """The model with these changes, as a WNTR model in the same units. Each is an array or one value for all.

    Args:
        network: The model.
        resistance: Per link, a factor on a pipe's whole head loss. It changes a Hazen-Williams C or a Manning
            n, exactly. No Darcy-Weisbach roughness scales a loss, so there it changes the bore, to match at
            the pipe's usual flow. Pumps and valves ignore it.
        demand_factor: Per node, a factor on each of a junction's demands.
        outflow: Per node, a constant extra demand at a junction (m³/s).
        head_shift: Per node, metres added to a reservoir's head, or to every setting of the PRV whose outlet,
            or the PSV whose inlet, the node is. Other nodes ignore it.

    What WNTR cannot hold as it is, such as a PCV, is translated, with a Python warning.

    Raises:
        InputError: A change is not finite, a resistance is not above 0, or WNTR cannot hold the model.
    """
    per_link = np.broadcast_to(resistance, len(network.link_ids))
    per_node = [np.broadcast_to(one, len(network.node_ids)) for one in (demand_factor, outflow, head_shift)]
    if not (np.isfinite(np.concatenate([per_link, *per_node])).all() and (per_link > 0).all()):
        raise InputError(f"The changes to {network.name} must be numbers, and its resistances above 0.")
    with open_project(network.source) as project:
        _scale_pipes(project, network, per_link)
        _scale_demands(project, network, per_node[0], per_node[1])
        _shift_heads(project, network, per_node[2])
        model, plain = to_wntr(project, network)
    for note in plain.notes:
        warnings.warn(f"{network.name}: {note}", stacklevel=2)
    return model


def _scale_pipes(project: Project, network: Network, factor: np.ndarray) -> None:
    pipes = np.flatnonzero(network.is_pipe & (factor != 1))
    factor, bore = factor[pipes], np.ones(len(pipes))
    if network.headloss == "D-W":
        # h = f·L·q²/D⁵ and a constant. With the relative roughness kept, f moves only by the Reynolds number.
        diameter, flow = network.diameter[pipes], np.sqrt((network.day.flows[:, pipes] ** 2).mean(axis=0))
        reynolds = np.maximum(4 * flow / (np.pi * diameter * network.viscosity), _TURBULENT)
        relative = network.roughness[pipes] / diameter
        for _ in range(4):
            bore = (_friction(relative, reynolds / bore) / _friction(relative, reynolds) / factor) ** 0.2
        roughness = bore
    else:
        roughness = factor ** (-1 / 1.852 if network.headloss == "H-W" else 0.5)
    scales = {Link.DIAMETER: bore, Link.ROUGHNESS: roughness, Link.MINOR_LOSS: factor * bore**4}
    changed = {quantity: project.values(quantity)[pipes] * scale for quantity, scale in scales.items()}
    for quantity, values in changed.items():
        for pipe, value in zip(pipes[values > 0], values[values > 0], strict=True):
            project.call("setlinkvalue", pipe + 1, quantity, value)


def _friction(relative_roughness: np.ndarray, reynolds: np.ndarray) -> np.ndarray:
    """Swamee and Jain's factor."""
    return 0.25 / np.log10(relative_roughness / 3.7 + 5.74 / reynolds**0.9) ** 2


def _scale_demands(project: Project, network: Network, factor: np.ndarray, outflow: np.ndarray) -> None:
    per_unit = FLOW_M3S[network.units.flow] * project.number("getoption", Option.DEMAND_MULTIPLIER)
    steady = project.add_pattern(project.unused_pattern_name(b"steady"), [1.0]) if outflow.any() else 0
    for node in np.flatnonzero(network.is_junction & ((factor != 1) | (outflow != 0))):
        categories = project.integer("getnumdemands", node + 1)
        for category in range(1, categories + 1):
            base = project.number("getbasedemand", node + 1, category)
            project.call("setbasedemand", node + 1, category, base * float(factor[node]))
        if outflow[node]:
            project.call("adddemand", node + 1, float(outflow[node] / per_unit), b"", b"")
            project.call("setdemandpattern", node + 1, categories + 1, steady)


def _shift_heads(project: Project, network: Network, shift: np.ndarray) -> None:
    for node in np.flatnonzero((network.node_kind == NodeKind.RESERVOIR) & (shift != 0)):
        old, pattern = network.elevation[node], int(network.patterns.head_pattern[node])
        new = old + shift[node]
        if pattern:  # it multiplies the head, and others may share it
            new = old or 1.0
            factors = (old * np.array(project.pattern(pattern)) + shift[node]) / new
            own = project.add_pattern(project.unused_pattern_name(b"head"), factors)
            project.call("setnodevalue", node + 1, Node.PATTERN, float(own))
        level = project.number("getnodevalue", node + 1, Node.TANK_LEVEL)
        project.call(
            "setnodevalue", node + 1, Node.ELEVATION, float(new / LENGTH_M[network.units.length] - level)
        )
    held = np.where(network.link_kind == LinkKind.PRV, network.end, network.start)
    for valve in np.flatnonzero(
        np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV)) & (shift[held] != 0)
    ).tolist():
        change = partial(operator.add, float(shift[held[valve]]))
        project.change_settings([valve + 1], change, Link.INITIAL_SETTING)
