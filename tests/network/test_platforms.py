"""Machines that epyt has no build for, and temporary folders that EPANET cannot name."""

import importlib.machinery
import shutil
import tempfile

import pytest

from engine import InputError, SeeplineError
from engine.network import library, opening
from tests.network.models import HAMLET, read


@pytest.fixture
def wrong_machine(tmp_path, monkeypatch):
    """epyt's library is for another processor. Gives a copy of the real one, as another package's build."""
    real = library.library()._name
    for name in (*library._IN_EPYT.values(), "glnx/libepanet2.so"):
        (tmp_path / "libraries" / name).parent.mkdir(parents=True)
        (tmp_path / "libraries" / name).write_bytes(b"for another processor")
    monkeypatch.setattr(library, "epyt_folder", lambda: tmp_path)
    monkeypatch.setattr(library, "find_spec", lambda _: None)
    monkeypatch.delenv(library.OWN_BUILD, raising=False)
    library.library.cache_clear()
    yield shutil.copy(real, tmp_path / "libepanet2.other")
    library.library.cache_clear()


def test_without_a_library_the_message_blames_the_machine_and_not_the_file(wrong_machine):
    with pytest.raises(SeeplineError, match=r"no EPANET 2\.3 library that runs on this computer") as caught:
        read(HAMLET)
    assert not isinstance(caught.value, InputError) and "hamlet" not in str(caught.value)


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("where", ["beside a package", "the module itself", "named by the user"])
def test_another_build_is_used(wrong_machine, monkeypatch, where):
    if where == "named by the user":
        monkeypatch.setenv(library.OWN_BUILD, str(wrong_machine))
    else:
        origin = wrong_machine.with_name("__init__.py") if where == "beside a package" else wrong_machine
        spec = importlib.machinery.ModuleSpec("epanet", None, origin=str(origin))
        monkeypatch.setattr(library, "find_spec", lambda _: spec)
    assert read(HAMLET).day.heads[0, 4] == pytest.approx(39)
    assert library.library()._name == str(wrong_machine)


@pytest.mark.usefixtures("in_process")
def test_a_temporary_folder_outside_the_code_page_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "Дмитрий").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "Дмитрий"))
    monkeypatch.setattr(library, "_short_name", lambda _: None)
    for module in (library, opening):
        monkeypatch.setattr(module, "PATH_ENCODING", "cp1252")
    monkeypatch.delenv("PROGRAMDATA", raising=False)
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    assert read(HAMLET).day.heads[0, 4] == pytest.approx(39)
    monkeypatch.delenv("PUBLIC")
    with pytest.raises(SeeplineError, match=r"Дмитрий.*code page"):
        read(HAMLET)
