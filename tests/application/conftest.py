import pytest

from app.jobs import Jobs
from app.workspace import Workspace
from tests.application.example import example
from tests.application.waiting import ended


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "workspace")


@pytest.fixture(scope="session")
def shared_jobs(tmp_path_factory):
    """Workers take a second or two to start, so most tests share them, each in its own investigation."""
    jobs = Jobs(Workspace(tmp_path_factory.mktemp("shared")))
    yield jobs
    jobs.close()


@pytest.fixture(scope="session")
def located(shared_jobs):
    """A finished run with the default methods. Tests leave its investigation as it is."""
    workspace = shared_jobs.workspace
    run = ended(workspace, shared_jobs.start(example().add_to(workspace), "locate", example().request))
    assert (run.status, run.error) == ("done", "")
    return workspace, run
