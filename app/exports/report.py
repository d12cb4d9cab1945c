"""The report: one HTML file that has no script and loads nothing, made for paper and for a phone."""

from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.exports import drawing
from app.exports.case import HandOver
from app.exports.crew_page import crew_maps, qr_code
from app.presentation import display, findings
from app.presentation.display import KIND_NAMES, scale_of
from app.presentation.history import entry_text
from app.presentation.night import night_table
from app.presentation.result_layers import is_diffuse, is_finished
from app.streets.coordinates import crs_name
from app.streets.walks import Walk
from engine.errors import InputError
from engine.methods import instants
from engine.methods.table import ESTIMATORS, LOCALIZERS
from engine.results import Evidence

_MOST_PIPES, _NEXT_PIPES = 200, 5
_templates = Environment(
    loader=PackageLoader("app.exports", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


def report_html(case: HandOver) -> bytes:
    """The whole report, in UTF-8. Its first page is the crew's, and the rest is the analyst's record."""
    found, reference = case.localization, case.places.site.reference
    areas, whole = crew_maps(case)
    leak_table = findings.leak_table(case.network, found, case.units)
    tables = {"estimator": ESTIMATORS, "localizer": LOCALIZERS}
    order = {pipe: at for at, pipe in enumerate(case.survey.tolist(), start=1)}
    untried = [pipe for pipe in found.ranking.tolist() if case.network.link_ids[pipe] not in case.crew_notes]
    page = _templates.get_template("report.html").render(
        case=case,
        found=found,
        network=case.network,
        places=case.places,
        details=() if leak_table[1] else case.wording.details,
        leak_table=leak_table,
        diffuse=is_diffuse(found),
        made=display.local_time(case.created),
        methods={
            role: table[name].title if name in table else name
            for role, table in tables.items()
            if (name := case.methods[role])
        },
        length=scale_of("lengths", case.units),
        diameter=scale_of("diameters", case.units),
        display=display,
        drawing=drawing,
        qr_code=qr_code,
        areas=areas,
        whole=whole,
        warnings=[text for text in (*case.warnings, *case.map_warnings) if text not in found.doubts],
        crs=crs_name(reference.system) if reference else "",
        order=order,
        listed=_listed(case),
        next_pipes=[pipe for pipe in untried if pipe not in order][:_NEXT_PIPES],
        finished=is_finished(found),
        history=[(one.date, entry_text(case.network, one, case.units, 60)) for one in case.fieldwork.history],
        night_table=night_table(found.night, case.units, case.water_price),
        score=lambda value: score_text(case, value),
        evidence=_evidence(case),
        kpis=findings.kpi_lines(case.kpis, case.units) if case.kpis and not case.cannot_tell else [],
        reading=_reading_choices(case),
    )
    return page.encode("utf-8")


def _listed(case: HandOver) -> list[tuple[int, Walk]]:
    """The numbered runs that are listed pipe by pipe."""
    pipes = np.cumsum([len(walk.pipes) for walk in case.walks])
    return list(enumerate(case.walks[: max(1, int((pipes <= _MOST_PIPES).sum()))], start=1))


def score_text(case: HandOver, value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:.2f}" if case.localization.method == "lcsm" else f"{value:.1%}"


def _evidence(case: HandOver) -> dict[str, Any]:
    """The columns that have values, and a group for each kind of sensor, with bar lengths in percent."""
    every = case.localization.evidence or _plain_changes(case)
    titles = {"plain": "Plain change", "measured": "Measured", "predicted": "Predicted", "noise": "Noise"}
    columns = {
        name: title for name, title in titles.items() if any(np.isfinite(getattr(row, name)) for row in every)
    }
    if case.cannot_tell:  # there is no leak to predict from
        columns.pop("predicted", None)
    standing = case.localization.standing
    fitted = "measured" in columns and "plain" not in columns and not standing  # as in a format-1 run
    if "measured" in columns and (fitted or standing):
        columns["measured"] = "Partly fitted" if fitted else "Reading less model"
    bar = "measured" if "measured" in columns else "plain"
    groups = []
    for kind, name in KIND_NAMES.items():
        rows = [row for row in every if row.kind == kind and np.isfinite([row.measured, row.plain]).any()]
        if rows:
            rows.sort(key=lambda row: -abs(np.nan_to_num(getattr(row, bar))))
            values = np.nan_to_num(
                [(getattr(row, bar), row.predicted * ("predicted" in columns)) for row in rows]
            )
            low, high = min(values.min(), 0), max(values.max(), 0)
            bars = 2 + 96 * (np.column_stack([np.zeros(len(rows)), values]) - low) / ((high - low) or 1)
            scale = scale_of(kind, case.units)
            digits = int(np.clip(2 - np.floor(np.log10(scale(max(high, -low)) or 1)), 0, 6))
            drawn = list(zip(rows, bars.round(1), strict=True))
            groups.append({"name": name, "scale": scale, "digits": digits, "rows": drawn})
    return {"columns": columns, "fitted": fitted, "groups": groups}


def _plain_changes(case: HandOver) -> list[Evidence]:
    """For a method that predicts nothing: each sensor's mean change at the same times of day."""
    if case.reference is None:
        return []
    try:
        window = instants.usable(case.readings, case.window, "window")
        before = instants.usable(case.readings, case.reference, "reference period")
        now, then, _ = instants.paired(window, before)
    except InputError:  # periods with no time of day in common
        return []
    return [
        Evidence(kind, sensor, np.nan, np.nan, np.nan, plain=float(np.nanmean(change)))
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
    moves = options.pop("moves", [])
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
    lines += [(f"Logger {logger}", f"moved to {node} at {time}") for logger, node, time, *_ in moves]
    if case.excluded:
        lines.append(("Sensors left out", ", ".join(f"{name} ({kind})" for kind, name in case.excluded)))
    return lines
