"""Running a scenario with WNTR's own solver, which shares no code with EPANET or with the estimators."""

from collections.abc import Sequence

import numpy as np

from engine.errors import HydraulicError, InputError
from engine.network.model import LinkKind, Network
from engine.network.toolkit import Project
from engine.network.wntr_bridge import import_wntr, to_wntr
from engine.progress import Progress
from engine.studies.edits import Edit
from engine.studies.scenario import ScenarioLeak

_ORIFICE = np.sqrt(2 * 9.81)  # WNTR's leak loses area · √(2·g·pressure), with a discharge coefficient of 1


def check_scenario(
    network: Network, leaks: Sequence[ScenarioLeak], exponent: float, timed: list[Edit]
) -> None:
    """Refuse what WNTR's solver lacks, since it would pass over some of it without a word."""
    speeds = network.day.setting[:, network.link_kind == LinkKind.PUMP]
    places = [(leak.element, leak.on) for leak in leaks if leak.on == "node"]
    lacks = {
        f"{network.headloss} head loss": network.headloss != "H-W",
        "GPVs and PBVs": np.isin(network.link_kind, (LinkKind.GPV, LinkKind.PBV)).any(),
        "pumps at other than full speed": not np.isin(speeds, (0, 1)).all(),
        "emitters and [LEAKAGE]": network.emitter.any(),
        "a leak exponent other than 0 or 0.5": leaks and exponent not in (0, 0.5),
        "a growing leak, unless leak_exponent is 0": exponent and any(leak.growth_hours for leak in leaks),
        "two leaks at one junction": exponent and len(set(places)) < len(places),
        "resetting a valve that has controls, or a timed rule that starts again": any(at for at, _ in timed),
    }
    if found := [what for what, present in lacks.items() if present]:
        raise InputError(*(f"WNTR's simulator cannot do {what}. Use simulator=epanet." for what in found))


def run(
    project: Project,
    network: Network,
    seconds: np.ndarray,
    parts: int,
    holes: np.ndarray,
    orifices: np.ndarray,
    timed: list[Edit],
    progress: Progress,
) -> tuple[np.ndarray, ...]:
    """Heads, flows, delivered demands and leak flows at every `parts`-th step, in SI and the project's order.

    A leak loses its entry in `orifices` (steps × leaks) times the root of its pressure.
    """
    for _, edit in timed:
        edit()
    model, plain = to_wntr(project, network)
    nodes, links = plain.nodes[1:], plain.links[1:]
    for hole, sizes in zip(holes, orifices.T, strict=True):
        if sizes.any():
            running = np.flatnonzero(sizes)
            end = int(seconds[running[-1] + 1]) if running[-1] + 1 < len(seconds) else None
            model.get_node(nodes[hole]).add_leak(
                model, sizes.max() / _ORIFICE, 1.0, int(seconds[running[0]]), end
            )
    progress(0.0, "Simulating the network with WNTR")
    try:
        results = import_wntr().sim.WNTRSimulator(model).run_sim(convergence_error=True)
    except (RuntimeError, NotImplementedError, ImportError) as error:
        raise HydraulicError(
            f"WNTR's simulator cannot run this scenario ({error}). Use simulator=epanet."
        ) from error
    read = seconds[::parts]
    heads, demands, lost = (
        results.node[name].loc[read, nodes].to_numpy(float) for name in ("head", "demand", "leak_demand")
    )
    return heads, results.link["flowrate"].loc[read, links].to_numpy(float), demands, lost[:, holes]
