import json
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from app.workspace import codec, loading
from engine import InputError
from engine.network.model import LinkKind
from engine.results import Estimate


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
    plain = [None, True, "Ω", np.nan, -np.inf, (1, [2.5]), {3: b"\0\xff", "tuple": 1}, LinkKind.PRV]
    value = [
        *plain,
        np.datetime64("2024-02-01T00:00:00"),
        loading.network(*located),
        loading.inspection(*located),
    ]
    codec.save(tmp_path / "value.npz", value)
    assert_same(codec.load(tmp_path / "value.npz"), value)


def test_a_table_comes_back_as_it_was(tmp_path):
    table = pd.DataFrame({"pipe": ["007", "P2"], "rmse": [0.5, np.nan], "hit": [True, False]})
    codec.save(tmp_path / "table.npz", table)
    pd.testing.assert_frame_equal(codec.load(tmp_path / "table.npz"), table, check_index_type=False)


def test_fields_may_come_and_go_and_classes_may_move(tmp_path, monkeypatch):
    monkeypatch.setitem(codec.MOVED, "engine.old:State", "engine.results:Estimate")
    index = {"class": "engine.old:State", "fields": {"method": "gsi", "heads": {"array": "a0"}, "dropped": 1}}
    state = codec.load(stored(tmp_path / "old.npz", index, a0=np.ones((1, 2))))
    assert isinstance(state, Estimate)
    assert (state.heads.sum(), state.converged, state.flows, len(state.history)) == (2, True, None, 0)


@pytest.mark.parametrize(
    "name", ["pathlib:Path", "engine.network.reader:Path", "engine.network.reader:read_network"]
)
def test_only_our_own_values_are_built(tmp_path, name):
    with pytest.raises(InputError, match="damaged"):
        codec.load(stored(tmp_path / "odd.npz", {"enum": name, "value": "x"}))


def test_pickles_and_damage_are_refused(tmp_path):
    path = stored(tmp_path / "odd.npz", {"array": "a0"}, a0=np.array([{}], dtype=object))
    for content in (path.read_bytes(), path.read_bytes()[:100], b""):
        path.write_bytes(content)
        with pytest.raises(InputError, match="Repeat the run"):
            codec.load(path)
