"""What a period's readings cannot tell about a model, in sentences."""

import numpy as np

from engine.calibration.delivery.cycle import HOUR_S, within_reach
from engine.calibration.delivery.fitting import ModelFit
from engine.calibration.priors import PRIORS
from engine.errors import listed
from engine.network.model import LinkKind, Network
from engine.network.roughness import rescaled


def limits(network: Network, found: ModelFit) -> list[str]:
    problem, said = found.fit.problem, []
    logged = network.node_zone[problem.seen.nodes]
    if unseen := [
        zone.name
        for at, zone in enumerate(network.zones)
        if at not in logged and network.mean_demand[zone.nodes].any()
    ]:
        said.append(f"There is no logger in {listed(unseen)}, so nothing checks the pressures there.")
    if not problem.operation.gauged:
        said.append(
            "The flow meters see little or none of the demand, so more flow cannot be told from rougher "
            "pipes. The pressures may fit while the flows and the roughness are both wrong. Meter the inflow."
        )
    if (blind := network.is_pipe & ~found.informed).any():
        share = network.length[blind].sum() / network.length.sum()
        said.append(
            f"The readings say next to nothing about the roughness of {blind.sum():,} of the "
            f"{network.is_pipe.sum():,} pipes ({share:.0%} of the length), which lose too little head or lie "
            "away from the loggers. These only follow the others, so do not rely on them for fire flows."
        )
    said.append(
        "Many sets of values fit the same readings. The file holds the most probable, and no value in it is "
        "a measurement of one pipe or one customer."
    )
    if hours := (~within_reach(np.arange(24) * HOUR_S, problem.times.astype(np.int64))).sum():
        said.append(
            f"About {hours} of the day's 24 hours have no readings. The demand and the inlets' pressures "
            "then are a guess."
        )
    driven = problem.operation.drive_links
    if len(driven := driven[network.controlled[driven] | (network.link_kind[driven] == LinkKind.PUMP)]):
        said.append(
            f"The curves and controls of {listed([network.link_ids[link] for link in driven])} are not "
            "calibrated. If they switch at other times than in the model, the file misses the readings then."
        )
    return said


def odd_pipes(network: Network, resistance: np.ndarray) -> list[str]:
    """Pipes whose fitted loss is hard to believe as roughness."""
    rough = np.flatnonzero(resistance > PRIORS.odd_resistance)
    smooth = resistance < 1 / PRIORS.odd_resistance
    if network.headloss == "H-W":
        smooth |= (resistance < 1) & (rescaled(network, resistance, resistance)[0] > PRIORS.smoothest_c)

    def named(pipes: np.ndarray) -> str:
        return listed(
            [network.link_ids[pipe] for pipe in pipes[np.argsort(-np.abs(np.log(resistance[pipes])))]], 4
        )

    said = [
        f"The fit needs over {PRIORS.odd_resistance:g} times the model's head loss in {named(rough)}. "
        "Look there for a throttled valve, a smaller bore or heavy tuberculation."
    ] * bool(len(rough))
    return said + [
        f"The fit makes {named(np.flatnonzero(smooth))} smoother than is likely. Look there for a larger "
        "bore or a pipe that the model lacks."
    ] * bool(smooth.any())
