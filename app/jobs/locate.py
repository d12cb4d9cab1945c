"""The jobs of the Locate view: the engine's analysis, whose parts are saved as they come.

locate   analyses a run's files
trial    analyses a simulated leak, and first saves its "simulation" and the sensors' "series"
"""

from app.jobs.job import Job
from app.workspace import loading
from app.workspace.cache import Memory
from engine.errors import InputError
from engine.methods.accuracy import TrueState
from engine.methods.analysis import Analysis
from engine.progress import part, ticking
from engine.readings.model import KINDS
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from engine.studies.simulation import simulate

_computed = Memory(8)


def run(job: Job) -> None:
    request, files = job.request, (job.workspace, job.run)
    if not request.get("window"):
        raise InputError("Choose a window in the Data view.")
    reference, window = tuple(request.get("reference") or ()) or None, tuple(request["window"])
    inputs = [loading.fingerprint(job.run), reference, request.get("excluded")]
    job.announce(0.0, "Reading the files")
    with ticking(part(job.progress, 0, 0.02), "Reading the files"):
        network, readings = job.network(), job.readings()
    Analysis(
        network,
        readings,
        reference,
        window,
        request.get("estimator"),
        request.get("localizer"),
        request.get("settings") or {},
        request.get("night_use"),
        truth=lambda: TrueState(loading.true_heads(*files), loading.true_flows(*files)),
        reuse=lambda key, compute: _computed.get([*inputs, *key], compute),
    ).run(job)


def trial(job: Job) -> None:
    request, network = job.request, job.network()
    job.announce(0.0, "Simulating the leak")
    leak = ScenarioLeak(request["leak"]["pipe"], request["leak"]["flow"])
    simulated = simulate(network, [leak], layout=Layout.from_json(request["layout"]))
    readings, truth = simulated.readings, simulated.truth
    job.save("simulation", simulated.describe())
    channels = {kind: getattr(readings, kind) for kind in KINDS}
    job.save(
        "series", {"times": readings.times} | {kind: (one.ids, one.values) for kind, one in channels.items()}
    )
    Analysis(
        network,
        readings,
        simulated.reference,
        simulated.window,
        request["estimator"],
        request["localizer"],
        request["settings"],
        truth=lambda: TrueState((truth.times, truth.heads), (truth.times, truth.flows)),
    ).run(job)
