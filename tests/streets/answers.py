"""Hand-overs of the example district with answers that are made up, and so hold whatever the engine does."""

from dataclasses import replace

import numpy as np

from app.exports import HandOver
from engine import read_readings
from engine.results import Evidence, Finding, Leak, Localization, Wording
from tests.streets.village import between, district

DOUBT = "The flows fit L/s better than <m³/h>."
FINDINGS = (
    Finding("sensor", "moved", "node", "J11", "pressures", 6.0),
    Finding("valve", "closed", "link", "P0", "flows", -0.002),
    Finding("demand", "drawing", "node", "J33", "flows", 0.003),
    Finding("air_pocket", "trapped", "node", "R", "pressures", 1.0),
)


def leak(**changes):
    area = np.array([between("J11", "J12"), between("J01", "J11"), between("J10", "J11")])
    scores = np.full(25, 0.1 / 22)
    scores[area] = 0.5, 0.3, 0.1
    found = Localization(
        method="likelihood",
        summary="",
        node_scores=np.zeros(17),
        pipe_scores=scores,
        ranking=np.argsort(-scores, kind="stable"),
        candidate_nodes=np.empty(0, dtype=int),
        search_area=area,
        search_length=600.0,
        verdict="leak",
        leak_detected=True,
        leaks=(Leak(int(area[0]), 0, 0.004, (0.003, 0.005), scores, area, 600.0, True),),
        evidence=(Evidence("pressures", "J11", -0.41, -0.39, 0.02, plain=-0.77),),
    )
    return replace(found, **changes)


def unclear(**changes):
    nothing = {"search_area": np.empty(0, dtype=int), "search_length": 0.0, "leaks": ()}
    unknown = {"leak_detected": None, "leak_probability": np.nan, "leak_flow": np.nan}
    return leak(verdict="unclear", pipe_scores=np.full(25, 0.04), **nothing, **unknown, **changes)


def hand_over(found, places, folder):
    (folder / "p.csv").write_text("Time,J11\n2024-03-01 00:00,50\n2024-03-02 00:00,49\n")
    case = HandOver(
        title="Village",
        network=places.site.network,
        readings=read_readings(district(), pressures=[folder / "p.csv"]),
        localization=found,
        reference=("2024-03-01 00:00", "2024-03-01 23:00"),
        window=("2024-03-02 00:00", "2024-03-02 23:00"),
        methods={"estimator": "map", "localizer": "likelihood", "settings": []},
        files=[],
        units=district().units,
        places=places,
    )
    headline = "Seepline cannot tell." if found.verdict == "unclear" else "A new leak."
    sentences = tuple(f"Something is {one.what} at {one.element}." for one in found.findings)
    vars(case)["wording"] = Wording(headline, ("Here is why.",), sentences)
    return case
