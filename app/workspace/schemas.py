"""Every kind of value that a run may save, with its history.

A saved value holds its kind, its version and its fields, and never the name of a class, so classes may move.

To save a new kind of value, add a line to SCHEMAS with its class and its fields.
To change a saved class, append one step to its schema: `added`, `renamed`, `removed` or `converted`. Each
step makes a new version, and brings older saves up to it. Never edit a kind's name, first fields or steps.
"""

from math import nan

from app.workspace.versioning import Schema, Schemas, added
from engine.calibration.delivery.report import CalibrationReport, SensorFit
from engine.methods.accuracy import LeaveOneOut, Rmse
from engine.methods.next_loggers import SuggestedMove, Suggestion
from engine.network.changes import ModelChange
from engine.results import Estimate, Evidence, Finding, Leak, Localization, NightFlow, Trail
from engine.studies.case import Outcome
from engine.studies.layout import Layout
from engine.studies.metrics import Kpis
from engine.studies.placement import Placement

SCHEMAS = Schemas(
    calibration_report=Schema(
        CalibrationReport, "inp times sensors unaided search actions limits changes warnings"
    ),
    estimate=Schema(
        Estimate,
        "method times heads flows iterations converged history head_std flow_std reference warnings",
        added("drifts", None),
        added("residuals", None),
        added("trail", None),
        added("left_out", None),
    ),
    evidence=Schema(
        Evidence,
        "kind sensor measured predicted noise",
        added("plain", nan),
    ),
    finding=Schema(Finding, "cause what on element quantity size alternatives"),
    kpis=Schema(
        Kpis,
        "in_search_area mean_distance_m mean_distance_pipes search_area_percent best_distance_m "
        "best_distance_pipes",
    ),
    layout=Schema(Layout, "pressures demands flows levels"),
    leak=Schema(Leak, "pipe zone flow flow_interval probability search_area length located"),
    leave_one_out=Schema(LeaveOneOut, "times sensors errors"),
    localization=Schema(
        Localization,
        "method summary node_scores pipe_scores ranking candidate_nodes search_area search_length estimate "
        "warnings verdict leak_detected leak_probability leak_flow detection_limit leaks findings evidence",
        added("doubts", ()),
        added("obstacle", None),
        added("standing", False),
        added("night", ()),
    ),
    model_change=Schema(ModelChange, "kind element quantity before after unit note"),
    night_flow=Schema(NightFlow, "zone flow use use_given leakage"),
    outcome=Schema(Outcome, "method seconds localization estimate rmse leave_one_out kpis error"),
    placement=Schema(
        Placement,
        "strategy layout sensors amrs objective search_length leak_flow blind_spots curve warnings",
    ),
    rmse=Schema(
        Rmse,
        "times heads flows head flow",
        added("head_by_iteration", None),
        added("flow_by_iteration", None),
    ),
    suggested_move=Schema(SuggestedMove, "logger origin to"),
    suggestion=Schema(Suggestion, "moves search_length expected_length unmoved_length warnings"),
    sensor_fit=Schema(SensorFit, "kind sensor fitted measured before after"),
    trail=Schema(Trail, "times heads flows"),
)
