"""A small network with every kind of link at work, and EPANET's exact answer for it."""

from functools import cache

import numpy as np

from engine.hydraulics.solver import solve
from engine.hydraulics.state import Conditions, State
from engine.hydraulics.system import System
from engine.network.opening import open_project
from engine.network.reader import parse_network
from engine.network.toolkit import Link, Node

ROUGHNESS = {"H-W": 110, "D-W": 0.5, "C-M": 0.012}
MIDNIGHT = np.array(["2024-01-01"], dtype="datetime64[s]")
TEXT = """
[JUNCTIONS]
A 10 0
B 12 6
C 14 5
D 11 4
E 5 3
F 4 4
G 6 2
H 8 3
I 9 5
J 3 2
K 2 2
L 7 1
M 7 1.5
N 9 2
O 10 1
[RESERVOIRS]
R 20
LOW 35
[TANKS]
T 62 3 0 8 12 0
[PIPES]
AB A B 500 250 {r} 2 Open
BC B C 400 150 {r} 0 Open
BD B D 600 200 {r} 0 Open
CD C D 300 100 {r} 0 Open
CD2 D C 350 80 {r} 0 Open
CT C T 700 150 {r} 0 Open
EF E F 300 100 {r} 0 Open
BYPASS D F 3000 40 {r} 0 Open
GLOW G LOW 900 100 {r} 0 Open
HI H I 200 100 {r} 0 Open
IC C I 800 80 {r} 0 CV
BACK E B 100 100 {r} 0 CV
BO B O 700 100 {r} 0 Open
SHUT A N 100 100 {r} 0 Closed
[PUMPS]
P3 R A HEAD THREE SPEED 1.05
P1 R A HEAD ONE
PM R A HEAD MANY
PW R A POWER 4
[VALVES]
PRV D E 100 PRV 35 0
PSV O G 100 PSV 52 0
FCV B H 100 FCV 4 0
TCV F J 50 TCV 30 0
PBV D K 80 PBV 6 0
GPV D L 80 GPV LOSS 0
PCV D M 50 PCV 40 2 OPENING
WIDE D N 80 PRV 90 5
[EMITTERS]
F 0.2
[CURVES]
THREE 0 70
THREE 20 58
THREE 40 30
ONE 12 52
MANY 2 68
MANY 6 62
MANY 14 45
MANY 20 20
LOSS 0 0
LOSS 2 3
LOSS 5 12
OPENING 0 0
OPENING 50 20
OPENING 100 100
[TIMES]
Duration 0
[OPTIONS]
Units LPS
Headloss {headloss}
Accuracy 0.00001
Flowchange 0.0005
Trials 400
"""


@cache
def works(headloss="H-W"):
    text = TEXT.format(r=ROUGHNESS[headloss], headloss=headloss)
    return parse_network(text.encode(), "works.inp")


def epanet(network, change=lambda project: None):
    """Heads and flows in SI, after `change` has edited the open model."""
    with open_project(network.source) as project:
        change(project)
        for _ in project.steps(0):
            assert not project.warning_codes, project.warning_codes
            return project.values(Node.HEAD), project.values(Link.FLOW) / 1000


def solved(network, times=MIDNIGHT):
    """Our steady state, from a start that knows nothing of EPANET's."""
    system, conditions = System(network), Conditions.of_model(network, times)
    shape = conditions.shut.shape
    start = State(
        np.full(conditions.demand.shape, 50.0),
        np.full(shape, 0.005),
        np.ones(shape, np.int8),
        np.zeros(len(times), bool),
    )
    return system, conditions, solve(system, conditions, start, 1e-7)
