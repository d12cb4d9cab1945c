import pytest

from engine import read_network
from engine.network.toolkit import epyt_folder
from sample_networks.samples import TOWN_FOLDER

SHIPPED = epyt_folder() / "networks" / "asce-tf-wdst"


@pytest.fixture(scope="session")
def town():
    return read_network(TOWN_FOLDER / "alderbrook.inp")


@pytest.fixture(scope="session")
def net1():
    """Nine junctions in US units, with a pump and a tank."""
    return read_network(SHIPPED / "Net1.inp")


@pytest.fixture(scope="session")
def fossolo():
    """A small looped network with constant demands."""
    return read_network(SHIPPED / "foss_poly_1.inp")
