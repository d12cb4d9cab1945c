import json
from dataclasses import dataclass, fields, is_dataclass, make_dataclass
from typing import get_args, get_type_hints

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from app.workspace import cache, codec, loading, results
from app.workspace.schemas import SCHEMAS
from app.workspace.versioning import Schema, Schemas, added, converted, removed, renamed
from engine import InputError
from engine.network.model import LinkKind
from engine.results import Evidence


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if is_dataclass(ours):
        for field in fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, dict):
        assert_same(list(ours.items()), list(theirs.items()))
    elif isinstance(ours, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif sparse.issparse(ours):
        assert_same(ours.toarray(), theirs.toarray())
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def stored(path, index, **arrays):
    np.savez(path, index=np.frombuffer(json.dumps(index).encode(), np.uint8), **arrays)
    return path


def test_values_come_back_as_they_were(tmp_path, located):
    workspace, run = located
    value = [None, True, "Ω", np.nan, -np.inf, (1, [2.5]), {3: b"\0\xff", "tuple": 1, "fields": 2}]
    value += [np.datetime64("2024-02-01T00:00:00"), *(workspace.result(run, part) for part in run.parts)]
    results.save(tmp_path / "value.npz", value)
    assert_same(results.load(tmp_path / "value.npz"), value)
    assert b"engine." not in np.load(tmp_path / "value.npz")["index"].tobytes()


def test_parsed_files_come_back_from_the_cache(tmp_path, located):
    value = [LinkKind.PRV, loading.network(*located), loading.inspection(*located)]
    cache.on_disk(tmp_path / "file", "key", lambda: value)
    assert_same(cache.on_disk(tmp_path / "file", "key", lambda: "computed again"), value)


@pytest.mark.parametrize(
    ("module", "name"),
    [("pathlib", "Path"), ("engine.network.reader", "Path"), ("engine.network.reader", "read_network")],
)
def test_the_cache_builds_only_the_engines_values(tmp_path, module, name):
    cache.on_disk(tmp_path / "file", "key", lambda: 1)
    (path,) = tmp_path.glob("*.cache")
    stored(tmp_path / "odd.npz", {"module": module, "name": name, "fields": {}}).replace(path)
    assert cache.on_disk(tmp_path / "file", "key", lambda: "computed again") == "computed again"


def test_a_table_comes_back_as_it_was(tmp_path):
    table = pd.DataFrame({"pipe": ["007", "P2"], "rmse": [0.5, np.nan], "hit": [True, False]})
    results.save(tmp_path / "table.npz", table)
    pd.testing.assert_frame_equal(results.load(tmp_path / "table.npz"), table, check_index_type=False)


@pytest.mark.parametrize("kind", SCHEMAS.by_kind)
def test_each_saved_class_and_all_that_it_holds_match_a_schema(kind):
    schema = SCHEMAS.by_kind[kind]
    schema.check_class()
    held = list(get_type_hints(schema.cls).values())
    for hint in held:
        held += get_args(hint)
        if is_dataclass(hint):
            SCHEMAS.label(hint)


def test_a_class_that_differs_from_its_schema_or_has_none_is_not_saved(tmp_path):
    @dataclass
    class Valve:
        opening: float

    with pytest.raises(TypeError, match=r'added\("opening".*removed\("setting"\)'):
        codec.save(tmp_path / "v.npz", Valve(1), Schemas(valve=Schema(Valve, "setting")))
    with pytest.raises(TypeError, match=r'Schema\(Valve, "opening"\)'):
        results.save(tmp_path / "v.npz", Valve(1))
    assert not list(tmp_path.iterdir())


def test_a_save_of_any_version_is_brought_up_to_date_whatever_its_class_is_called(tmp_path):
    first = "pipe flow spare"
    steps = renamed("pipe", "link"), removed("spare"), added("note", "none")
    steps += (converted("flow", lambda old: old["flow"] / 1000),)
    today = make_dataclass("Today", ["link", "flow", "note"])
    history = [
        {"pipe": "P1", "flow": 4, "spare": 0},
        {"link": "P1", "flow": 4, "spare": 0},
        {"link": "P1", "flow": 4},
        {"link": "P1", "flow": 4, "note": "none"},
        {"link": "P1", "flow": 0.004, "note": "none"},
    ]
    for taken, values in enumerate(history):
        then = make_dataclass("Then", values)
        codec.save(tmp_path / "v.npz", then(**values), Schemas(burst=Schema(then, first, *steps[:taken])))
        loaded = codec.load(tmp_path / "v.npz", Schemas(burst=Schema(today, first, *steps)))
        assert loaded == today("P1", 0.004, "none")


EVIDENCE = {"kind": "flows", "sensor": "M", "measured": 1.0, "predicted": 2.0, "noise": 0.5}


@pytest.mark.parametrize(
    ("label", "values", "message"),
    [
        ({"kind": "evidence", "version": 2}, EVIDENCE, "damaged"),  # lacks a field that has a default
        ({"kind": "evidence", "version": 1}, EVIDENCE | {"extra": 1}, "damaged"),
        ({"kind": "evidence", "version": 0}, EVIDENCE, "damaged"),
        ({"kind": "evidence"}, EVIDENCE, "damaged"),
        ({"class": "engine.results:Evidence"}, {"kind": "flows"}, "damaged"),
        ({"class": "pathlib:Path"}, {}, "damaged"),
        ({"kind": "evidence", "version": 99}, EVIDENCE, "newer Seepline"),
        ({"kind": "hologram", "version": 1}, {}, "newer Seepline"),
    ],
)
def test_a_value_that_does_not_match_its_schema_is_refused(tmp_path, label, values, message):
    whole = stored(tmp_path / "whole.npz", {"kind": "evidence", "version": 1, "fields": EVIDENCE})
    assert isinstance(results.load(whole), Evidence)
    with pytest.raises(InputError, match=message):
        results.load(stored(tmp_path / "odd.npz", label | {"fields": values}))


@pytest.mark.parametrize(
    ("kind", "finding"),
    [
        ("inlet", ("inlet", "reset", "node", "X", "pressures", -0.5)),
        ("flows", ("sensor", "drift", "link", "X", "flows", -0.5)),
        ("levels", ("sensor", "drift", "node", "X", "levels", -0.5)),
    ],
)
def test_a_format_1_fault_becomes_a_finding(tmp_path, kind, finding):
    fault = {"kind": kind, "sensor": "X", "fault": "drift", "shift": -0.5}
    one = results.load(stored(tmp_path / "f.npz", {"class": "engine.results:SensorFault", "fields": fault}))
    assert (one.cause, one.what, one.on, one.element, one.quantity, one.size) == finding


def test_pickles_and_damage_are_refused(tmp_path):
    path = stored(tmp_path / "odd.npz", {"array": "a0"}, a0=np.array([{}], dtype=object))
    whole = stored(tmp_path / "whole.npz", {"array": "a0"}, a0=np.full(9, 7, np.uint8)).read_bytes()
    for content in (path.read_bytes(), whole[:100], whole.replace(b"\7" * 9, b"\6" * 9), b""):
        path.write_bytes(content)
        with pytest.raises(InputError, match="Repeat the run"):
            results.load(path)
