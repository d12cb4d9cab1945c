"""Hand one instant of a zone to the transcription of the paper."""

from typing import Any

import numpy as np

from benchmarks.transcription import Inputs
from engine.network.model import Network
from engine.paper.filter_settings import DualSettings
from engine.paper.graph import ZoneGraph
from engine.paper.interpolation import aw_gsi, gsi
from engine.paper.measurements import measured
from engine.paper.zonewise import ZoneProblem, known_heads
from engine.progress import silent
from engine.readings.model import Readings
from engine.settings import build


def inputs_for(network: Network, instant: Readings, values: dict[str, Any]) -> Inputs:
    """Algorithm 1's inputs on the largest zone, with the engine's starting heads and these settings."""
    settings, graph = build(DualSettings, values), ZoneGraph(network, network.zones[0])
    known = known_heads(network, instant)[:, graph.zone.nodes]
    problem = ZoneProblem(graph, instant, known, np.zeros(1, dtype=int))
    if settings.start == "gsi":
        start, weights = gsi(graph, known, settings, silent), 1 / graph.length[None]
    else:
        start, weights = aw_gsi(problem, settings, silent)
    adjacency = np.zeros((graph.size, graph.size))
    np.add.at(adjacency, (graph.start, graph.end), weights[0])
    read = measured(problem, demands=True, flows=True)
    sensors, amrs, meters = (np.flatnonzero(np.isfinite(of[0])) for of in (known, read.demands, read.flows))
    return Inputs(
        h0=start[0],
        Omega=adjacency + adjacency.T,
        B=graph.incidence.toarray(),
        tau=graph.resistance,
        sensors=sensors,
        h_s=known[0, sensors],
        amrs=amrs,
        c_a=read.demands[0, amrs],
        meters=meters,
        q_s=read.flows[0, meters],
        iterations=settings.iterations,
        epsilon=settings.epsilon,
        alpha=settings.alpha,
        beta=settings.beta,
        P0_h=settings.initial_variance,
        Q_h=settings.process_variance,
        R_head=settings.head_variance,
        R_demand=settings.demand_variance,
        R_virtual=settings.virtual_variance,
        R_metered=settings.metered_variance,
        P0_q=settings.flow_initial_variance,
        Q_q=settings.flow_process_variance,
        R_q_meter=settings.flow_meter_variance,
        R_q_virtual=settings.flow_virtual_variance,
        k_D=settings.exchange_every,
    )
