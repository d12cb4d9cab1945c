"""The report: one HTML file with no script and no link to anything, made to be printed."""

from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.exports import drawing
from app.exports.case import HandOver
from app.exports.tables import ranked_pipes
from app.presentation import display, findings
from app.presentation.display import KIND_NAMES, scale_of
from app.presentation.map_layers import SYMBOLS
from app.presentation.result_layers import is_diffuse
from engine.methods import instants
from engine.methods.table import ESTIMATORS, LOCALIZERS
from engine.readings.model import to_time
from engine.results import Evidence

_MOST_PIPES, _NEXT_PIPES = 200, 5
_templates = Environment(
    loader=PackageLoader("app.exports", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


def report_html(case: HandOver) -> bytes:
    overview, close_ups, symbols = drawing.draw_maps(case)
    said = (case.network, case.localization, case.units)
    tables = {"estimator": ESTIMATORS, "localizer": LOCALIZERS}
    page = _templates.get_template("report.html").render(
        case=case,
        found=case.localization,
        network=case.network,
        answer=findings.headline_and_rest(*said),
        leak_table=findings.leak_table(*said),
        diffuse=is_diffuse(case.localization),
        leak_numbers=findings.leak_numbers(case.localization),
        made=display.local_time(case.created),
        periods=[
            " to ".join(display.moment(to_time(end)) for end in ends)
            for ends in (case.reference, case.window)
        ],
        methods={
            role: table[name].title if name in table else name
            for role, table in tables.items()
            if (name := case.methods[role])
        },
        length=scale_of("lengths", case.units),
        diameter=scale_of("diameters", case.units),
        flow=scale_of("flows", case.units),
        display=display,
        drawing=drawing,
        overview=overview,
        close_ups=close_ups,
        symbols={name: SYMBOLS[name].label for name in symbols},
        survey=case.localization.search_area[:_MOST_PIPES],
        next_pipes=[row["pipe"] for row in ranked_pipes(case) if not row["survey_order"]][:_NEXT_PIPES],
        so_far=np.cumsum(case.network.length[case.localization.search_area]),
        score=lambda value: score_text(case, value),
        evidence=_evidence(case),
        kpis=findings.kpi_lines(case.kpis, case.units) if case.kpis else [],
        reading=_reading_choices(case),
    )
    return page.encode("utf-8")


def score_text(case: HandOver, value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:.2f}" if case.localization.method == "lcsm" else f"{value:.1%}"


def _evidence(case: HandOver) -> list[dict[str, Any]]:
    """A group for each kind of sensor, largest change first, with bar lengths in percent."""
    every = case.localization.evidence or _plain_changes(case)
    groups = []
    for kind, name in KIND_NAMES.items():
        rows = [row for row in every if row.kind == kind and np.isfinite(row.measured)]
        if rows:
            rows.sort(key=lambda row: -abs(row.measured))
            values = np.nan_to_num([(row.measured, row.predicted) for row in rows])
            low, high = min(values.min(), 0), max(values.max(), 0)
            bars = 2 + 96 * (np.column_stack([np.zeros(len(rows)), values]) - low) / ((high - low) or 1)
            scale = scale_of(kind, case.units)
            digits = int(np.clip(2 - np.floor(np.log10(scale(max(high, -low)) or 1)), 0, 6))
            groups.append(
                {
                    "name": name,
                    "scale": scale,
                    "digits": digits,
                    "rows": list(zip(rows, bars.round(1), strict=True)),
                }
            )
    return groups


def _plain_changes(case: HandOver) -> list[Evidence]:
    """For a method that predicts nothing: each sensor's mean change at the same times of day."""
    window = instants.usable(case.readings, case.window, "window")
    now, then, _ = instants.paired(window, instants.usable(case.readings, case.reference, "reference period"))
    return [
        Evidence(kind, sensor, float(np.nanmean(change)), np.nan, np.nan)
        for kind in ("pressures", "flows")
        for sensor, change in zip(
            getattr(now, kind).ids, (getattr(now, kind).values - getattr(then, kind).values).T, strict=True
        )
        if np.isfinite(change).any()
    ]


def _reading_choices(case: HandOver) -> list[tuple[str, str]]:
    """What the analyst told the readers, in words."""
    options = dict(case.reading)
    answers, edits = options.pop("answers", {}), options.pop("mapping", [])
    lines = [(name.replace("_", " ").capitalize(), str(value)) for name, value in options.items() if value]
    for file, given in answers.items():
        lines += [
            (f"{name.replace('_', ' ').capitalize()} of {file}", str(value)) for name, value in given.items()
        ]
    for edit in edits:
        words = [str(edit[key]) for key in ("element", "kind", "unit") if edit.get(key)]
        words += [f"logger at {edit['elevation_m']:g} m"] if edit.get("elevation_m") is not None else []
        words += ["reversed"] if edit.get("reverse") else []
        lines.append((f"Column {edit.get('tag')}", ", ".join(words) if edit.get("use", True) else "left out"))
    if case.excluded:
        lines.append(("Sensors left out", ", ".join(f"{name} ({kind})" for kind, name in case.excluded)))
    return lines
