"""`seepline calibrate`."""

import csv
from pathlib import Path

import pytest

from engine import read_network
from tests.application.example import LOGGERS, example
from tests.application.test_commands import answer, files, seepline  # noqa: F401
from tests.network.conftest import in_process  # noqa: F401

pytestmark = pytest.mark.usefixtures("in_process", "files")
COMMAND = ["calibrate", "district.inp", "--pressures", "pressures.csv", "--flows", "flows.csv", "--period"]
COMMAND += example().request["window"]


def test_it_writes_the_model_and_lists_every_change():
    original = Path("district.inp").read_bytes()
    said = answer(*COMMAND, "--out", "new.inp", "--exclude", "J13")
    assert Path("district.inp").read_bytes() == original
    assert said["settled"] and said["rms_m"]["after"] < said["rms_m"]["before"] / 2
    assert {one["sensor"]: one["fitted"] for one in said["sensors"]} == dict.fromkeys(
        [*LOGGERS, "MAIN"], True
    ) | {"J13": False}
    assert said["left_out_rms_m"]["after"] < said["left_out_rms_m"]["before"] / 2

    old, new = read_network("district.inp"), read_network("new.inp")
    listed = {
        one["element"]: float(one["after"]) for one in said["changes"] if one["quantity"] == "roughness"
    }
    pairs = zip(old.link_ids, old.roughness, new.roughness, strict=True)
    assert listed and listed == {name: after for name, before, after in pairs if before != after}
    rows = list(csv.DictReader(Path("new-changes.csv").read_text("utf-8-sig").splitlines()))
    assert [row["element"].lstrip("'") for row in rows] == [one["element"] for one in said["changes"]]
    assert not any(row["element"].startswith("=") for row in rows)


def test_its_table_is_in_the_chosen_units():
    text = seepline(*COMMAND, "--out", "new.inp", "--units", "us").stdout
    assert "psi RMS" in text and "gpm" in text and "What the readings cannot tell:" in text


@pytest.mark.parametrize("out", [["district.inp"], ["new.inp", "--changes", "flows.csv"], ["none/new.inp"]])
def test_it_overwrites_no_input(out):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert out[-1].split("/")[0] in seepline(*COMMAND, "--out", *out, status=2).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
