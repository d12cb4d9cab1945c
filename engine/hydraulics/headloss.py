"""Head loss along pipes, valves and pumps, with the formulas and constants of EPANET's manual."""

import numpy as np

from engine.network.model import Network
from engine.units import FOOT

_GRAVITY = 32.2 * FOOT
_CREEP_M_S = 1e-3  # below this velocity the loss turns linear, so that its gradient never reaches 0
LEAST_GRADIENT = 1e-4  # m per m³/s: the loss of a valve that has none


def minor_loss_factor(coefficient: np.ndarray, diameter: np.ndarray) -> np.ndarray:
    """m in h = m·q²."""
    return 0.02517 / FOOT * coefficient / diameter**4


class PipeLaw:
    """h = r·q^n + m·q² for these links (default: all). Arrays have links on their last axis.

    A valve counts as wide open: it has its minor loss only. So does a pump, which has none.
    """

    def __init__(self, network: Network, links: np.ndarray | None = None) -> None:
        links = np.arange(len(network.link_ids)) if links is None else links
        length = network.length[links]
        diameter = np.where(network.diameter[links] > 0, network.diameter[links], 1.0)
        roughness = np.where(network.is_pipe[links], network.roughness[links], 1.0)
        area = np.pi * diameter**2 / 4
        self.exponent = 1.852 if network.headloss == "H-W" else 2.0
        self.minor = minor_loss_factor(network.minor_loss[links], diameter)
        self._with_minor = np.flatnonzero(self.minor)
        self._creep_squared = (_CREEP_M_S * area) ** 2
        self._darcy = network.headloss == "D-W"
        if network.headloss == "H-W":
            self.resistance = (
                4.727 * FOOT ** (4.871 - 3 * 1.852) * length / (roughness**1.852 * diameter**4.871)
            )
        elif network.headloss == "C-M":
            self.resistance = (
                (roughness / (1.49 * area)) ** 2 * (diameter / 4) ** -1.333 * length * FOOT**-0.667
            )
        else:  # times the friction factor
            self.resistance = length / (2 * _GRAVITY * diameter * area**2)
            self._reynolds_per_flow = diameter / (area * network.viscosity)
            self._relative_roughness = np.where(length > 0, roughness / diameter, 0.0)

    def loss_and_gradient(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The signed loss h (m) and dh/dq."""
        share = flow * flow
        squared = share + self._creep_squared
        share /= squared
        if self._darcy:
            size = np.sqrt(squared)
            friction, log_slope = _friction(size * self._reynolds_per_flow, self._relative_roughness)
            per_flow, power = self.resistance * friction * size, 1 + log_slope
        else:
            power = np.asarray(self.exponent - 1)
            per_flow = self.resistance * squared ** ((self.exponent - 1) / 2)
        gradient = per_flow * power
        if len(links := self._with_minor):
            minor = np.sqrt(squared[..., links]) * self.minor[links]
            per_flow[..., links] += minor
            gradient[..., links] += minor
        per_flow += LEAST_GRADIENT
        gradient *= share
        gradient += per_flow
        per_flow *= flow
        return per_flow, gradient

    def loss(self, flow: np.ndarray) -> np.ndarray:
        return self.loss_and_gradient(flow)[0]

    def gradient(self, flow: np.ndarray) -> np.ndarray:
        return self.loss_and_gradient(flow)[1]

    def flow(self, loss: np.ndarray) -> np.ndarray:
        """The inverse of `loss`, by Newton's method on the logarithms, where the law is nearly straight."""
        wanted = np.maximum(np.abs(loss), 1e-30)
        flow = np.broadcast_to(100 * np.sqrt(self._creep_squared), wanted.shape)
        for _ in range(30):
            reached, gradient = self.loss_and_gradient(flow)
            step = (wanted / reached) ** (reached / (gradient * flow))
            flow = flow * step
            if not (np.abs(step - 1) > 1e-6).any():
                break
        return np.sign(loss) * flow


def _friction(reynolds: np.ndarray, relative_roughness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The friction factor f and d ln f / d ln Re: laminar, Swamee-Jain, and a cubic between the two."""

    def turbulent(at: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        viscous = 5.74 * at**-0.9
        inner = relative_roughness / 3.7 + viscous
        log = np.log(inner)
        return (np.log(10) / 2 / log) ** 2, 1.8 * viscous / (inner * log)

    friction, slope = turbulent(np.maximum(reynolds, 4000.0))
    # Hermite cubic in x = Re/2000 − 1 that meets both laws, in value and slope.
    x = np.clip(reynolds / 2000 - 1, 0, 1)
    top, top_slope = turbulent(4000.0)
    square = 3 * (top - 0.032) + 0.064 - top * top_slope / 2
    cube = top - square
    between = 0.032 * (1 - x) + square * x**2 + cube * x**3
    between_slope = (-0.032 + 2 * square * x + 3 * cube * x**2) * (x + 1) / between
    laminar, rough = reynolds <= 2000, reynolds >= 4000
    return (
        np.where(laminar, 64 / reynolds, np.where(rough, friction, between)),
        np.where(laminar, -1.0, np.where(rough, slope, between_slope)),
    )


def along_curve(curve: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A piecewise linear curve's value and slope; its end segments extend outwards."""
    if len(curve) == 1:
        curve = np.vstack([[0, 0], curve])
    segment = np.searchsorted(curve[1:-1, 0], x) + 1
    (x0, y0), (x1, y1) = curve[segment - 1].T, curve[segment].T
    slope = (y1 - y0) / (x1 - x0)
    return y0 + slope * (x - x0), slope


def pump_lift(
    network: Network, pump: int, flow: np.ndarray, speed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The head that a pump adds, and its derivative by flow."""
    speed = np.maximum(speed, 1e-3)
    curve = network.link_curves.get(pump)
    if curve is None:
        power = network.pump_power[pump] * speed**3
        at = np.maximum(flow, power / 2000)  # straight beyond 2,000 m of lift
        return power / at * (2 - flow / at), -power / at**2
    if len(curve) == 1:
        curve = np.array([[0, 1.33334 * curve[0, 1]], curve[0], [2 * curve[0, 0], 0]])
    if len(curve) != 3 or curve[0, 0] != 0:
        lift, slope = along_curve(curve, flow / speed)
        return speed**2 * lift, speed * slope
    (_, shutoff), (q1, h1), (q2, h2) = curve  # h = shutoff − r·q^n through the three points
    exponent = np.log((shutoff - h2) / (shutoff - h1)) / np.log(q2 / q1)
    per_flow = (shutoff - h1) / q1 * speed * np.maximum(np.abs(flow) / (speed * q1), 1e-3) ** (exponent - 1)
    return speed**2 * shutoff - per_flow * flow, -exponent * per_flow


def throttle_factor(network: Network, valve: int, setting: np.ndarray) -> np.ndarray:
    """m in h = m·q² for a PCV at a percentage open."""
    diameter = network.diameter[valve]
    curve = np.vstack([[0, 0], network.link_curves.get(valve, np.empty((0, 2))), [100, 100]])
    opening = np.maximum(np.interp(setting, *curve.T) / 100, 1e-6)
    return minor_loss_factor(network.minor_loss[valve], diameter) / opening**2
