import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.workspace.notes import merge

TEXTS = st.lists(st.text("ab ", max_size=3), max_size=5).map("\n".join)


@pytest.mark.parametrize(
    ("base", "stored", "typed", "merged"),
    [
        ("a\nb", "a\nb", "a", "a"),
        ("", "North", "South", "North\nSouth"),
        ("one\ntwo\nthree", "ONE\ntwo\nthree", "one\ntwo\nTHREE", "ONE\ntwo\nTHREE"),
        ("wet", "wet verge", "wet road", "wet verge\nwet road"),
        ("old\nkept", "kept", "old\nkept\nnew", "kept\nnew"),
        ("old", "", "old, and more", "old, and more"),
        ("log", "log\nhel", "log\nhello", "log\nhello"),
    ],
)
def test_two_edits_are_joined(workspace, base, stored, typed, merged):
    key = workspace.update(workspace.create().id, notes=stored).id
    assert workspace.edit_notes(key, base, typed) == workspace.get(key).notes == merged


@settings(max_examples=300, derandomize=True, deadline=None)
@given(TEXTS, TEXTS, TEXTS)
def test_no_line_that_either_side_wrote_is_lost(base, stored, typed):
    merged = merge(base, stored, typed).split("\n")
    for line in {*stored.split("\n"), *typed.split("\n")} - {*base.split("\n")}:
        assert any(kept.startswith(line) for kept in merged)
