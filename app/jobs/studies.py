"""The jobs of the Sensors and Compare views.

place      saves "placement", and makes it the investigation's proposed layout
compare    saves "outcomes" for one case: the uploaded readings, or a case of a plan, then with its "truth"
study      saves "table", a row for each case, layout and method of a plan
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from app.jobs.job import Job
from app.workspace import loading
from engine.progress import part
from engine.studies import study as studies
from engine.studies.case import Case, Outcome, compare_case
from engine.studies.layout import Layout
from engine.studies.placement import place_sensors


def place(job: Job) -> None:
    request = job.request
    placed = place_sensors(
        job.network(),
        request["count"],
        strategy=request["strategy"],
        keep=Layout.from_json(request["keep"]),
        exclude=request["exclude"],
        amrs=request["amrs"],
        zone=request["zone"],
        leak_flow=request["leak_flow"],
        look_ahead=min(max(5, request["count"] // 2), 20),
        progress=job.progress,
    )
    job.save("placement", placed)
    choices: dict[str, Any] = job.workspace.get(job.run.investigation).choices
    proposed = {"pressures": placed.sensors, "demands": placed.amrs}
    amrs = f", {len(placed.layout.demands)} AMRs" if placed.layout.demands else ""
    saved = {f"{len(placed.layout.pressures)} by {placed.strategy}{amrs}": asdict(placed.layout)}
    job.workspace.update(
        job.run.investigation, choices={"proposed": proposed, "layouts": choices.get("layouts", {}) | saved}
    )


def compare(job: Job) -> None:
    request, network = job.request, job.network()
    if "plan" in request:
        plan = studies.Plan.from_json(request["plan"])
        job.announce(0.0, "Simulating the network")
        simulation = plan.simulate(network, request["case"], request["layout"])
        job.save("truth", simulation.describe())
        outcomes = plan.compare(network, Case.of(simulation), part(job.progress, 0.05, 1.0))
    else:
        job.announce(0.0, "Reading the files")
        case = Case(
            job.readings(),
            tuple(request["reference"]),
            tuple(request["window"]),
            tuple(request["leak_pipes"]),
            loading.true_heads(job.workspace, job.run),
            loading.true_flows(job.workspace, job.run),
        )
        methods, settings = request["methods"], request["settings"]
        outcomes = compare_case(network, case, methods, settings=settings, progress=job.progress)
    job.save("outcomes", tuple(map(_without_states, outcomes)))


def study(job: Job) -> None:
    plan = studies.Plan.from_json(job.request["plan"])
    job.save("table", studies.run_plan(job.network(), plan, progress=job.announce).table)


def _without_states(outcome: Outcome) -> Outcome:
    """The view shows an estimate's errors and history; its heads and flows would only fill the disk."""
    if outcome.estimate is None:
        return outcome
    none = np.empty((0, 0))
    light = replace(
        outcome.estimate, heads=none, flows=none, head_std=None, flow_std=None, reference=None, trail=None
    )
    return replace(outcome, estimate=light)
