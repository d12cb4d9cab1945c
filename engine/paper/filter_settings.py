"""The settings of the three filters. Each adds to those of the one before."""

from dataclasses import dataclass
from typing import Any

from engine.paper.interpolation import AwGsiSettings
from engine.settings import setting

_HEAD, _FLOW = "m²", "(m³/s)²"


def _variance(default: float, paper: float, unit: str, label: str, help: str) -> Any:
    return setting(default, label, help, unit=unit, paper=paper, min=1e-14, max=1e9)


@dataclass(frozen=True)
class KfSettings(AwGsiSettings):
    start: str = setting(
        "aw-gsi",
        "Start from",
        "The interpolation that gives the first heads, and the weights that smooth them.",
        choices=("aw-gsi", "gsi"),
    )
    gain: str = setting(
        "shared",
        "Gain",
        "shared: the gains of the mean state serve all instants, which is far faster and nearly the same. "
        "exact: each instant has its own.",
        choices=("shared", "exact"),
        paper="exact",
    )
    iterations: int = setting(
        1000, "Most iterations", "The filter stops here at the latest.", paper=75, min=1, max=10_000
    )
    tolerance: float = setting(
        2e-4,
        "Head tolerance",
        "The filter stops once heads drift by less than this per iteration (RMS). 0 runs every iteration.",
        unit="m",
        paper=0.0,
        min=0,
        max=10,
    )
    epsilon: float | None = setting(
        None,
        "Share of heads kept (ε)",
        "What each prediction keeps of the heads; the rest is smoothed. auto: AMRs ÷ nodes.",
        paper=None,
        min=0,
        max=1,
    )
    initial_variance: float = _variance(1.0, 1.0, _HEAD, "Initial variance (P₀)", "Doubt in the first heads.")
    process_variance: float = _variance(
        0.1, 1.0, _HEAD, "Process variance (Q)", "Doubt added by each prediction."
    )
    head_variance: float = _variance(1e-4, 1e-4, _HEAD, "Logger variance (R)", "Doubt in a measured head.")
    max_zone_nodes: int = setting(
        3000,
        "Largest zone",
        "A larger zone is refused. Memory grows with the square of this, and time with the cube.",
        unit="nodes",
        min=1,
        max=20_000,
    )


@dataclass(frozen=True)
class UkfSettings(KfSettings):
    demand_variance: float = _variance(1e-8, 1e-4, _FLOW, "AMR variance (R)", "Doubt in a metered demand.")
    alpha: float = setting(
        1e-3,
        "Sigma point spread (α)",
        "How far from the mean the filter probes.",
        paper=1e-3,
        min=1e-6,
        max=1,
    )
    beta: float = setting(
        2.0, "Distribution parameter (β)", "2 suits Gaussian errors.", paper=2.0, min=0, max=100
    )


@dataclass(frozen=True)
class DualSettings(UkfSettings):
    virtual_variance: float = _variance(
        1000.0, 1000.0, _FLOW, "Head filter: virtual flow variance", "Doubt in a flow from the flow filter."
    )
    metered_variance: float = _variance(
        1000.0,
        1000.0,
        _FLOW,
        "Head filter: metered flow variance",
        "The same for a link with a meter. About 1e-4 lets the meters correct the heads too.",
    )
    flow_initial_variance: float = _variance(
        1.0, 1.0, _FLOW, "Flow filter: initial variance (P₀)", "Doubt in the first flows."
    )
    flow_process_variance: float = _variance(
        1e-5, 1e-5, _FLOW, "Flow filter: process variance (Q)", "Doubt added by each prediction."
    )
    flow_meter_variance: float = _variance(
        1e-8, 1e-6, _FLOW, "Flow filter: meter variance (R)", "Doubt in a flow meter's reading."
    )
    flow_virtual_variance: float = _variance(
        1e-5,
        1e-5,
        _FLOW,
        "Flow filter: virtual flow variance (R)",
        "Doubt in a flow worked out from the heads.",
    )
    exchange_every: int = setting(
        1, "Exchange period (k_D)", "Iterations between the two filters' exchanges.", min=1, max=10_000
    )
    flow_tolerance: float = setting(
        1e-4,
        "Flow tolerance",
        "To stop early, the flows must also drift by less than this (RMS).",
        unit="m³/s",
        min=0,
        max=10,
    )
