"""What was written against a release keeps working. The files in released/ are never edited."""

import doctest
import json
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest
from click.testing import CliRunner

from app.cli import cli
from sample_networks.samples import TOWN_FOLDER

RELEASED = Path(__file__).parent / "released"


def keys(value, path=""):
    """The paths of an answer's keys. Maps from the network's IDs are left unopened."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    if not isinstance(value, dict) or not all(name.islower() for name in value):
        return set()
    return {
        found for name, item in value.items() for found in {f"{path}.{name}", *keys(item, f"{path}.{name}")}
    }


@pytest.mark.parametrize("page", sorted(RELEASED.glob("*-python.txt")), ids=lambda page: page.stem)
def test_python_examples_run_unchanged(page):
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted > 20
    assert not result.failed


@pytest.mark.parametrize("record", sorted(RELEASED.glob("*-commands.json")), ids=lambda record: record.stem)
def test_commands_keep_their_options_and_keys(record, tmp_path, monkeypatch):
    released = json.loads(record.read_text("utf-8"))
    for name, options in released["options"].items():
        command = import_module(f"app.cli.{name}").command
        assert set(options) <= {flag for option in command.params for flag in option.opts}
    monkeypatch.chdir(shutil.copytree(TOWN_FOLDER, tmp_path / "town"))
    for line, wanted in released["keys"].items():
        done = CliRunner().invoke(cli, [*shlex.split(line), "--json"])
        assert not done.exit_code, done.output
        assert set(wanted) <= keys(json.loads(done.stdout)), line
