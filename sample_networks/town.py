"""Alderbrook, an invented town: four districts of crooked streets, as an EPANET model.

The works feed Old Town and Eastfield by gravity. Riverside lies below a PRV, and a pump fills the tank
that serves The Heights.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

HILL = np.array([-820.0, 1080.0])
ORIGIN = np.array([3000.0, 2000.0])
_DEMAND_LPS = 42.0
_DIAMETERS_MM = np.array([80, 100, 125, 150, 200, 250, 300, 350])
WEEKDAY = "38 30 27 26 30 52 112 168 152 128 116 110 114 108 100 98 108 128 148 150 132 108 80 54"
_WEEKEND = "46 35 29 27 28 36 62 104 146 164 156 142 136 126 114 110 116 130 144 142 126 104 84 62"
BUSINESS = "25 25 25 25 25 30 55 110 175 200 205 205 195 200 200 190 165 120 70 45 35 30 25 25"

Shape = Callable[[float, float], np.ndarray]  # a district's (column, row) → metres east and north


def ground(point: np.ndarray) -> float:
    """The land falls south to the river, and rises to one hill."""
    hill = 52 * np.exp(-np.sum((point - HILL) ** 2) / (2 * 430.0**2))
    valley = -19 / (1 + np.exp((point[1] + 560) / 90))
    return float(36 + 0.004 * point[1] + hill + valley + 1.5 * np.sin(point[0] / 260))


@dataclass
class TownPlan:
    rng: np.random.Generator
    points: list[np.ndarray] = field(default_factory=list)
    district: list[str] = field(default_factory=list)
    pipes: list[tuple[int, int, list[np.ndarray]]] = field(default_factory=list)  # ends and vertices
    ways: list[tuple[str, str]] = field(default_factory=list)  # each pipe's district, and its line there
    closes: list[tuple[int, np.ndarray]] = field(default_factory=list)  # from a corner to a dead end

    def node(self, point: np.ndarray, district: str) -> int:
        self.points.append(point)
        self.district.append(district)
        return len(self.points) - 1

    def nearest(self, point: np.ndarray | tuple[float, float], district: str) -> int:
        nodes = [at for at, name in enumerate(self.district) if name == district]
        return min(nodes, key=lambda at: float(np.hypot(*(self.points[at] - point))))

    def road(self, first: int, last: int, bend: float = 0.1) -> None:
        """A bowed road between two nodes, with a node about every 110 m."""
        a, b = self.points[first], self.points[last]
        across = np.array([a[1] - b[1], b[0] - a[0]]) * bend
        pieces = max(1, round(np.hypot(*(b - a)) / 110))
        curve = [a + (b - a) * t + across * np.sin(np.pi * t) for t in np.linspace(0, 1, 3 * pieces + 1)]
        inner = [self.node(curve[3 * at], self.district[first] + " road") for at in range(1, pieces)]
        stops = [first, *inner, last]
        self.pipes += [(stops[at], stops[at + 1], curve[3 * at + 1 : 3 * at + 3]) for at in range(pieces)]
        self.ways += [(self.district[last], f"{first} to {last}")] * pieces

    def streets(self, name: str, shape: Shape, columns: int, rows: int, missing: float) -> None:
        """A grid with ragged edges and some streets missing, and closes that lead off it."""
        rng, corner = self.rng, {}
        u, v = (np.arange(size) + rng.uniform(-0.2, 0.2, size) for size in (columns, rows))
        for i, j in product(range(columns), range(rows)):
            if abs(2 * i / (columns - 1) - 1) ** 3 + abs(2 * j / (rows - 1) - 1) ** 3 < rng.uniform(1.1, 1.5):
                corner[i, j] = self.node(shape(u[i], v[j]) + rng.normal(0, 6, 2), name)
        sides = [(a, b) for a in corner for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in corner]
        for at in rng.permutation(len(sides))[: int(missing * len(sides))].tolist():
            trial = [side for side in sides if side is not sides[at] and side[0] != side[1]]
            ends = np.array([(corner[a], corner[b]) for a, b in trial]) - min(corner.values())
            graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(corner),) * 2)
            if connected_components(graph, directed=False)[0] == 1:
                sides[at] = (sides[at][0], sides[at][0])
        for a, b in sides:
            if a != b:
                middle = shape((u[a[0]] + u[b[0]]) / 2, (v[a[1]] + v[b[1]]) / 2) + rng.normal(0, 4, 2)
                self.pipes.append((corner[a], corner[b], [middle] if rng.random() < 0.4 else []))
                self.ways.append((name, f"column {a[0]}" if a[0] == b[0] else f"row {a[1]}"))
        for (i, j), (di, dj) in product(corner, ((1, 0), (0, 1), (-1, 0), (0, -1))):
            tip = shape(u[i] + 0.58 * di, v[j] + 0.58 * dj) + rng.normal(0, 9, 2)
            joined = tuple(sorted([(i, j), (i + di, j + dj)])) in sides
            if not joined and rng.random() < 0.5:
                self.closes.append((corner[i, j], tip))

    def lengths(self) -> np.ndarray:
        lines = [[self.points[a], *bends, self.points[b]] for a, b, bends in self.pipes]
        return np.array([np.hypot(*np.diff(line, axis=0).T).sum() for line in lines])

    def build_closes(self) -> None:
        """Only those that stay clear of every road."""
        for root, tip in self.closes:
            taken = np.array([*self.points, *(bend for _, _, bends in self.pipes for bend in bends)])
            if np.hypot(*(taken - tip).T).min() > 40:
                self.road(root, self.node(tip, self.district[root] + " close"), self.rng.uniform(-0.15, 0.15))


def turned(origin: tuple[float, float], degrees: float, block: tuple[float, float], wave: float) -> Shape:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))

    def shape(u: float, v: float) -> np.ndarray:
        x, y = block[0] * u + wave * np.sin(0.7 * v + 0.2 * u), block[1] * v + wave * np.sin(0.55 * u + 1)
        return np.array([origin[0] + cos * x - sin * y, origin[1] + sin * x + cos * y])

    return shape


def _terraces(u: float, v: float) -> np.ndarray:
    angle = np.radians(-150 + 19 * u)
    return HILL + (170 + 88 * v) * np.array([1.1 * np.cos(angle), 0.85 * np.sin(angle)])


def _riverside(u: float, v: float) -> np.ndarray:
    return np.array([-330 + 112 * u + 14 * v, -1010 + 88 * v + 75 * np.sin(0.5 * u - 0.6)])


def lay_out() -> tuple[TownPlan, tuple[int, ...]]:
    """The town's plan, and the nodes at which its works, pump, valve and tank are joined."""
    plan = TownPlan(np.random.default_rng(11))
    plan.streets("old", turned((-470, -470), 11, (98, 92), 26), 11, 10, 0.24)
    plan.streets("east", turned((640, -120), -17, (118, 104), 38), 8, 8, 0.3)
    plan.streets("heights", _terraces, 9, 4, 0.15)
    plan.streets("river", _riverside, 11, 4, 0.12)
    for north in (-130, 130, 420):
        east = plan.nearest((560, north), "east")
        plan.road(plan.nearest(plan.points[east], "old"), east, 0.07)

    def outpost(point: tuple[float, float], district: str, bend: float = 0.08) -> int:
        node = plan.node(np.array(point, dtype=float), "main")
        plan.road(node, plan.nearest(point, district), bend)
        return node

    works, suction = outpost((330, 900), "old", -0.1), outpost((-560, 440), "old")
    upper, lower = outpost((70, -545), "old"), outpost((80, -600), "river")
    delivery, summit = plan.node(np.array([-590.0, 490.0]), "main"), outpost((-820, 1020), "heights")
    plan.road(delivery, plan.nearest(plan.points[delivery], "heights"), 0.05)

    plan.build_closes()
    return plan, (works, suction, upper, lower, delivery, summit)


def town_inp() -> str:
    """The model, as the text of an .inp file."""
    plan, (works, suction, upper, lower, delivery, summit) = lay_out()
    rng, points = plan.rng, np.array(plan.points)
    served = np.array([not name.startswith("main") for name in plan.district])
    demand = rng.gamma(3.0, size=len(points)) * served
    demand *= _DEMAND_LPS / demand.sum()
    business = served & (np.hypot(*points.T) < 260) & (rng.random(len(points)) < 0.45)
    ends = np.array([(a, b) for a, b, _ in plan.pipes])
    length = plan.lengths()
    load = demand.copy()
    load[[upper, suction, delivery]] = (
        demand[[name.startswith("river") for name in plan.district]].sum(),
        9,
        9,
    )
    diameter = size_pipes(ends, length, load, [works, lower, summit])
    old = np.array([plan.district[a].startswith("old") for a, _ in ends])
    roughness = np.where(old, rng.choice([95, 105, 115], len(ends)), rng.choice([125, 135, 140], len(ends)))

    sections = {
        "TITLE": ["Alderbrook, the sample town of Seepline. Made by python -m sample_networks.make"],
        "JUNCTIONS": [
            f"J{at + 1} {ground(point):.2f} {demand[at]:.3f} {'Business' if business[at] else 'Homes'}"
            for at, point in enumerate(points)
        ],
        "RESERVOIRS": ["Works 92"],
        "TANKS": ["HillTank 112 3 0.5 5 12 0"],
        "PIPES": [
            f"WorksMain Works J{works + 1} 95 300 130",
            f"TankMain HillTank J{summit + 1} 60 150 130",
            *(
                f"P{at + 1} J{a + 1} J{b + 1} {length[at]:.1f} {diameter[at]} {roughness[at]}"
                for at, (a, b) in enumerate(ends)
            ),
        ],
        "PUMPS": [f"HillPump J{suction + 1} J{delivery + 1} HEAD Lift"],
        "VALVES": [f"RiverPRV J{upper + 1} J{lower + 1} 125 PRV 32"],
        "CURVES": ["Lift 10 36"],
        "CONTROLS": [
            "LINK HillPump OPEN IF NODE HillTank BELOW 2.6",
            "LINK HillPump CLOSED IF NODE HillTank ABOVE 4.2",
        ],
        "PATTERNS": [*_week("Homes", WEEKDAY, _WEEKEND), *_week("Business", BUSINESS, "40 " * 24)],
        "TIMES": ["Duration 168:00", "Hydraulic Timestep 0:15", "Pattern Timestep 1:00"],
        "OPTIONS": ["Units LPS", "Headloss H-W"],
        "COORDINATES": [
            *(f"J{at + 1} {place(point)}" for at, point in enumerate(points)),
            f"Works {place(points[works] + (35, 88))}",
            f"HillTank {place(HILL)}",
        ],
        "VERTICES": [f"P{at + 1} {place(p)}" for at, (_, _, bends) in enumerate(plan.pipes) for p in bends],
    }
    return inp_text(sections)


def place(point: np.ndarray) -> str:
    return "{:.1f} {:.1f}".format(*(point + ORIGIN))


def inp_text(sections: dict[str, list[str]]) -> str:
    return "".join(f"[{name}]\n" + "\n".join(lines) + "\n\n" for name, lines in sections.items()) + "[END]\n"


def size_pipes(ends: np.ndarray, length: np.ndarray, load: np.ndarray, sources: list[int]) -> np.ndarray:
    """Size each pipe for 0.5 m/s of the demand that the shortest paths send through it."""
    graph = sparse.csr_array((length, tuple(ends.T.astype(np.int32))), shape=(len(load),) * 2)
    distance, parent, _ = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)
    carried = load / 1000
    for node in np.argsort(-distance):
        if parent[node] >= 0:
            carried[parent[node]] += carried[node]
    a, b = ends.T
    flow = np.where(parent[a] == b, carried[a], np.where(parent[b] == a, carried[b], 0))
    wanted = 1000 * np.sqrt(4 * flow / (np.pi * 0.5))
    return _DIAMETERS_MM[np.abs(wanted[:, None] - _DIAMETERS_MM).argmin(axis=1)]


def _week(name: str, weekday: str, weekend: str) -> list[str]:
    week = np.array([day.split() for day in [weekday] * 5 + [weekend] * 2], dtype=float)
    return [f"{name} " + " ".join(f"{x:.2f}" for x in half) for half in week.reshape(-1, 12) / week.mean()]
