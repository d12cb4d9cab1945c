"""The manual's examples run, and its links lead somewhere."""

import ast
import doctest
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

import engine
from sample_networks.samples import TOWN_FOLDER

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


def test_one_file_and_one_line_add_an_estimator(tmp_path):
    module, line = examples("architecture.md")
    shutil.copytree(ROOT / "engine", tmp_path / "engine")
    table = tmp_path / "engine" / "methods" / "table.py"
    (table.parent / "shifted.py").write_text(module, encoding="utf-8")
    source = table.read_text(encoding="utf-8")
    table.write_text(source.replace("for method in (\n", f"for method in (\n{line}", 1), encoding="utf-8")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}  # after the working folder, with its engine
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True
        )
        assert not done.returncode, done.stderr.decode(errors="replace")
        return done.stdout

    files = [TOWN_FOLDER / "alderbrook.inp", "--pressures", TOWN_FOLDER / "pressures.csv"]
    periods = ["--reference", "2024-03-19", "2024-03-19 23:30", "--window", "2024-03-20", "2024-03-20 23:30"]
    answer = json.loads(run("-m", "app.cli", "locate", *files, *periods, "--estimator", "shifted", "--json"))
    assert answer["estimator"] == "shifted"
    assert answer["pipes"]
    run("-m", "tests.manual.added_estimator", tmp_path / "workspace")
