"""A study: simulated leaks × sensor layouts × methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from engine.errors import InputError
from engine.network.model import Network
from engine.progress import Progress, silent
from engine.readings.sensor_table import as_text
from engine.settings import Values
from engine.studies.case import Case, Outcome, check_methods, compare_case, scores
from engine.studies.contenders import DEFAULT_METHODS
from engine.studies.layout import Layout
from engine.studies.parallel import Failure, run_tasks
from engine.studies.scenario import ScenarioLeak, stream, zone_nodes
from engine.studies.simulation import Simulation, conditions_from, simulate

_LABELS = ["case", "leak", "layout", "method", "error"]


@dataclass(frozen=True)
class Plan:
    """All that decides a study's results, so that any one case can be made again."""

    cases: tuple[tuple[ScenarioLeak, ...], ...]
    layouts: dict[str, Layout]
    methods: tuple[str, ...]
    scenario: dict[str, Any]
    settings: dict[str, Any]
    zone: str | None
    seed: int

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Plan:
        """The inverse of `dataclasses.asdict`."""
        rebuilt = {
            "cases": tuple(tuple(ScenarioLeak(**leak) for leak in case) for case in stored["cases"]),
            "layouts": {name: Layout.from_json(layout) for name, layout in stored["layouts"].items()},
            "methods": tuple(stored["methods"]),
        }
        return cls(**{**stored, **rebuilt})

    def simulate(self, network: Network, case: int, layout: str) -> Simulation:
        """Each case has model errors and noise of its own, the same under every layout."""
        seed = int(stream(self.seed, "case", case).integers(2**31))
        return simulate(
            network, self.cases[case], layout=self.layouts[layout], settings=self.scenario, seed=seed
        )

    def compare(self, network: Network, case: Case, progress: Progress = silent) -> tuple[Outcome, ...]:
        nodes = None if self.zone is None else zone_nodes(network, self.zone)
        return compare_case(
            network, case, self.methods, settings=self.settings, nodes=nodes, progress=progress
        )


@dataclass(frozen=True, eq=False)
class Study:
    """`table` has a row for each case, layout and method, in SI; a failed one has its reason in `error`."""

    plan: Plan
    table: pd.DataFrame

    @property
    def failures(self) -> list[str]:
        failed = self.table[self.table.error != ""]
        return [
            f"Case {case} ({leak or 'no leak'}), {layout}, {', '.join(rows.method)}: {error}"
            for (case, leak, layout, error), rows in failed.groupby(["case", "leak", "layout", "error"])
        ]

    def summary(self) -> pd.DataFrame:
        """By layout and method: each figure's mean, its deviation (`…_std`), and the cases and failures."""
        table = self.table.replace(np.inf, np.nan)  # the distance to a pipe that no path reaches
        if "cannot_tell" in table:  # such a case detected no leak, and must not drop out of that share
            table = table.assign(leak_detected=table.leak_detected.mask(table.cannot_tell == 1, 0.0))
        groups = table.groupby(["layout", "method"], sort=False)
        figures = groups[[name for name in table if name not in _LABELS]]
        counts = groups.error.agg(cases="size", failed=lambda errors: int((errors != "").sum()))
        return counts.join(figures.mean()).join(figures.std().add_suffix("_std")).reset_index()

    def to_csv(self, *, summary: bool = False) -> str:
        return table_csv(self.summary() if summary else self.table)


def table_csv(table: pd.DataFrame) -> str:
    safe = table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    return safe.to_csv(index=False, float_format="%.6g", lineterminator="\n")


def compare(
    network: Network,
    leaks: Sequence[ScenarioLeak | Sequence[ScenarioLeak]],
    *,
    layouts: Layout | Mapping[str, Layout],
    methods: Sequence[str] = DEFAULT_METHODS,
    scenario: Values | None = None,
    settings: Values | None = None,
    zone: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Study:
    """Simulate each leak, and try every sensor layout and every method on it.

    Args:
        network: The model. The methods get it as it is, and each truth is simulated on a perturbed copy.
        leaks: One case for each: a leak, or a group of leaks that run together, which may be empty.
        layouts: A sensor layout, or several by name.
        methods: "likelihood", and the names of estimators, each of which is followed by LCSM.
        scenario: The settings of `simulate`.
        settings: The methods' settings by name.
        zone: The name of the zone over which errors are taken. By default, all zones with loggers.
        seed: Decides the model errors and the noise.
        workers: How many cores to use. By default, all. The results do not depend on it.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Is called with the fraction done and a message. It may raise to cancel.

    Returns:
        A study whose `table` has a row for each case, layout and method, in SI. A case that fails does not
        stop the others: its rows give the reason under `error`.

    Raises:
        InputError: There is no leak or no logger, a method, setting or zone is unknown, or no cluster
            answers.
    """
    plan = Plan(
        cases=tuple((leak,) if isinstance(leak, ScenarioLeak) else tuple(leak) for leak in leaks),
        layouts={"layout": layouts} if isinstance(layouts, Layout) else dict(layouts),
        methods=tuple(dict.fromkeys(methods)),
        scenario=dict(scenario or {}),
        settings=dict(settings or {}),
        zone=zone,
        seed=seed,
    )
    return run_plan(network, plan, workers=workers, scheduler=scheduler, progress=progress)


def run_plan(
    network: Network,
    plan: Plan,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Study:
    check_plan(network, plan)
    tasks = list(product(range(len(plan.cases)), plan.layouts))
    results = run_tasks(
        _rows, (network, plan), tasks, workers=workers, scheduler=scheduler, progress=progress
    )
    rows = []
    for (case, layout), result in zip(tasks, results, strict=True):
        if isinstance(result, Failure):
            failed = [Outcome(method, error=result.message) for method in plan.methods]
            result = [{"true_flow_m3s": np.nan, **scores(outcome)} for outcome in failed]
        leak = " + ".join(leak.element for leak in plan.cases[case])
        rows += [{"case": case + 1, "leak": leak, "layout": layout, **row} for row in result]
    return Study(plan, pd.DataFrame(rows))


def check_plan(network: Network, plan: Plan) -> None:
    """Refuse at once what would fail every case."""
    if not (plan.cases and plan.layouts):
        raise InputError("A study needs at least one leak and one sensor layout.")
    check_methods(plan.methods, plan.settings)
    conditions_from(plan.scenario)
    zone_nodes(network, plan.zone)
    stream(plan.seed, "case")
    for name, layout in plan.layouts.items():
        if not layout.ids(network)["pressures"]:
            raise InputError(f"The layout '{name}' has no pressure loggers. Place some first.")


def _rows(shared: tuple[Network, Plan], task: tuple[int, str]) -> list[dict[str, Any]]:
    network, plan = shared
    simulation = plan.simulate(network, *task)
    lost = float(simulation.truth.mean_leak_flows.sum())
    return [
        {"true_flow_m3s": lost, **scores(outcome)} for outcome in plan.compare(network, Case.of(simulation))
    ]
