"""The locate job. It saves its parts in the order that the analyst wants them, the map first.

methods         the estimator, the localizer and the value of each of their settings
localization    from the chosen localizer
estimate        the window's heads and flows
lcsm            the LCSM localization of that estimate
truth           the estimate's RMSE, when true heads or flows are given
leave_one_out   the leave-one-sensor-out error
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from app.exports.methods import methods_used
from app.jobs.job import Job
from app.workspace import loading
from app.workspace.cache import Memory
from engine.errors import InputError, SeeplineError
from engine.methods import pipeline
from engine.methods.settings import describe
from engine.methods.table import DEFAULT_ESTIMATOR
from engine.paper import lcsm
from engine.progress import part
from engine.results import Estimate, Localization
from engine.settings import build
from engine.studies import metrics

_computed = Memory(6)


def run(job: Job) -> None:
    request = job.request
    if not (request.get("reference") and request.get("window")):
        raise InputError("Choose a reference period and a window in the Data view.")
    reference, window = tuple(request["reference"]), tuple(request["window"])
    given = request.get("settings") or {}
    methods = methods_used(request.get("estimator"), request.get("localizer"), given)
    estimator, localizer = request.get("estimator") or DEFAULT_ESTIMATOR, methods["localizer"]
    job.announce(0.0, "Reading the files")
    network, readings = job.network(), job.readings()
    job.save("methods", methods)

    def own(estimator: str | None, localizer: str | None) -> dict[str, Any]:
        names = {"preset", *(setting.name for setting in describe(estimator, localizer))}
        return {name: value for name, value in given.items() if name in names}

    def reused(key: list[Any], compute: Callable[[], Any]) -> Any:
        """A step's result, from an earlier run if that differed only in what the step does not use."""
        inputs = [loading.fingerprint(job.run), reference, window, request.get("excluded")]
        return _computed.get([*inputs, *key], compute)

    def locate(estimator: str | None, localizer: str, start: float, end: float) -> Localization:
        settings = own(estimator, None if estimator else localizer)
        return reused(
            [estimator, localizer, settings],
            lambda: pipeline.locate(
                network,
                readings,
                reference=reference,
                window=window,
                estimator=estimator,
                localizer=localizer,
                settings=settings,
                progress=part(job.progress, start, end),
            ),
        )

    def save_lcsm(start: float, *parts: str) -> None:
        job.announce(start, "Estimating heads and flows")
        found = locate(estimator, "lcsm", start, 0.8)
        assert found.estimate is not None
        # LCSM itself is instant, so its settings are applied afterwards and never cost a new estimate.
        scored = lcsm.score(network, found.estimate, build(lcsm.Settings, given))
        states = found.estimate
        for name in parts:
            job.save(
                name,
                states if name == "estimate" else replace(scored, estimate=None, warnings=found.warnings),
            )
        with _optional(job, "The error against the truth"):
            _save_truth(job, states)

    if localizer == "lcsm":
        save_lcsm(0.02, "localization", "estimate", "lcsm")
    else:
        job.announce(0.02, "Looking for the leak")
        job.save("localization", locate(None, localizer, 0.02, 0.65))
        with _optional(job, "The LCSM map"):
            save_lcsm(0.65, "estimate", "lcsm")

    job.announce(0.8, "Checking the estimate with each logger left out")
    with _optional(job, "The leave-one-sensor-out error"):
        settings = own(estimator, None)
        errors = reused(
            [estimator, "leave_one_out", settings],
            lambda: metrics.leave_one_out(
                network,
                readings,
                at=window,
                reference=reference,
                estimator=estimator,
                settings=settings,
                progress=lambda fraction, _: job.progress(
                    0.8 + 0.2 * fraction, "Checking the estimate with each logger left out"
                ),
            ),
        )
        job.save("leave_one_out", errors)


def _save_truth(job: Job, states: Estimate) -> None:
    heads, flows = loading.true_heads(job.workspace, job.run), loading.true_flows(job.workspace, job.run)
    if heads and flows:
        times, head_rows, flow_rows = np.intersect1d(heads[0], flows[0], return_indices=True)
        job.save("truth", metrics.rmse(states, times, heads[1][head_rows], flows[1][flow_rows]))
    elif heads:
        job.save("truth", metrics.rmse(states, heads[0], heads=heads[1]))
    elif flows:
        job.save("truth", metrics.rmse(states, flows[0], flows=flows[1]))


@contextmanager
def _optional(job: Job, what: str) -> Iterator[None]:
    try:
        yield
    except SeeplineError as error:
        job.warn(f"{what} is missing. {error}")
