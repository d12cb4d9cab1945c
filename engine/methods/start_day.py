"""The day on which a model's run starts, as the readings suggest it. An .inp file does not say.

Each possible day is tried without solving any hydraulics. A sensor is taken to read what the model's own run
gives it at that moment, plus a term that follows the model's demand. The daily swing sets that term's size,
so a day cannot win by explaining a change of the right sign and the wrong size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.ndimage import minimum_filter1d

from engine.network.model import LinkKind, Network, NodeKind
from engine.readings.model import Readings
from engine.units import DAY_S

_DAY = np.timedelta64(1, "D")
_NEARBY_DAYS = 14  # readings this close to the instants of the question are used
_MOST_INSTANTS, _MOST_SENSORS, _MOST_DAYS = 300, 40, 366
_LEAKS = np.geomspace(0.02, 1, 20)  # shares of the mean demand that a new leak may add, whatever the day
_LEAK_REACH = 13  # neighbours among those: from 0.3 to 3.4 times the share
# A misfit is a mean logarithm of the sensors' squared errors, so a lead of 0.4 is a factor of 1.5.
_LEAD_OVER_ONE_DAY, _LEAST_LEAD = 0.8, 0.1  # what it takes to leave the usual day; more days need less
_GOOD_FIT = np.log(0.15)  # and the new day must explain the readings, which an unmetered pump can prevent
_SETTLED = 0.2  # the lead that settles it where no day is usual
_LEAK_COST = 0.3  # and there, what a day loses by needing a leak that happens to mimic the pattern
_NOISE = 0.03  # of a sensor's spread: a better fit than this counts for nothing


@dataclass(frozen=True)
class StartDay:
    date: np.datetime64
    note: str
    doubtful: bool = False  # another day fits about as well, and it would change what the model expects


def suggest_start_day(
    network: Network, readings: Readings, window: np.ndarray, reference: np.ndarray | None = None
) -> StartDay | None:
    """The day that fits the readings around these instants; None if it is known or makes no difference.

    A leak may run in the window. A weekly model stays on Monday unless the readings clearly say otherwise.
    """
    asked = window if reference is None else np.union1d(window, reference)
    dates = _possible_days(network, readings.times[0], asked.min())
    if len(dates) < 2:
        return None
    nearby = _nearby(readings, asked)
    leaking = None
    if reference is not None:  # after a repair, the reference period comes second
        leaking = nearby.times >= window[0] if window[0] > reference[0] else nearby.times <= window[-1]
    misfit = _Misfit(network, nearby, leaking)
    scores = np.array([misfit.of(date) for date in dates])
    cycle, weekly = network.cycle_days, network.cycle_days % 7 == 0
    lead = max(_LEAD_OVER_ONE_DAY / misfit.days, _LEAST_LEAD) if weekly or cycle == 1 else _SETTLED
    # Monday is a real convention for a week. In other cycles the usual start only breaks ties.
    usual = np.flatnonzero((dates - network.start_date) % (7 * _DAY) == 0 * _DAY) if weekly else np.array([0])
    favoured, best = int(usual[scores[usual].argmin()]), int(scores.argmin())
    convincing = scores[favoured] - scores[best] > lead and scores[best] < _GOOD_FIT
    chosen = best if convincing or not (weekly or cycle == 1) else favoured
    date = dates[chosen]
    if cycle == 1:
        note = f"The model's first day is unlike the rest, and the readings suggest that it was {date}."
        return StartDay(date, note) if chosen else None

    rivals = [one for one in np.flatnonzero(scores < scores[chosen] + lead) if one != chosen]
    when = f"a {date.item():%A}" if cycle == 7 else f"{date.item():%A} {date}"
    if not rivals or (cycle == 7 and chosen != favoured):
        why = "as the readings suggest"
    else:
        why = "as is usual" if cycle == 7 else "though the readings fit another day about as well"
    note = (
        "The model's days differ, and its file does not say which comes first. Its run was taken to start "
        f"on {when}, {why}. If you know the start day, give it."
    )
    doubtful = not weekly and any(_differ(network, date, dates[one], asked) for one in rivals)
    return StartDay(date, note, doubtful)


def _possible_days(network: Network, first_read: np.datetime64, first_asked: np.datetime64) -> np.ndarray:
    """One date for each way of lining up, the usual one first."""
    cycle, usual = network.cycle_days, network.start_date
    began = (first_read - np.timedelta64(network.patterns.start_clock_s, "s")).astype("datetime64[D]")
    if network.start_day[:1].isdigit():
        return np.array([usual])
    if cycle == 1:
        early = network.day.repeats_from_s and first_asked < began + 2 * _DAY and not network.start_day
        return np.array([began - 7 * _DAY, began] if early else [usual])
    dates = began - np.arange(min(cycle * (7 if network.start_day and cycle % 7 else 1), _MOST_DAYS)) * _DAY
    if network.start_day:
        dates = dates[(dates - usual) % (7 * _DAY) == 0 * _DAY]
    return dates[np.argsort((dates - usual).astype(int) % cycle, kind="stable")]


def _nearby(readings: Readings, asked: np.ndarray) -> Readings:
    days, margin = np.unique(asked.astype("datetime64[D]")), np.arange(-_NEARBY_DAYS, _NEARBY_DAYS + 1) * _DAY
    seconds = readings.times.astype(np.int64)  # NumPy is slow on dates
    near = np.isin(seconds // DAY_S, np.add.outer(days, margin).astype(np.int64))
    near[near] = np.isfinite(np.hstack([readings.pressures.values[near], readings.flows.values[near]])).any(
        axis=1
    )
    # Not a stride, which could land on the same few hours of every day.
    random, pools = np.random.default_rng(0), (np.isin(seconds, asked.astype(np.int64)), near)
    return readings.take(
        np.union1d(*(random.permutation(np.flatnonzero(one))[:_MOST_INSTANTS] for one in pools))
    )


def _differ(network: Network, one: np.datetime64, other: np.datetime64, times: np.ndarray) -> bool:
    """The two start days differ at these times by 2% of the demand, or in a setting or a reservoir's head."""
    by_pattern, reservoirs = (
        abs(network.patterns.base_demand).sum(axis=1),
        network.node_kind == NodeKind.RESERVOIR,
    )
    first, second = network.starting_on(str(one)), network.starting_on(str(other))
    demand = np.abs(first.pattern_factors(times) - second.pattern_factors(times)) @ by_pattern
    heads = (first.source_heads_at(times) - second.source_heads_at(times))[:, reservoirs]
    day, rows, other_rows = network.day, first.day_rows(times), second.day_rows(times)
    return bool(
        demand.mean() > 0.02 * np.abs(network.mean_demand).sum()
        or (np.abs(heads) > 0.02).any()
        or (day.shut[rows] != day.shut[other_rows]).any()
        or not np.allclose(day.setting[rows], day.setting[other_rows], rtol=1e-3, equal_nan=True)
    )


class _Misfit:
    """How badly the sensors follow the model, for any start day."""

    def __init__(self, network: Network, readings: Readings, leaking: np.ndarray | None) -> None:
        self.network, self.times = network, readings.times
        self.leaks = np.zeros((1, 1)) if leaking is None else np.outer(leaking, (0, *_LEAKS))
        self.shares = network.patterns.base_demand.maximum(0).sum(axis=1)
        self.shares /= np.maximum(network.mean_demand, 0).sum() or 1.0
        links, flows = network.links(readings.flows.ids), readings.flows.values
        pumps = network.link_kind[links] == LinkKind.PUMP
        # Pumps and tanks rarely keep to the model's day, so what was measured of them is taken as given.
        given = np.column_stack([flows[:, pumps], readings.levels.values])
        given = given[:, np.isfinite(given).mean(axis=0) > 0.8][:, : len(self.times) // 8]
        given = np.where(np.isfinite(given), given, np.nanmean(given, axis=0))
        given = np.column_stack([np.ones(len(given)), given])
        self.sensors = []  # those of one kind that have the same gaps are worked out together
        counts, days = [], []
        for kind, elements, values in (
            ("flows", links[~pumps], flows[:, ~pumps]),
            ("pressures", network.nodes(readings.pressures.ids), readings.pressures.values),
            ("demands", network.nodes(readings.demands.ids), readings.demands.values),
        ):
            alike: dict[bytes, list[int]] = {}
            for column, series in enumerate(values.T[:_MOST_SENSORS]):
                read = np.isfinite(series)
                if read.sum() >= given.shape[1] + 6 and np.ptp(series[read]) > 0:
                    alike.setdefault(read.tobytes(), []).append(column)
            for columns in alike.values():
                read = np.isfinite(values[:, columns[0]])
                self.sensors.append(
                    (kind, elements[columns], read, values[read][:, columns], orth(given[read]))
                )
                counts.append((len(columns), sum(map(len, alike.values()))))
                days.append(np.unique(self.times[read].astype("datetime64[h]")).size / 24)
        # Sensors of a kind say much the same, so each kind counts by its days and not by its sensors.
        together, of_kind = np.reshape(counts, (-1, 2)).T
        self.weights = np.array(days) / of_kind
        self.weights, self.days = self.weights / (self.weights @ together), max([1.0, *days])

    def of(self, date: np.datetime64) -> float:
        network, day = self.network, self.network.day
        times = self.times - (date - network.start_date)
        rows, factors = network.day_rows(times), network.pattern_factors(times)
        # The run's later days differ from its first by the schedule, and by their own demands.
        first = day.timeline_rows[np.searchsorted(day.timeline, day.seconds[rows] % DAY_S, side="right") - 1]
        in_run = network.patterns.at(day.seconds) @ self.shares
        demand = (factors @ self.shares - in_run[rows] + in_run[first])[:, None] + self.leaks
        reservoirs = np.flatnonzero(network.node_kind == NodeKind.RESERVOIR)
        lift = network.elevation[reservoirs] * factors[:, network.patterns.head_pattern[reservoirs]]
        lift -= day.heads[np.ix_(rows, reservoirs)]
        total = (_LEAK_COST if network.cycle_days % 7 else 0.0) * self.leaks.any(axis=0)
        for (kind, elements, read, series, given), weight in zip(self.sensors, self.weights, strict=True):
            if kind == "flows":
                expected, drive = day.flows[:, elements], demand
                expected = expected[rows] - expected[first]
            elif kind == "pressures":
                own = network.node_zone[reservoirs, None] == network.node_zone[elements]
                expected, drive = day.heads[:, elements], -(np.abs(demand) ** 1.85)
                expected = expected[rows] - expected[first] + lift @ own / np.maximum(own.sum(axis=0), 1)
            else:
                expected, drive = (
                    np.zeros((len(rows), 1)),
                    factors @ network.patterns.base_demand[:, elements],
                )
            left, drive = (one - given @ (given.T @ one) for one in (series - expected[read], drive[read]))
            along, size = left.T @ drive, np.maximum((drive**2).sum(axis=0), 1e-30)
            if kind == "demands":  # each has a drive of its own, and no leak changes that
                along, size = np.diag(along)[:, None], size[:, None]
            along = along if kind == "flows" else np.maximum(along, 0)
            squares = (left**2).sum(axis=0)[:, None] - along**2 / size  # sensors × leaks
            # A leak is felt more nearby than far away, so each sensor may scale it somewhat.
            felt = np.hstack([squares[:, :1], minimum_filter1d(squares[:, 1:], _LEAK_REACH, mode="nearest")])
            felt = np.minimum(felt, squares[:, :1]) if kind == "pressures" else felt
            misfits = np.log(felt / len(series) / series.var(axis=0)[:, None] + _NOISE**2)
            total = total + weight * misfits.sum(axis=0)
        return float(total.min())
