"""One sensor's readings, against the model's run before and after calibration."""

import numpy as np
import plotly.graph_objects as go

from app.dashboard.figures.style import BLUE, ORANGE, literal, new_figure
from app.presentation.display import KIND_NAMES, scale_of
from engine.calibration.delivery.report import SensorFit
from engine.units import Units


def fit_figure(times: np.ndarray, sensor: SensorFit, units: Units) -> go.Figure:
    scale = scale_of(sensor.kind, units)
    figure = new_figure("", f"{KIND_NAMES[sensor.kind]} ({scale.unit})", hovermode="x unified")
    lines = (
        (f"Measured at {literal(sensor.sensor)}", sensor.measured, {"color": "#1c2b36", "width": 2}),
        ("Original model", sensor.before, {"color": ORANGE, "width": 1.3, "dash": "dot"}),
        ("Calibrated model", sensor.after, {"color": BLUE, "width": 1.5}),
    )
    for name, values, line in lines:
        figure.add_scatter(x=times.astype(str), y=scale(values), name=name, line=line, yhoverformat=".4~g")
    return figure
