"""Every kind of job, as "module:function". The function takes a `Job`, and is imported in the worker only."""

KINDS = {
    "locate": "app.jobs.locate:run",
    "trial": "app.jobs.locate:trial",
    "calibrate": "app.jobs.calibrate:run",
    "suggest": "app.jobs.next_loggers:run",
    "place": "app.jobs.studies:place",
    "compare": "app.jobs.studies:compare",
    "study": "app.jobs.studies:study",
}
