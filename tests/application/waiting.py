"""Waiting for other processes."""

import time


def until(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.03)
    return value


def ended(workspace, run):
    until(lambda: not workspace.run(run.investigation, run.id).active)
    return workspace.run(run.investigation, run.id)
