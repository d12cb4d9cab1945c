"""The job of "Where next?". It saves the "suggestion", and the "fieldwork" that it allowed for.

Its request names a locate run as `answer`, by the time of its start, which an import leaves as it is.
"""

from app.jobs.job import Job
from app.workspace.fieldwork import fieldwork_of, present_answer
from engine.errors import InputError
from engine.methods.next_loggers import suggest_loggers
from engine.methods.settings import own_settings


def run(job: Job) -> None:
    workspace, request = job.workspace, job.request
    runs = workspace.runs(job.run.investigation, "locate")
    if not (located := next((one for one in runs if one.created == request["answer"]), None)):
        raise InputError("The answer that this was for has been deleted. Ask again in the Locate view.")
    job.announce(0.0, "Reading the files")
    job.save("fieldwork", fieldwork_of(workspace, located).stamp)
    answer, asked = present_answer(workspace, located), located.request
    suggestion = suggest_loggers(
        job.network(),
        job.readings(),
        answer,
        window=tuple(asked["window"]),
        reference=tuple(asked.get("reference") or ()) or None,
        count=request["count"],
        candidates=request.get("candidates"),
        settings=own_settings(asked.get("settings"), None, answer.method),
        progress=job.progress,
    )
    job.save("suggestion", suggestion)
