"""Which of a historian's quality flags mark a good reading."""

import re

import numpy as np

from engine.errors import listed
from engine.readings.parsing.numbers import is_number
from engine.readings.parsing.parsed import AmbiguousError, FileQuestion
from engine.readings.parsing.time_column import Coded
from engine.readings.parsing.words import BAD, GOOD, fold, has

_OPC_DA_GOOD = (*range(192, 220), 128)  # WinCC also uses PROFIBUS's 128
_FACTORYTALK_BAD = frozenset("edsu")  # error, disabled, stale, uninitialised


def bad_rows(
    file: str,
    header: str,
    flags: Coded,
    rows: np.ndarray,
    chosen: str | None,
    earlier: list[str] | None = None,
) -> np.ndarray:
    """A mask over all rows. The flags of `rows`, those with a time, decide what the codes mean.

    So do the `earlier` flags of a record that comes in instalments, where a whole day may be flagged bad.
    """
    counts = np.bincount(flags.codes[rows], minlength=len(flags.texts))
    keys = [fold(text).removesuffix(".0") for text in flags.texts]
    seen = {key: text for key, text, count in zip(keys, flags.texts, counts, strict=True) if count}
    seen |= {fold(text).removesuffix(".0"): text for text in earlier or ()}
    good = _good_codes(seen, header, chosen, binding=earlier is not None)
    if good is None:
        shown = listed([f"'{key}'" for key in seen], 8)
        text = (
            f"{file}: the column '{header}' holds the flags {shown}, and which one means good is ambiguous."
        )
        rows_with = {
            key: sum(int(n) for k, n in zip(keys, counts, strict=True) if k == key) for key in list(seen)[:8]
        }
        choices = {key: f"keep its {count:,} rows" for key, count in rows_with.items() if key}
        raise AmbiguousError(FileQuestion(file, "good_quality", text, choices | {"all": "ignore the flags"}))
    return np.array([key not in good for key in keys])[flags.codes]


def _code(key: str) -> int | None:
    if re.fullmatch("0x[0-9a-f]{1,8}", key):
        return int(key, 16)
    return int(key) if key.isdecimal() and len(key) == 3 else None


def _good_codes(seen: dict[str, str], header: str, chosen: str | None, binding: bool) -> set[str] | None:
    """A blank flag is always good."""
    if chosen == "all":
        return set(seen)
    if picked := {fold(code) for code in (chosen or "").split(",") if code} & set(seen):
        return picked | {""}
    bad = {key for key, text in seen.items() if has(text, BAD)}
    good = {key for key, text in seen.items() if has(text, GOOD)} - bad
    good |= {key for key in seen if _code(key) in _OPC_DA_GOOD}
    if has(header, frozenset({"valid", "validity"})):
        good |= {"true", "yes", "y", "1", "v"} & set(seen)
    if has(header, frozenset({"sts"})):
        bad |= _FACTORYTALK_BAD
    rest = set(seen) - bad - {""}
    if good or not rest or (binding and chosen):
        return good | {""}
    # OPC UA sets one of the top two bits of a status that is not good. Without them, 0 could mean either.
    if "0" in rest and all(key == "0" or (key.isdecimal() and len(key) == 10) for key in rest):
        return {"0", ""}
    if "" in seen and not any(map(is_number, rest)):
        return {""}
    return rest | {""} if len(rest) == 1 else None
