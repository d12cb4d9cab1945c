"""Halve and double each prior and threshold: python -m benchmarks.priors DATA_FOLDER [NAME ...]

It shows which of them the answers depend on, over a few cases of different kinds.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.recorded import RecordedCase, recorded
from benchmarks.tables import print_table
from engine.calibration.priors import PRIORS, TABLE, ModelErrors
from engine.results import Localization
from engine.studies.parallel import Failure, run_tasks

CASES = {
    "hard-days": ("modena-141", "modena-147", "modena-154", "modena-155", "modena-160"),
    "field": ("stkl-h16",),
    "ltown-2019": ("p710",),
}
SHIFT = 0.02  # of the probability; less than this counts as no change


@contextmanager
def varied(name: str, factor: float) -> Iterator[dict[str, Any]]:
    """Yields the settings to run with, since those among the priors have their defaults already."""
    usual = getattr(PRIORS, name)
    value = max(round(usual * factor), 1) if isinstance(usual, int) else usual * factor
    setattr(PRIORS, name, value)
    try:
        yield {name: value} if hasattr(ModelErrors, name) else {}
    finally:
        setattr(PRIORS, name, usual)


def answers(cases: list[RecordedCase], task: tuple[str, float]) -> list[Localization]:
    with varied(*task) as settings:
        return [case.locate({"max_instants": 24} | settings) for case in cases]


def difference(cases: list[RecordedCase], usual: list[Localization], other: Any) -> tuple[int, float, int]:
    """Cases with another verdict or other findings; the largest shift of probability; more leaks inside."""
    if isinstance(other, Failure):
        return len(cases), 1.0, 0

    def said(found: Localization) -> Any:
        return found.verdict, len(found.leaks), sorted(one.cause for one in found.findings)

    def inside(results: list[Localization]) -> int:
        pairs = zip(cases, results, strict=True)
        return sum(np.isin(case.network.links(case.pipes), found.search_area).sum() for case, found in pairs)

    def share(found: Localization) -> np.ndarray:
        return np.nan_to_num(found.pipe_scores) / np.nansum(found.pipe_scores)

    pairs = list(zip(usual, other, strict=True))
    shift = max(np.abs(share(one) - share(two)).sum() / 2 for one, two in pairs if one.leak_detected)
    return sum(said(one) != said(two) for one, two in pairs), shift, inside(other) - inside(usual)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "names", nargs="*", default=[row["name"] for row in TABLE if not row["name"].startswith("watch_")]
    )
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    cases = [case for folder, names in CASES.items() for case in recorded(given.folder, folder, names)]
    tasks = [(given.names[0], 1.0), *((name, factor) for name in given.names for factor in (0.5, 2.0))]
    usual, *others = run_tasks(answers, cases, tasks, workers=given.workers)
    rows, idle = [], []
    for name, *pair in zip(given.names, others[::2], others[1::2], strict=True):
        changes = [difference(cases, usual, one) for one in pair]
        if any(count or shift >= SHIFT for count, shift, _ in changes):
            cells = [cell for count, shift, more in changes for cell in (count, (shift, ".0%"), (more, "+d"))]
            rows.append((max(change[:2] for change in changes), [f"`{name}`", *cells]))
        else:
            idle.append(f"`{name}`")
    head = ["Answers changed", "Probability moved", "Leaks inside"]
    print_table(
        ["Prior", *(f"{how}: {what.lower()}" for how in ("Halved", "Doubled") for what in head)],
        [row for _, row in sorted(rows, key=lambda pair: pair[0], reverse=True)],
    )
    print(f"\nNo change in these {len(cases)} cases: {', '.join(idle)}.")


if __name__ == "__main__":
    main()
