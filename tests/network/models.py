"""A small model to write in many forms, and hydraulics by hand to hold it to."""

import numpy as np

from engine.network.reader import parse_network

# A spring feeds a loop, from which a PRV feeds the quay. A tower floats on the loop.
HAMLET = """\
[TITLE]
A hamlet
[JUNCTIONS]
mill 31 1.5 homes
church 27 4 homes
green 24 5 homes
forge 26 2.5 homes
quay 4 3 homes
[RESERVOIRS]
spring 85
[TANKS]
tower 76 3 0.5 8 18 0
[PIPES]
main spring mill 1100 200 130 0 Open
north mill church 350 150 110 0 Open
east church green 420 100 110 0 Open
south mill forge 380 150 110 0 Open
west forge green 290 100 110 0 Open
riser church tower 700 100 110 0 Open
[VALVES]
reducer green quay 100 PRV 35 0
[PATTERNS]
homes 0.4 1.4 0.9 1.3
[TIMES]
Duration 24:00
Hydraulic Timestep 0:30
Pattern Timestep 6:00
[OPTIONS]
Units LPS
[COORDINATES]
spring -900 300
mill 200 300
church 450 540
green 800 310
forge 520 100
quay 860 310
tower 450 1240
[END]
"""
DEMANDS = np.array([1.5, 4, 5, 2.5, 3, 0, 0]) / 1000
MONDAY = np.datetime64("2024-01-01T00:00:00")


def changed(*pairs, text=HAMLET):
    """Replace each old text, which must be there, with the new text after it."""
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def added(lines, text=HAMLET):
    return changed("[END]", f"{lines}\n[END]", text=text)


def read(content):
    return parse_network(content if isinstance(content, bytes) else content.encode(), "hamlet.inp")


def hazen_williams(flow, length, diameter, roughness):
    return 10.667 * length * np.sign(flow) * np.abs(flow) ** 1.852 / (roughness**1.852 * diameter**4.871)


def net_inflow(network):
    """What the links bring to each node through the model's day."""
    inflow = np.zeros_like(network.day.heads)
    np.add.at(inflow.T, network.end, network.day.flows.T)
    np.subtract.at(inflow.T, network.start, network.day.flows.T)
    return inflow


def day_times(network):
    """The clock times of the rows of `network.day`."""
    return MONDAY + (network.patterns.start_clock_s + network.day.seconds).astype("timedelta64[s]")
