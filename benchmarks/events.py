"""How well events are found: `python -m benchmarks.events DATA_FOLDER`."""

import json
import sys
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks.synthetic_inflow import FIRST_DAY, MEAN_DEMAND, Leak, inflow
from engine.events import Event, find_events
from engine.events.finder import Kind
from engine.network.model import Network
from engine.network.reader import parse_network, read_network
from engine.readings.model import Channel, Readings
from engine.readings.parsing.table import parse_file
from engine.readings.reader import read_readings

DISTRICT = (
    b"[JUNCTIONS]\nJ 0 20\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 100 300 120\n[OPTIONS]\nUnits LPS\n[END]\n"
)
DAY = np.timedelta64(86400, "s")
RUNS = 40


def ltown(data: Path) -> None:
    folder, network = data / "ltown-2019", read_network(data / "L-TOWN.inp")
    readings = read_readings(
        network, flows=folder / "2019_SCADA_Flows.csv", levels=folder / "2019_SCADA_Levels.csv"
    )
    events = find_events(network, readings).events
    kinds = ", ".join(f"{sum(e.kind == kind for e in events)} {kind}s" for kind in get_args(Kind))
    print(f"L-TOWN 2019, from flows and levels: {len(events)} events ({kinds})")
    for case in json.loads((folder / "cases.json").read_text(encoding="utf-8")):
        reference, window = (np.array(case[key], dtype="datetime64[s]") for key in ("reference", "window"))
        if case["leak_pipe"] is None:
            count = sum(reference[0] <= event.time <= window[1] for event in events)
            print(f"  quiet days from {reference[0]}: {count} events")
            continue
        time, size = max(reference[0], window[0]), case["leak_m3h"] * (1 if reference[0] < window[0] else -1)
        near = [
            e
            for e in events
            if e.kind in ("step", "repair") and abs(e.time - time) <= DAY and e.change_m3s * size > 0
        ]
        found = [
            f"{e.time}, {e.change_m3s * 3600:+.1f} m3/h ({e.change_m3s * 3600 / size - 1:+.0%})" for e in near
        ]
        print(f"  {case['leak_pipe']} at {time}, {size:+.1f} m3/h: {'; '.join(found) or 'not found'}")


def ferrara(data: Path) -> None:
    """No leaks are labelled, so this counts events, checks repairs against rain, and adds leaks."""
    folder = data / "ferrara"
    network = read_network(folder / "districts.inp")
    readings = read_readings(network, flows=folder / "InflowData.xlsx", sensors=folder / "sensors.csv")
    flows, events = readings.flows, find_events(network, readings).events
    years = len(flows.ids) * (readings.times[-1] - readings.times[0]) / DAY / 365.25
    kinds = ", ".join(f"{sum(e.kind == kind for e in events)} {kind}s" for kind in get_args(Kind))
    print(f"Ferrara: {len(events) / years:.1f} events a district-year ({kinds})")

    rain = parse_file(folder / "WeatherData.xlsx").series[0]
    hours, fallen = rain.clock.astype("datetime64[s]"), np.nan_to_num(rain.values)

    def wet(time: np.datetime64) -> bool:
        return bool(fallen[(hours > time - 2 * DAY) & (hours < time + DAY / 2)].sum() >= 5)

    def in_summer(time: np.datetime64) -> bool:
        return 5 <= int(str(time)[5:7]) <= 9

    repairs = [e for e in events if e.kind == "repair" and in_summer(e.time)]
    chance = np.mean([wet(time) for time in readings.times[::24] if in_summer(time)])
    print(f"  May to September, repairs after 5 mm of rain (by chance {chance:.0%}):")
    for name, own in (("all", repairs), ("DMA 3", [e for e in repairs if e.zone == "Zone 3"])):
        print(f"    {name}: {sum(wet(e.time) for e in own)} of {len(own)}")
    for share in (0.1, 0.2):
        found, rng = 0, np.random.default_rng(1)
        for _ in range(5):
            starts = rng.choice(readings.times[60 * 24 : -60 * 24], len(flows.ids))
            added = share * np.nanmean(flows.values, axis=0) * (readings.times[:, None] >= starts)
            leaky = find_events(
                network, Readings.of(readings.times, flows=Channel(flows.ids, flows.values + added))
            )
            for link, start in zip(network.links(flows.ids), starts, strict=True):
                zone = network.zones[network.node_zone[network.end[link]]].name
                found += any(
                    e.zone == zone and e.kind == "step" and abs(e.time - start) <= DAY for e in leaky.events
                )
        print(f"  added steps of {share:.0%}: {found} of {5 * len(flows.ids)} found within a day")


def bristol(data: Path) -> None:
    network = read_network(data / "field" / "bwfl.inp")
    found = find_events(network, read_readings(network, flows=data / "field" / "bwfl_q.csv"))
    print("Bristol:", *(event.text for event in found.events), *found.warnings, sep="\n  ")


def events_of(network: Network, seed: int, days: int, leaks: list[Leak]) -> tuple[Event, ...]:
    times, flows = inflow(seed, days, leaks)
    return find_events(network, Readings.of(times, flows=Channel(("P",), flows[:, None]))).events


def synthetic() -> None:
    network, seeds = parse_network(DISTRICT, "district.inp"), range(1000, 1000 + RUNS)
    print(f"Synthetic districts, {RUNS} of each")
    for days in (365, 56, 21, 10):
        false = np.mean([len(events_of(network, seed, days, [])) for seed in seeds])
        print(f"  {days} days: {false:.2f} false events per record with no leak")
        for share in (0.05, 0.1, 0.2):
            errors, covered = [], []
            for seed in seeds:
                start = np.random.default_rng(seed).uniform(0.25, 0.8) * days
                for event in events_of(network, seed, days, [Leak(start, share)]):
                    late = (event.time - FIRST_DAY) / DAY - start
                    if event.kind == "step" and abs(late) <= 7:
                        covered.append(event.earliest <= FIRST_DAY + start * DAY <= event.latest)
                    if event.kind == "step" and abs(late) <= 1:
                        errors.append((abs(late) * 24, abs(event.change_m3s / MEAN_DEMAND / share - 1)))
            hours, size = np.median(errors, axis=0) if errors else (np.nan, np.nan)
            found = f"{len(errors)} found within a day; median error {hours:.1f} h, {size:.0%}"
            print(f"    step of {share:.0%} of demand: {found}; in its range {sum(covered)}/{len(covered)}")
    for share in (0.1, 0.2):
        runs = [events_of(network, seed, 365, [Leak(120, share, growth_days=60)]) for seed in seeds]
        rising = [
            [
                e
                for e in run
                if e.change_m3s > 0 and e.time < FIRST_DAY + 180 * DAY and e.end > FIRST_DAY + 120 * DAY
            ]
            for run in runs
        ]
        slow = sum(any(e.kind == "slow rise" for e in run) for run in rising)
        print(f"  growth to {share:.0%} over 60 days: {sum(map(bool, rising))} found, {slow} as a slow rise")


if __name__ == "__main__":
    ltown(Path(sys.argv[1]))
    ferrara(Path(sys.argv[1]))
    bristol(Path(sys.argv[1]))
    synthetic()
