"""What format 1 stored differently: it had one undated found leak, and labelled results with their class."""

from dataclasses import asdict
from typing import Any

from app.workspace.found import dated

_KINDS = {  # only text: no class is looked up by these names
    "engine.metrics:Kpis": "kpis",
    "engine.metrics:LeaveOneOut": "leave_one_out",
    "engine.metrics:Rmse": "rmse",
    "engine.results:Estimate": "estimate",
    "engine.results:Evidence": "evidence",
    "engine.results:Leak": "leak",
    "engine.results:Localization": "localization",
    "engine.results:SensorFault": "finding",
    "engine.studies.case:Outcome": "outcome",
    "engine.studies.layout:Layout": "layout",
    "engine.studies.placement:Placement": "placement",
}


def found_leaks(pipe: str, choices: dict[str, Any], requests: list[dict[str, Any]]) -> list[dict[str, str]]:
    """An investigation's `found`, from its `leak_pipe` and the windows that it looked at."""
    windows = [periods.get("window") for periods in (choices, *requests)]
    return [asdict(dated(pipe, windows))] if pipe else []


def as_version_1(label: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The kind of a format-1 value, and its fields as version 1 of that kind's schema has them."""
    kind, fields = _KINDS[label], dict(fields)
    if kind == "localization":
        fields["findings"] = fields.pop("faults")
        fields.setdefault("detection_limit", None)  # the earliest runs stated none
    elif kind == "finding":
        fields = _finding(**fields)
    return kind, fields


def _finding(kind: str, sensor: str, fault: str, shift: float) -> dict[str, Any]:
    inlet = kind == "inlet"
    return {
        "cause": "inlet" if inlet else "sensor",
        "what": "reset" if inlet else fault,
        "on": "link" if kind == "flows" else "node",
        "element": sensor,
        "quantity": "pressures" if inlet else kind,
        "size": shift,
        "alternatives": (),
    }
