"""The locate job: the engine's analysis of a run's files. Its parts are saved as they come."""

from app.jobs.job import Job
from app.workspace import loading
from app.workspace.cache import Memory
from engine.errors import InputError
from engine.methods.accuracy import TrueState
from engine.methods.analysis import Analysis

_computed = Memory(6)


def run(job: Job) -> None:
    request, files = job.request, (job.workspace, job.run)
    if not (request.get("reference") and request.get("window")):
        raise InputError("Choose a reference period and a window in the Data view.")
    reference, window = tuple(request["reference"]), tuple(request["window"])
    inputs = [loading.fingerprint(job.run), reference, window, request.get("excluded")]
    job.announce(0.0, "Reading the files")
    Analysis(
        job.network(),
        job.readings(),
        reference,
        window,
        request.get("estimator"),
        request.get("localizer"),
        request.get("settings") or {},
        truth=lambda: TrueState(loading.true_heads(*files), loading.true_flows(*files)),
        reuse=lambda key, compute: _computed.get([*inputs, *key], compute),
    ).run(job)
