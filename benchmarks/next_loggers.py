"""What a day with suggested loggers leaves to search: python -m benchmarks.next_loggers DATA_FOLDER"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

import engine
from benchmarks.cases import setups, standing_scenario
from benchmarks.tables import print_table
from engine.calibration.inlets import inlet_loggers
from engine.network.model import Network
from engine.readings.model import Channel, Readings
from engine.results import Localization
from engine.studies.layout import Layout
from engine.studies.scenario import draw_leaks
from engine.studies.simulation import Simulation, observe

MOVES = 3
LEAST_PIPES = 5  # a smaller area is surveyed sooner than loggers are moved
WAYS = ("suggested", "random", "in the area", "unmoved")
HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Round:
    """A simulated search, up to the morning on which loggers may be moved. One more day follows."""

    simulation: Simulation
    layout: Layout
    standing: bool

    @property
    def moved_at(self) -> np.datetime64:
        return self.simulation.readings.times[-1] - 23 * HOUR

    def periods(self, *, further_day: bool) -> dict[str, Any]:
        first, last = self.simulation.window
        return {
            "reference": None if self.standing else self.simulation.reference,
            "window": (first, last if further_day else self.moved_at - HOUR),
        }

    def readings(self, moves: Sequence[tuple[str, str]]) -> Readings:
        """At its new place a logger has a new offset. The hour of the move is lost."""
        old = self.simulation
        places = replace(self.layout, pressures=tuple(to for _, to in moves))
        truth = replace(old.truth, faults=())  # a wrong elevation stays with its node
        there = observe(old.network, truth, places, old.conditions, old.seed).readings.pressures.values
        ids, values = old.readings.pressures.ids, old.readings.pressures.values.copy()
        later, columns = old.readings.times >= self.moved_at, [ids.index(origin) for origin, _ in moves]
        values[np.flatnonzero(later)[:, None], columns] = there[later]
        values[later.argmax(), columns] = np.nan
        readings = replace(old.readings, pressures=Channel(ids, values))
        for origin, to in moves:
            readings = readings.moved("pressures", origin, to=to, at=self.moved_at)
        return readings

    def locate(self, moves: Sequence[tuple[str, str]] | None = None) -> Localization:
        """The first answer, or with `moves` the one after the further day."""
        periods = self.periods(further_day=moves is not None)
        return engine.locate(self.simulation.network, self.readings(moves or ()), **periods)

    def holds_leak(self, found: Localization) -> bool:
        return self.simulation.network.link_index[self.simulation.truth.leaks[0].element] in found.search_area


def first_round(network: Network, layout: Layout, standing: bool, seed: int) -> Round:
    if standing:
        return Round(standing_scenario(network, layout, 1, seed), layout, standing)
    error = np.random.default_rng(seed).uniform(0.1, 0.2)
    bore = {"diameter_error": error * 1.852 / 5} if network.headloss == "D-W" else {}
    settings = {"roughness_error": error, "demand_error": error, "logger_offset": 0.2} | bore
    simulation = engine.simulate(
        network,
        draw_leaks(network, 1, seed=seed),
        layout=layout,
        settings=settings | {"window_hours": 48, "step_minutes": 60},
        seed=seed,
    )
    return Round(simulation, layout, standing)


def random_moves(search: Round, nodes: np.ndarray) -> list[tuple[str, str]]:
    """Of loggers that are not at an inlet, to free junctions among these nodes."""
    network, random = search.simulation.network, np.random.default_rng(search.simulation.seed)
    loggers = network.nodes(search.layout.pressures)
    free = np.setdiff1d(nodes[network.is_junction[nodes]], loggers)
    origins = random.permutation(loggers[~inlet_loggers(network, loggers)])
    pairs = zip(origins, random.permutation(free)[:MOVES], strict=False)
    return [(network.node_ids[origin], network.node_ids[to]) for origin, to in pairs]


def follow(search: Round, first: Localization, ways: Sequence[str] = WAYS) -> dict[str, Any]:
    """Each way's search length after the further day, over the first one; and whether it holds the leak."""
    network, began = search.simulation.network, time.process_time()
    suggestion = engine.suggest_loggers(
        network, search.simulation.readings, first, count=MOVES, **search.periods(further_day=False)
    )
    outcome: dict[str, Any] = {
        "suggest s": time.process_time() - began,
        "length": first.search_length,
        "inside": search.holds_leak(first),
        "stated suggested": suggestion.expected_length / first.search_length,
        "stated unmoved": suggestion.unmoved_length / first.search_length,
    }
    moves = {
        "suggested": [(move.origin, move.to) for move in suggestion.moves],
        "random": random_moves(search, np.arange(len(network.node_ids))),
        "in the area": random_moves(search, first.candidate_nodes),
        "unmoved": [],
    }
    for way in ways:
        began = time.process_time()
        found = search.locate(moves[way])
        outcome["locate s"] = time.process_time() - began
        # An answer that has lost the leak leaves the crew with the first area.
        outcome[way] = (found.search_length or first.search_length) / first.search_length
        outcome[f"inside {way}"] = search.holds_leak(found)
        outcome[f"lost {way}"] = not found.search_length
        places = {(to, "node") for _, to in moves[way]}
        outcome[f"blamed {way}"] = any((one.element, one.on) in places for one in found.findings)
    return outcome


def searches(network: Network, layout: Layout, standing: bool, cases: int, seed: int) -> list[dict[str, Any]]:
    """The first seeds with an alarm and an area worth narrowing, whether or not that holds the leak."""
    outcomes: list[dict[str, Any]] = []
    for tried in count(1):
        search = first_round(network, layout, standing, seed + tried - 1)
        if len((first := search.locate()).search_area) >= LEAST_PIPES:
            outcomes.append(follow(search, first))
        if len(outcomes) == cases or tried == 5 * cases:
            print(f"{network.name}: {len(outcomes)} searches from {tried} seeds", flush=True)
            break
    return outcomes


def report(title: str, by_network: dict[str, list[dict[str, Any]]]) -> None:
    every = [one for some in by_network.values() for one in some]

    def of(name: str, outcomes: list[dict[str, Any]] = every) -> np.ndarray:
        return np.array([one[name] for one in outcomes])

    print(f"\n{title}: the median share of the search length that is left")
    print_table(
        ["Network", "Searches", "First area (m)", *(way.capitalize() for way in WAYS)],
        (
            [name, len(some), (np.median(of("length", some)), ",.0f")]
            + [(np.median(of(way, some)), ".2f") for way in WAYS]
            for name, some in (by_network | {"All": every}).items()
            if some
        ),
    )
    print_table(
        [
            "Loggers",
            "Stated",
            "Median",
            "Quartiles",
            "Mean",
            "Of all metres",
            "Leak inside",
            "No alarm",
            "Move blamed",
        ],
        (
            [
                way.capitalize(),
                (np.median(of(f"stated {way}")) if f"stated {way}" in every[0] else np.nan, ".2f"),
                (np.median(of(way)), ".2f"),
                "{:.2f}–{:.2f}".format(*np.quantile(of(way), (0.25, 0.75))),
                (of(way).mean(), ".2f"),
                (np.average(of(way), weights=of("length")), ".2f"),
                f"{of(f'inside {way}').sum()} of {len(every)}",
                of(f"lost {way}").sum(),
                of(f"blamed {way}").sum(),
            ]
            for way in WAYS
        ),
    )
    thirds = np.array_split(np.argsort(of("stated suggested")), 3)
    print_table(
        ["Third, by the stated share", "Stated", "Observed"],
        (
            [name, *((np.median(of(column)[rows]), ".2f") for column in ("stated suggested", "suggested"))]
            for name, rows in zip(("Lowest", "Middle", "Highest"), thirds, strict=True)
        ),
    )
    miss = of("suggested") / of("stated suggested")
    print(
        f"\nThe length was above the stated one in {(miss > 1).sum()}, and within a factor of two of "
        f"it in {(np.abs(np.log2(miss)) <= 1).sum()}."
        f"\nThe first area held the leak in {of('inside').sum()}. Suggested moves beat random ones in "
        f"{(of('suggested') < of('random')).sum()}, and lost in {(of('suggested') > of('random')).sum()}. "
        f"Suggesting took {of('suggest s').sum() / of('locate s').sum():.2f} of the time of locating.",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--standing", type=int, default=12, help="searches on each network")
    parser.add_argument("--new", type=int, default=6, help="likewise, for new leaks")
    parser.add_argument("--seed", type=int, default=5000, help="the first")
    given = parser.parse_args()
    networks = setups(given.folder)
    for title, standing, cases in (("Standing leaks", True, given.standing), ("New leaks", False, given.new)):
        if cases:
            report(
                title, {name: searches(*one, standing, cases, given.seed) for name, one in networks.items()}
            )


if __name__ == "__main__":
    main()
