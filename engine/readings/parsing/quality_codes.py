"""Which of a historian's quality flags mark a good reading."""

import numpy as np

from engine.errors import listed
from engine.readings.parsing.numbers import is_number
from engine.readings.parsing.parsed import AmbiguousError, Question
from engine.readings.parsing.time_column import Coded
from engine.readings.parsing.words import fold, has

_GOOD = frozenset(
    {"good", "ok", "okay", "valid", "validated", "verified", "approved", "normal", "pass", "passed", "g"}
    | {"provisional", "gut", "bon", "bonne", "bueno", "buena", "buono", "goed"}
)
_BAD = frozenset(
    {"bad", "b", "invalid", "uncertain", "suspect", "questionable", "doubtful", "poor", "error", "err"}
    | {"fail", "failed", "failure", "fault", "missing", "timeout", "offline", "stale", "rejected", "not"}
    | {"nok", "schlecht", "mauvais", "malo"}
)
_OPC_DA_GOOD = range(192, 220)


def bad_rows(file: str, header: str, flags: Coded, rows: np.ndarray, chosen: str | None) -> np.ndarray:
    """A mask over all rows. The flags of `rows`, those with a time, decide what the codes mean."""
    counts = np.bincount(flags.codes[rows], minlength=len(flags.texts))
    keys = [fold(text).removesuffix(".0") for text in flags.texts]
    seen = {key: text for key, text, count in zip(keys, flags.texts, counts, strict=True) if count}
    good = _good_codes(seen, header, chosen)
    if good is None:
        shown = listed([f"'{key}'" for key in seen], 8)
        text = (
            f"{file}: the column '{header}' holds the flags {shown}, and which one means good is ambiguous."
        )
        rows_with = {
            key: sum(int(n) for k, n in zip(keys, counts, strict=True) if k == key) for key in list(seen)[:8]
        }
        choices = {key: f"keep its {count:,} rows" for key, count in rows_with.items() if key}
        raise AmbiguousError(Question(file, "good_quality", text, choices | {"all": "ignore the flags"}))
    return np.array([key not in good for key in keys])[flags.codes]


def _good_codes(seen: dict[str, str], header: str, chosen: str | None) -> set[str] | None:
    """A blank flag is always good."""
    if chosen == "all":
        return set(seen)
    if picked := {fold(code) for code in (chosen or "").split(",") if code} & set(seen):
        return picked | {""}
    bad = {key for key, text in seen.items() if has(text, _BAD)}
    good = {key for key, text in seen.items() if has(text, _GOOD)} - bad
    good |= {key for key in seen if key.isdecimal() and len(key) == 3 and int(key) in _OPC_DA_GOOD}
    if has(header, frozenset({"valid", "validity"})):
        good |= {"true", "yes", "y", "1"} & set(seen)
    rest = set(seen) - bad - {""}
    if good or not rest:
        return good | {""}
    # OPC UA sets one of the top two bits of a status that is not good. Without them, 0 could mean either.
    if "0" in rest and all(key == "0" or (key.isdecimal() and len(key) == 10) for key in rest):
        return {"0", ""}
    if "" in seen and not any(map(is_number, rest)):
        return {""}
    return rest | {""} if len(rest) == 1 else None
