"""Joining two edits of the same notes, so that neither tab's typing is lost."""

from collections import defaultdict
from difflib import SequenceMatcher


def merge(base: str, stored: str, typed: str) -> str:
    """The notes after both changes to `base`, line by line. Where both changed a line, both versions stay."""
    if stored in (base, typed):
        return typed
    if typed == base:
        return stored
    old = _lines(base)
    (they_kept, they_wrote), (we_kept, we_wrote) = _edits(old, _lines(stored)), _edits(old, _lines(typed))
    merged = []
    for at in range(len(old) + 1):
        # A line that ours continues is most often our own, from a save whose answer never came.
        merged += [line for line in they_wrote[at] if not any(own.startswith(line) for own in we_wrote[at])]
        merged += we_wrote[at]
        merged += [old[at]] if at in they_kept & we_kept else []
    return "\n".join(merged)


def _lines(text: str) -> list[str]:
    return text.split("\n") if text else []


def _edits(old: list[str], new: list[str]) -> tuple[set[int], dict[int, list[str]]]:
    """Which old lines remain, and the new lines that come before each old one."""
    kept: set[int] = set()
    wrote: dict[int, list[str]] = defaultdict(list)
    for tag, first, last, start, end in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        if tag == "equal":
            kept.update(range(first, last))
        else:
            wrote[first] += new[start:end]
    return kept, wrote
