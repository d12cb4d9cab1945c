import csv
import hashlib
import io
import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pytest

from app.exports import DOCUMENTS, case_of, drawing
from app.streets.places import read_places
from engine import InputError
from engine.results import Finding
from tests.application.example import LEAK, ODD_PIPES, example


@pytest.fixture
def case(located):
    return case_of(*located)


def made(document, case):
    return DOCUMENTS[document][1](case)


def in_crs(case, crs):
    return replace(case, places=read_places(case.network, crs=crs))


def csv_rows(case):
    return list(csv.DictReader(io.StringIO(made("pipes.csv", case).decode("utf-8-sig"))))


class Page(HTMLParser):
    def __init__(self, case):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(made("report.html", case).decode())
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_holds_the_whole_case_and_needs_nothing_else(case):
    page = Page(replace(case, network=replace(case.network, warnings=("Check the datum.",))))
    found = case.localization
    survey = page.texts[page.texts.index("Crew's finding") : page.texts.index("Evidence")]
    survey = survey[: survey.index("The whole network")]
    assert sorted(text for text in survey if text in case.network.link_ids) == sorted(
        case.network.link_ids[pipe] for pipe in found.search_area
    )
    checksums = [hashlib.sha256(content).hexdigest() for _, content in example().files.values()]
    for expected in (found.summary, "Check the datum.", "max_instants", found.evidence[0].sensor, *checksums):
        assert expected in page.text
    assert "svg" in page.tags
    assert page.links == ["data:,"]


def test_names_notes_and_ids_stay_text_in_the_report(case):
    markup = '</title><script>alert("x")</script><img src=x>'
    files = [replace(case.files[0], name=markup)]
    page = Page(replace(case, title=markup, notes=markup, files=files, reading={"timezone": markup}))
    assert not page.tags & {"script", "img"}
    assert page.text.count(markup) == 5
    assert LEAK in page.texts


@pytest.mark.parametrize("part", ["localization", "lcsm"])
def test_the_units_switch_reaches_every_figure(located, part):
    workspace, run = located
    metric, us = (
        replace(case_of(workspace, run, units), localization=workspace.result(run, part))
        for units in (None, "us")
    )
    assert "Length (m)" in Page(metric).text
    assert not any(unit in Page(us).text for unit in ("m³/h", "(m)", "(mm)"))
    assert " ft" in us.summary
    assert float(csv_rows(us)[0]["length_ft"]) == pytest.approx(200 / 0.3048, abs=0.01)
    assert float(csv_rows(us)[0]["diameter_in"]) == pytest.approx(100 / 25.4, abs=0.01)


def test_a_report_without_a_leak_marks_no_pipe(case):
    quiet = replace(
        case,
        localization=replace(case.localization, verdict="none", leaks=(), search_area=np.empty(0, dtype=int)),
    )
    assert "do not call for a survey" in Page(quiet).text
    hottest = re.compile(rf'<path d="M[^"]+" stroke="{re.escape(drawing.PALETTE[-1])}"')
    assert [bool(hottest.search(made("report.html", one).decode())) for one in (case, quiet)] == [True, False]
    assert not any(row["survey_order"] for row in csv_rows(quiet))


def test_several_leaks_are_a_table_and_each_pipe_names_its_leak(case):
    found, network = case.localization, case.network
    first = found.leaks[0]
    others = np.setdiff1d(found.ranking, first.search_area)[:2]
    second = replace(first, pipe=int(others[0]), search_area=others, located=False)
    fault = Finding("sensor", "drift", "node", network.node_ids[3], "pressures", -0.4)
    both = replace(
        found, leaks=(first, second), search_area=np.append(first.search_area, others), findings=(fault,)
    )
    case = replace(case, localization=both)
    page = Page(case)
    assert f"Near pipe {network.link_ids[first.pipe]}, in Zone 1" in page.texts
    assert "Most likely in Zone 1" in page.texts
    assert re.search(
        rf"Two new leaks, .* The sensor at {fault.element} [^:]*: .* too low.* Leak 1", page.text
    )
    numbers = [row["leak"] for row in csv_rows(case)]
    assert numbers[: len(both.search_area) + 1] == ["1"] * len(first.search_area) + ["2", "2", ""]


def test_the_csv_leads_with_the_survey_and_holds_no_formula(case):
    rows = csv_rows(case)
    survey = [row for row in rows if row["survey_order"]]
    assert survey == rows[: len(case.localization.search_area)]
    assert sum(float(row["length_m"]) for row in survey) == pytest.approx(case.localization.search_length)
    assert {"'=1+2", "007", "Straße→Ω"} <= {row["pipe"] for row in rows}


def test_ids_are_text_cells_in_the_workbook(case):
    sheet = openpyxl.load_workbook(io.BytesIO(made("pipes.xlsx", case))).active
    assert set(ODD_PIPES.values()) <= {cell.value for cell in sheet["C"] if cell.data_type == "s"}


def main_pipe(layer):
    return next(feature for feature in layer["features"] if feature["properties"]["pipe"] == "MAIN")[
        "geometry"
    ]


def test_geojson_is_in_wgs84_only_once_the_crs_is_given(case):
    plain = json.loads(made("pipes.geojson", case))
    assert plain["crs"] is None
    assert main_pipe(plain)["coordinates"] == [[399_800, 300_000], [400_000, 300_000]]
    converted = json.loads(made("pipes.geojson", in_crs(case, "epsg:27700")))
    assert "crs" not in converted
    # The grid's true origin is 49° N, 2° W at (400 km, −100 km), so this point is 400 km due north of it.
    assert main_pipe(converted)["coordinates"][1] == pytest.approx([-2.0, 49 + 400 / 111.2], abs=0.005)


@pytest.mark.parametrize(
    ("crs", "message"),
    [
        ("British", "not a coordinate"),
        ("EPSG:1", "not a coordinate"),
        ("5701", "not a coordinate"),
        ("4326", "do not fit"),
        ("EPSG:2154", "do not fit"),
    ],
)
def test_a_crs_is_never_guessed_and_a_wrong_one_is_refused(case, crs, message):
    with pytest.raises(InputError, match=message):
        made("pipes.geojson", in_crs(case, crs))


def test_schematic_positions_stay_out_of_the_geojson(case):
    network = replace(case.network, located=case.network.is_junction)
    case = replace(case, network=network, places=read_places(network))
    assert main_pipe(json.loads(made("pipes.geojson", case))) is None
