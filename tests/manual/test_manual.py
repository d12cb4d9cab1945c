"""The manual's examples run, and its links lead somewhere."""

import ast
import doctest
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pytest

import engine
from engine.calibration.priors import TABLE
from engine.methods.settings import describe
from sample_networks.samples import TOWN_FOLDER
from tests.inference.district import case, district, with_pressures

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r'(?:\]\(|(?:src|href)=")([^\s)"]+)', re.sub(r"`[^`\n]*`", "", prose(page))):
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = unquote(link).partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    assert not broken


def test_the_api_examples():
    result = doctest.testfile(str(ROOT / "docs" / "python-api.md"), module_relative=False, encoding="utf-8")
    assert result.attempted > 20
    assert not result.failed


def test_the_public_names_are_those_documented_and_typed():
    table = prose(ROOT / "docs" / "python-api.md").partition("| Job |")[2].partition("\n\n")[0]
    assert sorted(re.findall(r"`(\w+)`", table)) == engine.__all__
    typed = {
        alias.asname: node.module
        for node in ast.walk(ast.parse(Path(engine.__file__).read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("engine")
        for alias in node.names
    }
    assert typed == {name: getattr(engine, name).__module__ for name in engine.__all__}


def engine_with(folder, table, opening, name, module, line):
    """Adds a file and a line to a copy of the engine. Returns a way to run Python on that copy."""
    shutil.copytree(ROOT / "engine", folder / "engine")
    table = folder / "engine" / table
    (table.parent / name).write_text(module, encoding="utf-8")
    source = table.read_text(encoding="utf-8")
    table.write_text(source.replace(opening, opening + line, 1), encoding="utf-8")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}  # after the working folder, with its engine
        done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True)
        assert not done.returncode, done.stderr.decode(errors="replace")
        return done.stdout

    return run


def test_one_file_and_one_line_add_a_cause(tmp_path):
    added = examples("contributing.md")[2:]
    run = engine_with(tmp_path, "diagnosis/causes/__init__.py", '"leak:NewLeak",\n', "weather.py", *added)
    simulation = case()

    def step(values):
        values[24:] += 0.8

    replace(simulation, readings=with_pressures(simulation.readings, step)).write(tmp_path)
    (tmp_path / "district.inp").write_bytes(district().source)
    files = [word for kind in ("pressures", "flows", "levels") for word in (f"--{kind}", f"{kind}.csv")]
    periods = ["--reference", *map(str, simulation.reference), "--window", *map(str, simulation.window)]
    answer = json.loads(
        run("-m", "app.cli", "locate", "district.inp", *files, *periods, "--json", "--report", "r.html")
    )
    assert (answer["verdict"], [one["cause"] for one in answer["findings"]]) == ("fault", ["weather"])
    assert answer["findings"][0]["size"] == pytest.approx(0.8, abs=0.1)
    assert answer["summary"].startswith("A change of air pressure explains")
    assert "Every logger has stepped" in (tmp_path / "r.html").read_text("utf-8")


def test_one_file_and_one_line_add_an_estimator(tmp_path):
    added = examples("contributing.md")[:2]
    run = engine_with(tmp_path, "methods/table.py", "for method in (\n", "shifted.py", *added)
    files = [TOWN_FOLDER / "alderbrook.inp", "--pressures", TOWN_FOLDER / "pressures.csv"]
    periods = ["--reference", "2024-03-19", "2024-03-19 23:30", "--window", "2024-03-20", "2024-03-20 23:30"]
    answer = json.loads(run("-m", "app.cli", "locate", *files, *periods, "--estimator", "shifted", "--json"))
    assert answer["estimator"] == "shifted"
    assert answer["pipes"]
    run("-m", "tests.manual.added_estimator", tmp_path / "workspace")


def test_the_method_page_names_only_priors_that_exist():
    known = [row["name"] for row in TABLE] + [one.name for one in describe("map", "likelihood")]
    named = set(re.findall(r"`([a-z]+_[a-z_]*)(…?)`", prose(ROOT / "docs" / "calibration.md")))
    assert len(named) > 40
    assert [
        name
        for name, more in named
        if not any(one.startswith(name) if more else one == name for one in known)
    ] == []
