"""What a zone's sensors tell the filters: heads, balances at nodes, and flows in links."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.errors import listed
from engine.network.model import Network
from engine.paper.zonewise import ZoneProblem
from engine.readings.model import Readings


@dataclass(frozen=True, eq=False)
class Measured:
    """Instants × the zone's nodes or links; NaN where there is no reading."""

    demands: np.ndarray  # AMRs: what the zone's links bring to the node
    exchanges: np.ndarray  # the same, from the meters on a pump or valve where several of those links meet
    flows: np.ndarray
    warnings: tuple[str, ...] = ()


def measured(problem: ZoneProblem, *, demands: bool, flows: bool) -> Measured:
    """Sort the AMRs, and the flow meters in or beside the zone, into the filters' measurements."""
    graph, readings = problem.graph, problem.readings
    network, zone = graph.network, graph.zone
    amr = np.full((len(readings.times), len(network.node_ids)), np.nan)
    if demands:
        amr[:, network.nodes(readings.demands.ids)] = readings.demands.values
    own = amr[:, zone.nodes]
    exchanges = np.full_like(own, np.nan)
    in_links = np.full((len(own), graph.link_count), np.nan)
    if flows and readings.flows.ids:
        taken = np.where(np.isnan(amr), network.demands_at(readings.times), amr)
        metered = _metered_flows(network, readings, taken, graph.crossings[0])
        in_links = metered[:, zone.links]
        links, nodes, sign = graph.crossings
        for node in np.unique(nodes[network.is_junction[zone.nodes[nodes]]]):
            brought = taken[:, zone.nodes[node]] - metered[:, links[nodes == node]] @ sign[nodes == node]
            beside = np.flatnonzero((graph.start == node) | (graph.end == node))
            if len(beside) > 1:
                exchanges[:, node] = brought
            else:
                through = brought if graph.end[beside[0]] == node else -brought
                direct = in_links[:, beside[0]]
                in_links[:, beside[0]] = np.where(np.isnan(direct), through, direct)

    # An AMR gives no balance where water also passes through a pump or a valve.
    unused = graph.exchanges & np.isfinite(own).any(axis=0) & np.isnan(exchanges).all(axis=0)
    names = [network.node_ids[node] for node in zone.nodes[unused]]
    note = f"The demands at {listed(names)} give no flow balance: water enters or leaves the zone there."
    return Measured(np.where(graph.exchanges, np.nan, own), exchanges, in_links, (note,) if names else ())


def _metered_flows(network: Network, readings: Readings, taken: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Instants × links: the meters, and each wanted link's flow from a meter in series with it."""
    meters = np.full((len(readings.times), len(network.link_ids)), np.nan)
    meters[:, network.links(readings.flows.ids)] = readings.flows.values
    found = meters.copy()
    for link in np.unique(wanted):
        for node, outwards in ((network.start[link], -1.0), (network.end[link], 1.0)):
            # Follow the main while it has no branch. What goes along it is what goes on, plus what is taken.
            last, used = link, np.zeros(len(meters))
            while network.is_junction[node] and (last == link or network.mean_demand[node] == 0):
                onward = np.flatnonzero(network.can_flow & ((network.start == node) | (network.end == node)))
                onward = onward[onward != last]
                if len(onward) != 1 or onward[0] == link:
                    break
                last, used = onward[0], used + taken[:, node]
                forwards = network.start[last] == node
                flow = outwards * (used + (meters[:, last] if forwards else -meters[:, last]))
                found[:, link] = np.where(np.isnan(found[:, link]), flow, found[:, link])
                node = network.end[last] if forwards else network.start[last]
    return found
