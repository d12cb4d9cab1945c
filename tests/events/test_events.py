import numpy as np
import pytest

from benchmarks.synthetic_inflow import FIRST_DAY, MEAN_DEMAND, Leak, inflow
from engine import find_events
from engine.events.segments import segment
from engine.network.reader import model_heads, parse_network
from engine.readings.model import Channel, Readings

DAY = np.timedelta64(86400, "s")
TOWN = """
[JUNCTIONS]
A 10 12 DAY
B 10 4 DAY
LOW 0 4 DAY
HIGH 40 3 DAY
[RESERVOIRS]
R 50
[TANKS]
T 70 2 0 8 10 0 BOWL
[PIPES]
IN R A 500 300 120
AB A B 500 200 120
UP T HIGH 300 150 120
[PUMPS]
LIFT B T HEAD LIFTING
[VALVES]
CUT B LOW 100 PRV 25
[CURVES]
LIFTING 5 23
BOWL 0 0
BOWL 3 150
BOWL 8 900
[PATTERNS]
DAY 0.3 1.3 1.1 1.3
[TIMES]
Duration 24:00
Pattern Timestep 6:00
[OPTIONS]
Units LPS
[END]
"""


@pytest.fixture(scope="module")
def town():
    return parse_network(TOWN.encode(), "town.inp")


def metered(times, flow, **others):
    return Readings.of(times, flows=Channel(("IN", "LIFT"), np.column_stack([flow, 0 * flow])), **others)


def events_of(town, seed, days, leaks):
    return find_events(town, metered(*inflow(seed, days, leaks))).events


def day_of(time):
    return (time - FIRST_DAY) / DAY


def test_the_balances_are_the_demands_of_an_epanet_run(town):
    day, times = town.day, FIRST_DAY + town.day.seconds.astype("timedelta64[s]")
    hourly = day.seconds % 3600 == 0
    tank = town.node_index["T"]
    readings = Readings.of(
        times[hourly],
        flows=Channel(("IN", "LIFT"), day.flows[hourly][:, town.links(["IN", "LIFT"])]),
        levels=Channel(("T",), day.heads[hourly][:, [tank]] - town.elevation[tank]),
    )
    low, high = find_events(town, readings).balances
    assert (low.zone, high.zone, low.closed, high.closed) == ("Zone 1", "Zone 2", True, True)
    steady = [2, 8, 14, 20]
    np.testing.assert_allclose(low.net_inflow_m3s[steady], 0.020 * np.array([0.3, 1.3, 1.1, 1.3]), rtol=1e-3)
    np.testing.assert_allclose(high.net_inflow_m3s[steady], 0.003 * np.array([0.3, 1.3, 1.1, 1.3]), atol=1e-4)
    assert low.night_flow_m3s == pytest.approx([0.006], rel=1e-3)
    assert model_heads(town, 20)[tank] > 73  # past the bend in the tank's curve


def test_missing_meters_and_levels_are_named(town):
    times, flow = inflow(0, 20, [])
    found = find_events(town, Readings.of(times, flows=Channel(("IN",), flow[:, None])))
    assert [balance.closed for balance in found.balances] == [False]
    assert "the level of T" in found.warnings[0]
    assert "Give the flow in IN" in find_events(town, Readings.of(times)).warnings[0]


def test_weekends_holidays_and_seasons_are_rarely_events(town):
    assert sum(len(events_of(town, seed, 365, [])) for seed in range(8)) <= 6


@pytest.mark.parametrize("seed", range(4))
def test_a_year_of_bursts_and_repairs(town, seed):
    leaks = [Leak(40.4, 0.25, repaired=52.5), Leak(131.9, 0.2), Leak(243.1, 0.3, repaired=300.6)]
    events = events_of(town, seed, 365, leaks)
    assert len(events) <= 7
    for day, share in ((40.4, 0.25), (52.5, -0.25), (131.9, 0.2), (243.1, 0.3), (300.6, -0.3)):
        (event,) = [e for e in events if abs(day_of(e.time) - day) < 0.5]
        assert event.change_m3s == pytest.approx(share * MEAN_DEMAND, rel=0.25)
        assert event.kind == ("step" if share > 0 else "repair")
        before, after = (event.reference, event.window) if share > 0 else (event.window, event.reference)
        assert (
            day - 2
            < day_of(before[0])
            < day_of(before[1])
            < day
            < day_of(after[0])
            < day_of(after[1])
            < day + 2
        )


def test_a_growing_leak_is_a_slow_rise(town):
    (event,) = [e for e in events_of(town, 1, 200, [Leak(60, 0.3, growth_days=70)]) if e.kind == "slow rise"]
    assert event.change_m3s == pytest.approx(0.3 * MEAN_DEMAND, rel=0.3)
    assert (day_of(event.time), day_of(event.end)) == pytest.approx((60, 130), abs=15)
    assert event.time <= event.reference[0] < event.window[1] <= event.end


def test_a_burst_that_began_last_night(town):
    (event,) = events_of(town, 2, 31, [Leak(29.9, 0.3)])
    assert day_of(event.time) == pytest.approx(29.9, abs=0.2)


def test_the_periods_fall_where_the_loggers_recorded(town):
    times, flow = inflow(3, 60, [Leak(30.5, 0.3)])
    logged = np.where(np.isin(day_of(times).astype(int), (20, 40)), 38.0, np.nan)
    (event,) = find_events(town, metered(times, flow, pressures=Channel(("A",), logged[:, None]))).events
    assert (day_of(event.reference[0]), day_of(event.window[0])) == (20, 40)


def test_a_metered_customer_is_no_leak(town):
    times, flow = inflow(3, 60, [])
    factory = np.where(day_of(times) > 30, 0.006, 0.0)
    assert len(find_events(town, metered(times, flow + factory)).events) == 1
    assert not find_events(
        town, metered(times, flow + factory, demands=Channel(("A",), factory[:, None]))
    ).events


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("every", [1, 4, 16, 96])
@pytest.mark.parametrize("days", [1, 4, 9, 60])
def test_any_length_step_and_gaps(town, days, every):
    times, flow = inflow(days, days, [Leak(days / 2, 0.5)])
    flow[len(flow) // 5 : len(flow) // 4] = np.nan
    for values in (flow, 0 * flow + 0.02, 0 * flow):
        readings = metered(times[::every], values[::every])
        events = find_events(town, readings).events
        assert all(len(readings.between(period).times) for e in events for period in (e.reference, e.window))
        if values is not flow:
            assert not events
        elif days == 60:
            assert any(abs(day_of(event.time) - 30) <= 1.5 for event in events)


def test_segments_are_least_squares_lines():
    days = np.arange(80)
    level = np.where(days < 40, 1.0, 10 + 0.3 * days) + np.random.default_rng(0).normal(0, 0.5, 80)
    flat, rising = segment(level, np.full(80, 0.5))
    assert (flat.last, flat.slope, rising.first) == (39, 0, 40)
    assert (rising.slope, rising.at(0)) == pytest.approx(np.polyfit(days[40:] + 0.5, level[40:], 1))


def test_a_change_in_a_gap_is_given_as_the_gap(town):
    times, flow = inflow(4, 70, [Leak(31, 0.3)])
    flow[(day_of(times) > 22.5) & (day_of(times) < 45.25)] = np.nan
    (event,) = find_events(town, metered(times, flow)).events
    assert (event.kind, event.dated) == ("step", False)
    assert (day_of(event.earliest), day_of(event.latest)) == (22.5, 45.25)
    assert "between 24 January 2023 12:00 and 16 February 2023 06:00" in event.text
    assert event.reference[1] <= event.earliest < event.latest <= event.window[0]


def test_a_burst_that_is_seen_lies_in_a_range_of_hours(town):
    (event,) = events_of(town, 5, 40, [Leak(20.13, 0.4)])
    assert event.dated
    assert day_of(event.earliest) <= 20.13 <= day_of(event.latest)


def test_a_gradual_fall_is_a_slow_fall(town):
    rise, fall = events_of(town, 6, 100, [Leak(20.2, 0.3), Leak(45, -0.3, growth_days=25)])
    assert (rise.kind, fall.kind) == ("step", "slow fall")
    assert fall.change_m3s == pytest.approx(-0.3 * MEAN_DEMAND, rel=0.25)
    assert (day_of(fall.time), day_of(fall.end)) == pytest.approx(
        (45, 70), abs=10
    )  # the ends fade into noise
    assert fall.window[1] < fall.reference[0]  # the leak is there before the fall


def watered(seed, leaks):
    """A year in whose summer gardens are watered until it rains: most at dusk, and some all night."""
    times, flow = inflow(seed, 365, leaks)
    rng, day, hour = np.random.default_rng(seed), day_of(times).astype(int), day_of(times) % 1 * 24
    dryness = np.zeros(365)
    for at in range(130, 260):
        dryness[at] = 0 if rng.random() < 0.08 else min(dryness[at - 1] + 0.3, 1)
    shape = 0.2 + 0.6 * np.exp(-0.5 * ((hour - 21) / 2) ** 2) + 0.3 * np.exp(-0.5 * ((hour - 5) / 1.5) ** 2)
    return metered(times, flow + MEAN_DEMAND * (dryness * rng.uniform(0.7, 1.3, 365))[day] * shape)


def test_dry_spells_and_rain_are_no_leaks_and_repairs(town):
    assert sum(len(find_events(town, watered(seed, [])).events) for seed in range(4)) <= 2


def test_a_burst_in_the_watering_season_is_still_found(town):
    events = find_events(town, watered(0, [Leak(190.5, 0.7)])).events
    assert [event.kind for event in events if abs(day_of(event.time) - 190.5) < 1] == ["step"]


def two_districts(leaks, spoil):
    """CUT feeds the low zone from the main one, which has the leaks. `spoil` changes its readings."""
    (times, main), (_, low) = inflow(7, 40, leaks), inflow(8, 40, [])
    flows = np.column_stack([main + low / 2, 0 * main, spoil(day_of(times), low / 2)])
    return Readings.of(times, flows=Channel(("IN", "LIFT", "CUT"), flows))


@pytest.mark.parametrize("dead", [np.nan, 0.0, 0.0123])
def test_a_burst_is_found_while_a_meter_between_districts_is_out(town, dead):
    def out(day, flow):
        return np.where((day > 18) & (day < 31), dead, flow)

    quiet = find_events(town, two_districts([], out))
    assert not quiet.events
    assert any("CUT gave no usable flow" in warning for warning in quiet.warnings)
    found = find_events(town, two_districts([Leak(21.6, 0.4, repaired=27.4)], out))
    assert [(event.kind, event.zone.count("+")) for event in found.events] == [("step", 1), ("repair", 1)]
    assert [day_of(event.time) for event in found.events] == pytest.approx([21.6, 27.4], abs=0.2)
    assert found.events[0].zone in [balance.zone for balance in found.balances]
    # One that outlasts the outage is placed by its own district and dated by the two together.
    (event,) = find_events(town, two_districts([Leak(21.6, 0.4)], out)).events
    assert (event.zone, day_of(event.time)) == ("Zone 1", pytest.approx(21.6, abs=0.2))


def test_a_meter_that_shifts_is_no_leak_and_repair(town):
    found = find_events(town, two_districts([], lambda day, flow: flow + 0.006 * (day > 20.5)))
    assert not found.events
    assert any("Check the meter on CUT" in warning for warning in found.warnings)
