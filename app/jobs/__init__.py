"""Long computations, run in worker processes so that the pages stay responsive."""

from app.jobs.job import Job
from app.jobs.pool import Jobs

__all__ = ["Job", "Jobs"]
