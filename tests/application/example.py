"""A small district with a simulated burst. Its IDs would do harm if taken for markup, formulas or paths."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from engine import read_network
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from engine.studies.simulation import simulate

LEAK, LEAK_FLOW = "<b>P</b>", 0.004
ODD_PIPES = {17: LEAK, 16: "=1+2", 15: "007", 14: "../../x", 13: "Straße→Ω"}
LOGGERS = ("J03", "J11", "J22", "J30", "J33", "J13")
SIDE, SPACING, CORNER = 4, 200, (400_000, 300_000)  # in the British National Grid


def model_text():
    grid = [(row, column) for row in range(SIDE) for column in range(SIDE)]
    ends = [(a, b) for a in grid for b in ((a[0], a[1] + 1), (a[0] + 1, a[1])) if b in grid]
    return "\n".join(
        [
            "[JUNCTIONS]",
            *(f"J{row}{column} {10 + row} 2.5 day" for row, column in grid),
            "[RESERVOIRS]\nR 70\n[PIPES]\nMAIN R J00 200 200 120",
            *(
                f"{ODD_PIPES.get(at, f'P{at}')} J{a[0]}{a[1]} J{b[0]}{b[1]} {SPACING} 100 110"
                for at, (a, b) in enumerate(ends)
            ),
            "[PATTERNS]\nday 0.4 0.5 1.4 1.2 1.0 1.1 1.5 0.9",
            "[TIMES]\nDuration 24:00\nPattern Timestep 3:00\n[OPTIONS]\nUnits CMH\n[COORDINATES]",
            *(
                f"J{row}{column} {CORNER[0] + SPACING * column} {CORNER[1] + SPACING * row}"
                for row, column in grid
            ),
            f"R {CORNER[0] - SPACING} {CORNER[1]}\n[END]\n",
        ]
    )


@dataclass(frozen=True)
class Example:
    files: dict  # role → (name, content)
    request: dict

    def write(self, folder):
        for name, content in self.files.values():
            (folder / name).write_bytes(content)
        return {role: folder / name for role, (name, _) in self.files.items()}

    def add_to(self, workspace, name="Mill Lane"):
        investigation = workspace.create(name).id
        for role, (file, content) in self.files.items():
            workspace.add_file(investigation, role, file, content)
        return investigation


@cache
def example():
    with TemporaryDirectory() as scratch:
        model = Path(scratch, "district.inp")
        model.write_bytes(model_text().encode())
        leak, layout = ScenarioLeak(LEAK, LEAK_FLOW), Layout(LOGGERS)
        case = simulate(read_network(model), [leak], layout=layout, settings={"step_minutes": 60})
        case.write(scratch)
        paths = {"network": model} | {
            role: Path(scratch, f"{role}.csv") for role in ("pressures", "flows", "true_heads", "true_flows")
        }
        return Example(
            {role: (path.name, path.read_bytes()) for role, path in paths.items()},
            {"reference": [*map(str, case.reference)], "window": [*map(str, case.window)]},
        )
