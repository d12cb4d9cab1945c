"""The calibration as a watch carries it forward."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.calibration import Calibration
from engine.calibration.priors import PRIORS
from engine.calibration.variances import Learnt
from engine.readings.sensors import Sensor
from engine.watch.days import SLOTS, Key, slots_of
from engine.watch.memory import members_of


@dataclass(frozen=True, eq=False)
class Carried:
    start_day: str
    resistance: np.ndarray  # per link: ln of the factor on its head loss
    share: np.ndarray  # per node: its demand over the model's, less 1
    standing: np.ndarray  # per member: the leakage and the inlets' errors that were there from the start
    switched: np.ndarray  # per link: a valve there has been turned
    use: np.ndarray  # 2 × slots × zones: the last day's demand level and base load, to start the next from
    sizes: dict[str, float]  # as in `Learnt`
    unsteady: np.ndarray
    noise: dict[Key, float]  # of one reading, in SI
    offset: dict[Key, float]  # the standard deviation of each sensor's constant error
    bias: dict[Key, float]  # its likeliest value

    @classmethod
    def of(cls, calibration: Calibration) -> Carried:
        network, running, learnt = calibration.network, calibration.running, calibration.learnt
        members = members_of(network)
        standing = np.zeros(members.size)
        standing[members.nodes] = calibration.lasting["outflow"]
        heads = np.median(running["head"], axis=0) * (np.ptp(running["head"], axis=0) < PRIORS.steady_inlet)
        standing[members.inlets][np.searchsorted(members.inlet_nodes, calibration.head_nodes)] = heads
        like = np.abs(np.arange(SLOTS)[:, None] - slots_of(calibration.readings.times)).argmin(axis=1)
        return cls(
            start_day=network.start_day,
            resistance=np.log(calibration.resistance),
            share=calibration.lasting["share"],
            standing=standing,
            switched=np.zeros(len(network.link_ids), dtype=bool),
            use=np.array([running["demand_level"][like], running["base_load"][like]]),
            sizes=dict(learnt.sizes),
            unsteady=learnt.unsteady,
            noise={(sensor.kind, sensor.name): value for sensor, value in learnt.noise.items()},
            offset={(sensor.kind, element): value for (sensor, element), value in learnt.offset.items()},
            bias={},
        )

    @property
    def learnt(self) -> Learnt:
        return Learnt(
            self.sizes,
            {Sensor(*key): value for key, value in self.noise.items()},
            {(Sensor(*key), key[1]): value for key, value in self.offset.items()},
            self.unsteady,
        )

    def taught(self, learnt: Learnt) -> Carried:
        """A step towards one day's noise levels."""
        rate = PRIORS.watch_learning

        def towards(old: float, new: float) -> float:
            return float(old ** (1 - rate) * new**rate)

        noise = {(sensor.kind, sensor.name): value for sensor, value in learnt.noise.items()}
        offset = {(sensor.kind, element): value for (sensor, element), value in learnt.offset.items()}
        return replace(
            self,
            sizes={name: towards(self.sizes[name], value) for name, value in learnt.sizes.items()},
            unsteady=np.maximum(
                self.unsteady ** (1 - rate) * learnt.unsteady**rate, 1e-12 * (self.unsteady > 0)
            ),
            noise=self.noise | {key: towards(self.noise.get(key, new), new) for key, new in noise.items()},
            offset=offset | self.offset,
        )
