import shutil

import pytest

from app.districts import running
from tests.districts.site import FIRST, Site


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture
def unwatched(monkeypatch):
    """Runs only fetch and store, for the tests that look no further."""
    monkeypatch.setattr(running, "catch_up", lambda *_: None)


@pytest.fixture(scope="session")
def _watched_to_the_29th(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("watched"))
    site.drop_days(FIRST, 29)
    assert site.run().attention == "new"
    return site


@pytest.fixture
def leaking(_watched_to_the_29th, tmp_path):
    """A district that has been watched through 29 January, and has announced its leak."""
    shutil.copytree(_watched_to_the_29th.home, tmp_path / "site")
    return Site(tmp_path / "site")
