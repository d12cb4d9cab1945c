"""Results saved in format 1, which labelled each value with its class. Today those labels are only text."""

from app.workspace.codec import Fields

_KINDS = {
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


def as_version_1(label: str, fields: Fields) -> tuple[str, Fields]:
    """The kind of a format-1 value, and its fields as version 1 of that kind's schema has them."""
    kind, fields = _KINDS[label], dict(fields)
    if kind == "localization":
        fields["findings"] = fields.pop("faults")
        fields.setdefault("detection_limit", None)  # the earliest runs stated none
    elif kind == "finding":
        fields = _finding(**fields)
    return kind, fields


def _finding(kind: str, sensor: str, fault: str, shift: float) -> Fields:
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
