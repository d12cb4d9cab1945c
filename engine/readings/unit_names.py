"""The units that readings come in, and their many spellings."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from engine.errors import InputError
from engine.readings.parsing.words import vocabulary
from engine.units import FLOW_M3S, FOOT, PRESSURE_M

ATMOSPHERE_M = 1.01325 * PRESSURE_M["bar"]
_US_GALLON = FLOW_M3S["gpm"] * 60
VOLUME_M3 = {"m³": 1.0, "L": 1e-3, "ML": 1e3, "gal": _US_GALLON, "kgal": 1e3 * _US_GALLON, "ft³": FOOT**3}


@dataclass(frozen=True)
class Unit:
    size: float  # in SI
    form: Literal["plain", "head", "percent", "cumulative", "interval"] = "plain"
    zero: float = 0.0  # added after scaling


_HEADS = {"m (total head)": Unit(1.0, "head"), "ft (total head)": Unit(FOOT, "head")}
_FLOWS = (
    {name: Unit(size) for name, size in FLOW_M3S.items()}
    | {"m³/min": Unit(1 / 60), "L/d": Unit(1e-3 / 86400)}
    | {"gph": Unit(_US_GALLON / 3600), "gpd": Unit(_US_GALLON / 86400)}
    | {f"{name} (cumulative)": Unit(size, "cumulative") for name, size in VOLUME_M3.items()}
    | {f"{name} (per interval)": Unit(size, "interval") for name, size in VOLUME_M3.items()}
)
_GAUGE_M = PRESSURE_M | {"mbar": PRESSURE_M["bar"] / 1000, "MPa": PRESSURE_M["kPa"] * 1000}
_GAUGE_M |= {"Pa": PRESSURE_M["kPa"] / 1000, "kgf/cm²": 10.0}
SCALES = {
    "pressures": {name: Unit(size) for name, size in _GAUGE_M.items()}
    | _HEADS
    | {f"{name} (absolute)": Unit(size, zero=-ATMOSPHERE_M) for name, size in _GAUGE_M.items()},
    "flows": _FLOWS,
    "levels": {"m": Unit(1.0), "ft": Unit(FOOT), "cm": Unit(0.01), "mm": Unit(0.001)}
    | {"%": Unit(0.01, "percent")}
    | _HEADS,
    "demands": _FLOWS,
}
UNITS = {kind: tuple(scales) for kind, scales in SCALES.items()}


def _key(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).casefold().replace("ℓ", "l").replace("−", "-")
    plain = re.sub(r"[\s.*·]*\b(s|h|d|min)\^?-1$", r"/\1", plain)
    return re.sub(r"[\s.^()\[\]'\"]", "", re.sub(r"\s+per\s+|_per_|_", "/", plain))


def _spellings() -> dict[str, str]:
    listed = {
        "m": "metre metres meter meters mh2o mwc mwg mca mce mws mwk mhead metreshead metershead mofwater",
        "ft": "feet foot fth2o ftwc fthead feethead ftofwater feetofwater",
        "m (total head)": "maod masl mamsl mod mnn mnhn mnap mahd mngf mslm msnm mhgl head totalhead",
        "ft (total head)": "ftmsl ftamsl ftasl fthgl",
        "bar": "bars barg",
        "kPa": "kpag kilopascal kilopascals",
        "psi": "psig lb/in2 lbf/in2",
        "mbar": "hpa millibar",
        "kgf/cm²": "kg/cm2",
        "bar (absolute)": "bara",
        "kPa (absolute)": "kpaa",
        "psi (absolute)": "psia",
        "mbar (absolute)": "mbara hpaa",
        "MPa (absolute)": "mpaa",
        "%": "percent pct %full",
        "m³/s": "cms cumec cumecs m3s",
        "m³/h": "cmh m3h m3hr",
        "m³/d": "cmd m3d",
        "L/s": "lps",
        "L/min": "lpm l/m",
        "L/h": "lph",
        "ML/d": "mld",
        "gpm": "usgpm",
        "MGD": "mgal/d mgal/day",
    }
    volumes = {
        "m³": "m3 cbm kl mc cubicmetres cubicmeters",
        "L": "l lt ltr litre litres liter liters",
        "ML": "ml megalitres megaliters",
        "gal": "gal gals gallon gallons usgal",
        "kgal": "kgal",
        "ft³": "ft3 cf cuft cubicfeet",
    }
    spans = {"s": "s sec second", "min": "min minute", "h": "h hr hour u", "d": "d day j"}
    renamed = {"gal/min": "gpm", "gal/h": "gph", "gal/d": "gpd", "ft³/s": "cfs"}
    table = {_key(name): name for scales in SCALES.values() for name in scales}
    table |= {spelling: name for name, text in (listed | volumes).items() for spelling in text.split()}
    for spelling, name in list(table.items()):
        if name in _GAUGE_M:
            table |= {f"{spelling}{word}": f"{name} (absolute)" for word in ("abs", "absolute")}
            table[f"{spelling}gauge"] = name
    for volume, volume_text in volumes.items():
        for span, span_text in spans.items():
            if (name := renamed.get(f"{volume}/{span}", f"{volume}/{span}")) in _FLOWS:
                table |= {f"{v}/{s}": name for v in volume_text.split() for s in span_text.split()}
    return table


_SPELLINGS = _spellings()
_OTHER_UNITS = vocabulary(
    "v volt volts vdc mv ma amps c f °c °f degc degf celsius hz rpm kw kwh db dbm ph ntu mg/l ppm μs/cm "
    "us/cm m/s ft/s %rh count counts pulses unitless rn"
)


@lru_cache(maxsize=4096)
def unit_named(text: str) -> str | None:
    """The unit's name in `SCALES`, or a bare volume, which may be cumulative or per interval."""
    return _SPELLINGS.get(_key(text)) if len(text) < 40 else None


def is_any_unit(text: str) -> bool:
    """Also of what loggers record beside pressure and flow."""
    return bool(unit_named(text)) or _key(text) in _OTHER_UNITS


def suits(unit: str, kind: str) -> bool:
    return unit in SCALES[kind] or f"{unit} (cumulative)" in SCALES[kind]


def chosen_unit(text: str, kind: str) -> str:
    """A unit that the analyst typed."""
    unit = unit_named(text)
    if unit is None or not suits(unit, kind):
        raise InputError(f"'{text}' is not a unit of {kind}. Use one of: {', '.join(UNITS[kind])}.")
    return unit


def split_unit(header: str) -> tuple[str, str | None]:
    """'J3 (bar)', 'J3 [bar]', 'J3, bar' and 'J3_bar' all give J3 and bar."""
    header = header[:300]
    for found in reversed(list(re.finditer(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]", header))):
        # The brackets may hold more than the unit: '(Avg, bar)'.
        parts = [found[1], *found[1].split(",")]
        if part := next((part for part in parts if unit_named(part)), None):
            rest = found[1].replace(part, "", 1).strip(" ,")
            return " ".join(f"{header[: found.start()]} {rest} {header[found.end() :]}".split()), part.strip()
    for found in re.finditer(r"(?:\s+in)?[\s_,:/.-]+", header):
        unit = header[found.end() :]
        if found.start() and unit_named(unit) and _key(unit) not in ("head", "meter", "totalhead"):
            return header[: found.start()], unit
    return header.strip(), None
