"""The cases of the data folder: measured days, leaks added to those, hard simulated days, and BattLeDIM."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import engine
from engine.network.model import Network
from engine.readings.model import KINDS, Readings
from engine.results import Localization


@dataclass(frozen=True, eq=False)
class RecordedCase:
    name: str
    network: Network
    readings: Readings
    facts: dict[str, Any]  # its entry in cases.json

    @property
    def pipes(self) -> list[str]:
        """Those that leak, where that is known."""
        return list(self.facts.get("leaks_ls") or filter(None, [self.facts.get("leak_pipe")]))

    @property
    def periods(self) -> dict[str, Any]:
        return {name: tuple(self.facts[name]) for name in ("reference", "window") if self.facts[name]}

    def locate(self, settings: dict[str, Any] | None = None) -> Localization:
        return engine.locate(self.network, self.readings, **self.periods, settings=settings)


_network = cache(engine.read_network)


@cache
def _readings(network: Network, files: tuple[tuple[str, Path], ...]) -> Readings:
    given: dict[str, Any] = dict(files)
    return engine.read_readings(network, **given)


def recorded(
    data: Path, name: str, only: tuple[str, ...] | None = None, *, standing: bool = False
) -> Iterator[RecordedCase]:
    """The cases of one subfolder that have a reference period; with `standing`, those that have none."""
    folder = data / name
    for facts in json.loads((folder / "cases.json").read_text("utf-8")):
        title = (
            facts.get("name") or facts.get("leak_pipe") or facts["pressures"].removesuffix("-pressures.csv")
        )
        if (title in only) if only else (facts.get("kind") == "standing") == standing:
            model = Path(facts.get("network", "L-TOWN.inp")).name
            network = _network(folder / model if (folder / model).exists() else data / model)
            files = [(kind, folder / facts[kind]) for kind in KINDS if facts.get(kind)]
            files += [
                (kind.lower(), path) for kind in ("Flows", "Levels") for path in folder.glob(f"*_{kind}.csv")
            ]
            yield RecordedCase(title, network, _readings(network, tuple(files)), facts)
