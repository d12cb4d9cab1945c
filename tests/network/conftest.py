import subprocess
import sys

import pytest

from engine.network import extract
from tests.network.models import HAMLET, read


@pytest.fixture(scope="session")
def hamlet():
    return read(HAMLET)


@pytest.fixture
def in_process(monkeypatch):
    """Do the child's work here, since starting it takes fifty times as long as a small model does."""

    def run(command, **_):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", command[2:])
            extract.main()
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(subprocess, "run", run)
