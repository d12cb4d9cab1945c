"""The size of each unit in SI."""

from dataclasses import dataclass

FOOT = 0.3048
GRAVITY = 9.80665
_US_GALLON = 3.785411784e-3
_IMPERIAL_GALLON = 4.54609e-3
DAY_S = 86400

FLOW_M3S = {
    "m³/s": 1.0,
    "m³/h": 1 / 3600,
    "m³/d": 1 / DAY_S,
    "L/s": 1e-3,
    "L/min": 1e-3 / 60,
    "L/h": 1e-3 / 3600,
    "ML/d": 1e3 / DAY_S,
    "cfs": FOOT**3,
    "gpm": _US_GALLON / 60,
    "MGD": 1e6 * _US_GALLON / DAY_S,
    "IMGD": 1e6 * _IMPERIAL_GALLON / DAY_S,
    "AFD": 43560 * FOOT**3 / DAY_S,
}
PRESSURE_M = {"m": 1.0, "ft": FOOT, "bar": 100 / GRAVITY, "kPa": 1 / GRAVITY, "psi": 6.894757293 / GRAVITY}
LENGTH_M = {"m": 1.0, "ft": FOOT}


@dataclass(frozen=True)
class Units:
    """A choice of units, as keys of the tables above. Heads and levels take the unit of length."""

    flow: str = "L/s"
    pressure: str = "m"
    length: str = "m"

    def flow_text(self, m3s: float) -> str:
        value = m3s / FLOW_M3S[self.flow]
        return f"{value:,.0f} {self.flow}" if abs(value) >= 100 else f"{value:.3g} {self.flow}"

    def text(self, quantity: str, value: float) -> str:
        """A change of "flows", "pressures" or "levels", given in SI."""
        if quantity == "flows":
            return self.flow_text(value)
        unit, sizes = (self.pressure, PRESSURE_M) if quantity == "pressures" else (self.length, LENGTH_M)
        return f"{float(f'{value / sizes[unit]:.2g}'):g} {unit}"

    def length_text(self, metres: float) -> str:
        return f"{metres / LENGTH_M[self.length]:,.0f} {self.length}"
