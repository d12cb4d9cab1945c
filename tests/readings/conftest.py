import pytest

from engine.network.reader import parse_network
from engine.readings.reader import inspect_readings

# A reservoir feeds a loop; a PRV and a pump with a tank hang off it. 10 is both a node and a pipe.
MODEL = """
[JUNCTIONS]
A1 20 2 DAY
B2 18 3 DAY
C3 16 4 DAY
007 17 1 DAY
10 17 1 DAY
MAIN_L 17 1 DAY
LOW 5 2 DAY
[RESERVOIRS]
SRC 70
[TANKS]
TOWER 80 3 0 6 12 0
[PIPES]
IN SRC A1 900 200 120
AB A1 B2 400 150 120
BC B2 C3 400 150 120
CD C3 007 400 150 120
10 007 10 300 150 120
DE 10 MAIN_L 300 150 120
EA MAIN_L A1 300 150 120
[PUMPS]
LIFT B2 TOWER HEAD LIFTING
[CURVES]
LIFTING 3 16
[VALVES]
CUT C3 LOW 100 PRV 30
[PATTERNS]
DAY 0.4 1.3 1.0 1.3
[TIMES]
Duration 24:00
Pattern Timestep 6:00
[OPTIONS]
Units LPS
[END]
"""


@pytest.fixture(scope="session")
def network():
    return parse_network(MODEL.encode(), "loop.inp")


@pytest.fixture
def save(tmp_path):
    def write(content, name="export.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(network, save):
    """Inspect one file's text."""

    def inspect(content, kind="pressures", name="export.csv", **options):
        return inspect_readings(network, **{kind: save(content, name)}, **options)

    return inspect
