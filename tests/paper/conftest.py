import pytest

from tests.paper.cases import grid


@pytest.fixture(scope="session")
def network():
    return grid()
