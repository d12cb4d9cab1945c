"""A localization in words and rows, the same for the Locate view, the report and the tables."""

from __future__ import annotations

import math

from app.presentation.display import count
from app.presentation.units import wording
from app.streets.places import Places
from app.streets.walks import Walk, plan_walks
from engine.network.model import Network
from engine.results import Localization
from engine.studies.metrics import Kpis
from engine.units import Units


def headline_and_rest(network: Network, found: Localization, units: Units) -> tuple[str, str]:
    """The first sentence and the others. Several leaks are left to `leak_table`, which is easier to read."""
    said = wording(network, found, units)
    tabled = len(found.leaks) > 1 and found.leak_detected
    return said.headline, " ".join((*(() if tabled else said.details), *said.findings))


def leak_table(network: Network, found: Localization, units: Units) -> tuple[list[str], list[list[str]]]:
    """The header and a row for each leak; no rows unless there are several to survey."""
    rows = [
        [
            str(number),
            (f"Near pipe {network.link_ids[leak.pipe]}, in " if leak.stands_out else "Most likely in ")
            + network.zones[leak.zone].name,
            units.flow_text(leak.flow),
            " to ".join(map(units.flow_text, leak.flow_interval)),
            f"{units.length_text(leak.length)}, {count(len(leak.search_area), 'pipe')}",
            f"{min(leak.probability[leak.search_area].sum(), 0.99):.0%}",
        ]
        for number, leak in enumerate(found.leaks, start=1)
    ]
    head = ["Leak", "Where", "Flow", "90% interval", "To survey", "Chance"]
    return head, rows if len(rows) > 1 and found.leak_detected else []


def leak_numbers(found: Localization) -> dict[int, int]:
    """For each pipe to survey, the first leak whose search area holds it, counted from 1."""
    numbered = enumerate(found.leaks if found.leak_detected else (), start=1)
    return {int(pipe): number for number, leak in reversed(list(numbered)) for pipe in leak.search_area}


def walks_of(places: Places, found: Localization) -> list[Walk]:
    """The pipes to survey as runs, leak by leak."""
    areas, numbers = dict[int, list[int]](), leak_numbers(found)
    for pipe in found.search_area.tolist():
        areas.setdefault(numbers.get(pipe, 0), []).append(pipe)
    # A probability is the whole pipe's, while an LCSM score holds for each metre of it.
    worth = found.pipe_scores * (places.site.network.length if found.method == "lcsm" else 1)
    return [walk for leak in sorted(areas) for walk in plan_walks(places, areas[leak], worth)]


def kpi_lines(kpis: Kpis, units: Units) -> list[tuple[str, str]]:
    def away(metres: float, pipes: float) -> str:
        return f"{units.length_text(metres)} ({pipes:.1f} pipes)" if math.isfinite(metres) else "–"

    return [
        ("In the search area", "yes" if kpis.in_search_area else "no"),
        ("From the best pipe", away(kpis.best_distance_m, kpis.best_distance_pipes)),
        ("From the area, on average", away(kpis.mean_distance_m, kpis.mean_distance_pipes)),
        ("Share of the zone to survey", f"{kpis.search_area_percent:.1f}%"),
    ]
