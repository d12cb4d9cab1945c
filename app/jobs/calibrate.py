"""The job of the Data view's Calibration tab. It saves "report", which holds the calibrated file."""

from app.jobs.job import Job
from engine.methods.pipeline import calibrate


def run(job: Job) -> None:
    request = job.request
    job.announce(0.0, "Reading the files")
    calibration = calibrate(
        job.network(),
        job.readings(),
        period=tuple(request["period"]),
        leave_out=request["leave_out"],
        progress=job.progress,
    )
    job.save("report", calibration.report)
