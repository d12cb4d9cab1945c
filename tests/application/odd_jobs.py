"""Kinds of job for the tests, and a stand-in for the server that runs one until it is killed."""

import multiprocessing
import os
import sys
import threading

from app.jobs import Jobs, kinds
from app.workspace import Workspace
from engine import InputError

KINDS = {name: f"tests.application.odd_jobs:{name}" for name in ("hang", "loop", "linger", "fail", "echo")}


def hang(job):
    """Like a study stuck in compiled code: it has a child process, and reports nothing."""
    if len(job.workspace.runs(job.run.investigation)) > 1:
        return echo(job)
    child = multiprocessing.get_context("spawn").Process(target=forever)
    child.start()
    job.save("processes", [os.getpid(), child.pid])
    forever()


def forever():
    threading.Event().wait(300)


def loop(job):
    job.save("processes", [os.getpid()])
    while not threading.Event().wait(0.01):
        job.progress(0.5, "Looping")


def linger(job):
    """It has given its answer, and goes on with what can wait."""
    job.give_way()
    loop(job)


def fail(job):
    raise InputError("Wrong window.") if job.request["expected"] else KeyError("bug")


def echo(job):
    job.save("processes", [os.getpid()])
    job.save("echo", [job.request, [file.name for file in job.run.files]])


if __name__ == "__main__":
    kinds.KINDS.update(KINDS)
    Jobs(Workspace(sys.argv[1])).start(sys.argv[2], "hang", {"asked": 1})
    sys.stdin.read()
